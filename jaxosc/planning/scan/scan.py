"""`scan`: many transfers as one batch."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from numpy.typing import ArrayLike

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.planning.scan.answer import Answer, Key
from jaxosc.planning.scan.batch import Method, Task, method_for, solve_all
from jaxosc.planning.scan.grid import Grid
from jaxosc.planning.scan.result import ScanResult
from jaxosc.transfer.mission import Mission
from jaxosc.transfer.plan import Listener, Progress
from jaxosc.transfer.problem import Transfer

_MOST_PASSES = 12
_RUN = 10  # cells of many revolutions in one continuation, of which the first has no guess
_OUTLIER = 0.01  # how much worse than both its neighbours a cell must be to be tried again


class Store(Protocol):
    """Where answers are kept as they come."""

    known: dict[Key, Answer]

    def keep(self, answers: dict[Key, Answer]) -> None: ...

    def due(self) -> bool:
        """Whether it is time to `show` the scan so far."""

    def show(self, result: ScanResult) -> None: ...


def scan(
    problem: Transfer | Mission,
    *,
    targets: object = None,
    departures: Any = None,
    origin: str | None = None,
    durations: ArrayLike | None = None,
    thrusts: ArrayLike | None = None,
    isps: ArrayLike | None = None,
    masses: ArrayLike | None = None,
    excess_speeds: ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Listener | None = None,
) -> ScanResult:
    """Solve `problem` for every combination of the values given, on all devices.

    Each cell gets a status, and one that fails spoils no other. An interrupt (Ctrl-C) returns the
    cells done so far. Across `jax.distributed` processes, all make the same call. A mission's
    cells are each solved in full, and it takes no `targets`.

    Args:
        targets: the result of `read_orbits`, a batch of orbits, or a list or a dict by name of
            orbits, entries, `Target`s and planets' names. An orbit or an entry moves, and is met,
            as the problem's own target is.
        departures: dates. The start must have an epoch.
        origin: the planet to leave from on each date, by the ephemeris of the problem's target.
            By default the start orbit coasts to each date.
        durations, thrusts, isps, masses, excess_speeds: lists in s, N, s, kg and km/s. The engine's
            dry mass is the same for every mass.
        out: a folder in which to save the cells as they come. The same call resumes from it.
        overwrite: whether `out` may hold the results of something else.
        progress: called with `(stage, fraction, figures)` as the work goes on.
    """
    numbers = {"duration": durations, "thrust": thrusts, "isp": isps, "mass": masses}
    motion = problem.target.motion if isinstance(problem, Transfer) else None
    ephemeris = getattr(motion, "ephemeris", None)
    grid = Grid(
        problem, targets, departures, origin, ephemeris, **numbers, excess_speed=excess_speeds
    )
    if out is None:
        result = run(grid, None, progress)
    else:
        from jaxosc.results.scan import ScanFolder

        with ScanFolder(out, grid.fingerprint(), overwrite=overwrite) as folder:
            result = run(grid, folder, progress)
            folder.finish(result)
    if not result.complete:
        warnings.warn("The scan was interrupted, and is not complete.", JaxoscWarning, stacklevel=2)
    return result


def run(grid: Grid, store: Store | None, progress: Listener | None) -> ScanResult:
    """Solve what `store` does not hold already."""
    passes, report = _Passes(grid, {} if store is None else dict(store.known)), Progress(progress)
    try:
        for number, share in passes.run((lambda _: None) if store is None else store.keep):
            if store is not None and store.due():
                store.show(ScanResult.assemble(grid, passes.best, complete=False))
            report(f"warm starts, pass {number}" if number else "solving", share)
    except KeyboardInterrupt:
        return ScanResult.assemble(grid, passes.best, complete=False)
    return ScanResult.assemble(grid, passes.best, complete=True)


class _Passes:
    """Pass 0 solves every cell from no guess. Each later one solves the cells that failed, or that
    cost more than both neighbours on an axis, by warm starts from those neighbours.

    Which optimisations are made depends only on earlier answers, never on timing. So a run that
    is given the answers of one that was cut off goes on exactly as that one would have.

    Attributes:
        best: the best answer so far of each cell.
    """

    def __init__(self, grid: Grid, known: dict[Key, Answer]) -> None:
        self._grid, self._known = grid, known
        self.best = [Answer("pending")] * grid.size
        self._method = functools.cache(self._method_for)

    def run(self, keep: Callable[[dict[Key, Answer]], None]) -> Iterator[tuple[int, float]]:
        """Yields the pass and the share of it done, once `keep` has the new answers."""
        keys = [(0, cell, -1) for cell in range(self._grid.size)]
        for number in range(_MOST_PASSES):
            before, todo = list(self.best), [key for key in keys if key not in self._known]
            self._keep_best({key: self._known[key] for key in keys if key in self._known})
            done = len(keys) - len(todo)
            yield number, done / len(keys)
            for block in solve_all([self._task(key, before) for key in todo]):
                answers = {todo[place]: answer for place, answer in block.items()}
                keep(answers)
                self._known |= answers
                self._keep_best(answers)
                done += len(answers)
                yield number, done / len(keys)
            self.best = list(before)  # again in a fixed order, which settles ties
            self._keep_best({key: self._known[key] for key in keys})
            if not (keys := list(self._warm_starts(number + 1, before))):
                break
        self._mark_unreachable()

    def _mark_unreachable(self) -> None:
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

    def _keep_best(self, answers: dict[Key, Answer]) -> None:
        maximizing = self._grid.problem.maximizing
        for (_, cell, _), answer in answers.items():
            self.best[cell] = min(self.best[cell], answer, key=lambda x: x.rank(maximizing))

    def _task(self, key: Key, before: list[Answer]) -> Task:
        _, cell, source = key
        method = self._method_of_cell(cell)
        task = Task(self._maker(cell), method, None if source < 0 else before[source])
        if method.name != "averaged":
            return task
        earlier = (n for n in range(cell - cell % _RUN, cell) if self._method_of_cell(n) == method)
        return task._replace(run=cell // _RUN, earlier=tuple(map(self._maker, earlier)))

    def _maker(self, cell: int) -> Callable[[], Transfer]:
        return functools.partial(self._grid.transfer, cell)

    def _method_of_cell(self, cell: int) -> Method:
        # A target's cells share the mesh of its slowest, and so one program. If that one is too
        # long for the direct method, each cell gets its own method.
        method = self._method(self._grid.slowest(cell))
        return method if method.name == "direct" else self._method(cell)

    def _method_for(self, cell: int) -> Method:
        try:
            return method_for(self._grid.transfer(cell))
        except InputError:
            return method_for(self._grid.problem)

    def _warm_starts(self, number: int, before: list[Answer]) -> Iterator[Key]:
        """Each failed or outlying cell, with each neighbour that has a new answer to start from."""
        for cell, answer in enumerate(self.best):
            for pair in self._grid.neighbours(cell) if answer.status != "invalid" else ():
                if answer.reached and not self._is_outlier(answer, [self.best[n] for n in pair]):
                    continue
                for source in pair:
                    has_guess = self.best[source].guess is not None
                    if has_guess and self._improved(before[source], self.best[source]):
                        yield number, cell, source

    def _is_outlier(self, answer: Answer, beside: list[Answer]) -> bool:
        return len(beside) == 2 and all(x.reached and self._improved(answer, x) for x in beside)

    def _improved(self, old: Answer, new: Answer) -> bool:
        gain = (old.objective - new.objective) * (-1 if self._grid.problem.maximizing else 1)
        return not old.reached or gain > _OUTLIER * abs(old.objective)
