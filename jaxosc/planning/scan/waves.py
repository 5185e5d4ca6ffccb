"""Solve every cell from no guess, then mend the holes and the spikes from their neighbours."""

import functools
from collections.abc import Callable, Iterator

from jaxosc.base.errors import InputError
from jaxosc.planning.scan.answer import Answer
from jaxosc.planning.scan.batch import Task, solve_all
from jaxosc.planning.scan.grid import Grid
from jaxosc.planning.scan.method import Method, method_for

Key = tuple[int, int, int]
"""The wave, the cell, and the cell whose answer it starts from, or −1."""

_MOST_WAVES = 12
_SPIKE = 0.01  # how much worse than both its neighbours a cell must be to be tried again


class Waves:
    """Which optimisations are made depends only on earlier answers, never on timing. So a run that
    is given the answers of one that was cut off goes on exactly as that one would have.

    Attributes:
        best: the best answer so far of each cell.
    """

    def __init__(self, grid: Grid, known: dict[Key, Answer]) -> None:
        self._grid, self._known = grid, known
        self.best = [Answer("pending")] * grid.size
        self._method = functools.cache(self._method_for)

    def run(self, keep: Callable[[dict[Key, Answer]], None]) -> Iterator[tuple[int, float]]:
        """Yields the wave and the share of it that is done, once `keep` has the new answers."""
        keys = [(0, cell, -1) for cell in range(self._grid.size)]
        for wave in range(_MOST_WAVES):
            before, todo = list(self.best), [key for key in keys if key not in self._known]
            self._take({key: self._known[key] for key in keys if key in self._known})
            done = len(keys) - len(todo)
            yield wave, done / len(keys)
            for block in solve_all([self._task(key, before) for key in todo]):
                answers = {todo[place]: answer for place, answer in block.items()}
                keep(answers)
                self._known |= answers
                self._take(answers)
                done += len(answers)
                yield wave, done / len(keys)
            self.best = list(before)  # again in a fixed order, which settles ties
            self._take({key: self._known[key] for key in keys})
            if not (keys := list(self._repairs(wave + 1, before))):
                break
        self._explain()

    def _explain(self) -> None:
        """Far out of reach an optimiser just stalls. But if an easier cell is unreachable, so is
        this one."""
        stalled = [cell for cell, x in enumerate(self.best) if x.status == "not_converged"]
        while found := {
            cell
            for cell in stalled
            if any(self.best[n].status == "unreachable" for n in self._grid.easier(cell))
        }:
            for cell in found:
                self.best[cell] = Answer("unreachable")
            stalled = [cell for cell in stalled if cell not in found]

    def _take(self, answers: dict[Key, Answer]) -> None:
        maximizing = self._grid.problem.maximizing
        for (_, cell, _), answer in answers.items():
            self.best[cell] = min(self.best[cell], answer, key=lambda x: x.rank(maximizing))

    def _task(self, key: Key, before: list[Answer]) -> Task:
        _, cell, source = key
        make = functools.partial(self._grid.transfer, cell)
        # One mesh for all the cells of a target is one program; but no short flight is averaged.
        method = self._method(self._grid.slowest(cell))
        method = method if method.name == "direct" else self._method(cell)
        return Task(make, method, None if source < 0 else before[source])

    def _method_for(self, cell: int) -> Method:
        try:
            return method_for(self._grid.transfer(cell))
        except InputError:
            return method_for(self._grid.problem)

    def _repairs(self, wave: int, before: list[Answer]) -> Iterator[Key]:
        """Each doubtful cell, with each neighbour whose answer it has not yet started from."""
        for cell, answer in enumerate(self.best):
            for pair in self._grid.neighbours(cell) if answer.status != "invalid" else ():
                if answer.reached and not self._spike(answer, [self.best[n] for n in pair]):
                    continue
                for source in pair:
                    news = self.best[source].guess is not None
                    if news and self._improved(before[source], self.best[source]):
                        yield wave, cell, source

    def _spike(self, answer: Answer, beside: list[Answer]) -> bool:
        return len(beside) == 2 and all(x.reached and self._improved(answer, x) for x in beside)

    def _improved(self, old: Answer, new: Answer) -> bool:
        gain = (old.objective - new.objective) * (-1 if self._grid.problem.maximizing else 1)
        return not old.reached or gain > _SPIKE * abs(old.objective)
