"""Solve a list of transfers, a block at a time, on every device of every process."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxosc.base.errors import InputError
from jaxosc.compiler.compiling import filter_jit
from jaxosc.numerics.distributed import to_host
from jaxosc.planning.scan.alone import solve_one_each
from jaxosc.planning.scan.answer import FIGURES, FROM_SOLVE, Answer, objective_of
from jaxosc.planning.scan.method import Method
from jaxosc.propagation.batch import devices_in_use
from jaxosc.transfer.conditions import measure
from jaxosc.transfer.direct.optimise import STATUS_NAMES, Guess, optimise
from jaxosc.transfer.estimate import open_horizon
from jaxosc.transfer.problem import Transfer

_CPU_ROWS, _DEVICE_ROWS = 8, 256  # on one device in one call
_BLOCK_BYTES = 2**29
_CELLS = PartitionSpec("cells")


class Task(NamedTuple):
    """One optimisation.

    Attributes:
        make: gives the problem when its turn comes. An `InputError` makes the answer "invalid".
        start: an answer to start from, of which only `guess` and `duration` are read.
    """

    make: Callable[[], Transfer]
    method: Method
    start: Answer | None = None


class _Row(NamedTuple):
    place: int
    numbers: Any
    rest: Any


def solve_all(tasks: Sequence[Task]) -> Iterator[dict[int, Answer]]:
    """The answers of each block as it ends, by the task's place in the list.

    Every process must make the same call, and gets every answer. None depends on the others in
    its block, so none depends on the number of devices.
    """
    devices = devices_in_use()
    each = _CPU_ROWS if devices[0].platform == "cpu" else _DEVICE_ROWS

    def method_of(place: int) -> Method:
        return tasks[place].method

    for method, group in itertools.groupby(sorted(range(len(tasks)), key=method_of), method_of):
        size = each * len(devices) if method.name == "direct" else jax.process_count()
        while places := list(itertools.islice(group, size)):
            if method.name == "direct":
                yield from _together({n: tasks[n] for n in places}, method.knots, devices, each)
            else:
                answers = solve_one_each([tasks[n].make for n in places], method.name == "averaged")
                yield dict(zip(places, answers, strict=True))


def _together(tasks: dict[int, Task], knots: int, devices: list, each: int) -> Iterator[dict]:
    programs: dict[Any, list[_Row]] = {}
    for place, task in tasks.items():
        try:
            inputs = _prepared(task.make()), _guess(task.start, knots)
            numbers, rest = eqx.partition(inputs, eqx.is_array_like)
        except InputError as error:
            yield {place: Answer("invalid", reason=str(error))}
            continue
        shapes = tuple(map(np.shape, jax.tree.leaves(numbers)))
        key = jax.tree.structure(numbers), tuple(jax.tree.leaves(rest)), shapes
        programs.setdefault(key, []).append(_Row(place, numbers, rest))
    for rows in programs.values():
        weight = sum(np.asarray(x).nbytes for x in jax.tree.leaves(rows[0].numbers))
        size = len(devices) * int(np.clip(_BLOCK_BYTES // weight, 1, each))
        for first in range(0, len(rows), size):
            yield _block(rows[first : first + size], knots, devices, size)


def _prepared(problem: Transfer) -> Transfer:
    if problem.timing == "free":
        return problem.prepare(open_horizon(problem))
    # The optimiser tells a fixed duration by its numbers, so both kinds can share a program.
    return problem.prepare(problem.longest).unchecked(timing="bounded")


def _guess(start: Answer | None, knots: int) -> Guess:
    if start is None or start.guess is None:
        return Guess.none(knots)
    places = np.linspace(0, len(start.guess) - 1, knots + 1)
    rows: Any = np.column_stack(
        [np.interp(places, range(len(start.guess)), x) for x in start.guess.T]
    )
    return Guess(rows[:, 0], rows[:, 1:], np.asarray(start.duration))


def _block(rows: list[_Row], knots: int, devices: list, size: int) -> dict[int, Answer]:
    # Rows are dealt to the devices in turn, since neighbouring cells take a like time.
    order = np.arange(size).reshape(-1, len(devices)).T.ravel()
    padded = [rows[n].numbers for n in np.minimum(order, len(rows) - 1)]
    inputs = jax.tree.map(lambda *leaves: np.stack(leaves), *padded), order < len(rows)
    mesh = Mesh(devices, ("cells",))
    sharding = NamedSharding(mesh, _CELLS)
    numbers, wanted = jax.tree.map(
        lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), inputs
    )
    found = optimise_rows(numbers, wanted, rows[0].rest, knots, mesh, devices[0].platform == "cpu")
    found = to_host(found)
    codes, figures, guesses = (x[np.argsort(order)] for x in found)
    return {
        row.place: Answer.of(FROM_SOLVE[STATUS_NAMES[code]], values, guess.astype(np.float32))
        for row, code, values, guess in zip(rows, codes, figures, guesses, strict=False)
    }


@filter_jit
def optimise_rows(
    numbers: Any, wanted: Any, rest: Any, knots: int, mesh: Mesh, in_turn: bool
) -> Any:
    """The status, the `FIGURES` and the guess of each row. `in_turn` suits a CPU, where the lanes
    of a `vmap` would only wait for the slowest."""

    @jax.jit
    def one(row: Any) -> tuple:
        problem, guess = eqx.combine(row, rest)
        outcome = optimise(problem, knots=knots, guess=guess)
        fixed = problem.shortest == problem.longest  # and met only to the optimiser's tolerance
        outcome = outcome._replace(duration=jnp.where(fixed, problem.longest, outcome.duration))
        figures = [getattr(outcome, name) for name in FIGURES[:-1]]
        path = outcome.path
        final = jax.tree.map(lambda x: x[-1], path.elements)
        energy = jnp.diff(path.times) @ jnp.square(path.thrust).sum(axis=1)
        figures.append(
            objective_of(problem, outcome, energy, functools.partial(measure, elements=final))
        )
        return outcome.status, jnp.stack(figures), jnp.column_stack(outcome.guess[:2])

    def if_wanted(pair: tuple) -> tuple:
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, pair[0]))
        return jax.lax.cond(pair[1], one, lambda _: nothing, pair[0])

    def local(numbers: Any, wanted: Any) -> tuple:
        return jax.lax.map(if_wanted, (numbers, wanted)) if in_turn else jax.vmap(one)(numbers)

    spread = jax.shard_map(local, mesh=mesh, in_specs=_CELLS, out_specs=_CELLS, check_vma=False)
    return spread(numbers, wanted)
