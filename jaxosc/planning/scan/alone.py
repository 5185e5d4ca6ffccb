"""Cells that no batch can take: each process solves one at a time."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import jax
import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.numerics.distributed import all_gather
from jaxosc.planning.scan.answer import FIGURES, FROM_SOLVE, STATUSES, Answer, objective_of
from jaxosc.planning.solve import solve_in_full
from jaxosc.propagation.batch import devices_in_use
from jaxosc.transfer.averaged.solve import solve_averaged
from jaxosc.transfer.problem import Transfer


def solve_one_each(problems: list[Callable[[], Transfer]], averaged: bool) -> list[Answer]:
    """The answers to at most as many problems as there are processes, in every process."""
    mine, reason = np.full(1 + len(FIGURES), np.nan), "The problem was refused."
    for make in problems[jax.process_index() :][:1]:
        try:
            with in_this_process():
                status, *mine[1:] = (_averaged if averaged else _in_full)(make())
            mine[0] = STATUSES.index(FROM_SOLVE[status])
        except InputError as error:
            mine[0], reason = STATUSES.index("invalid"), str(error)
        except (ArithmeticError, np.linalg.LinAlgError):  # it must not cost the other cells
            mine[0] = STATUSES.index("not_converged")
    rows = [np.frombuffer(row) for row in all_gather(mine.tobytes())]
    answers = [Answer.of(STATUSES[int(row[0])], row[1:]) for row in rows[: len(problems)]]
    return [x._replace(reason=reason) if x.status == "invalid" else x for x in answers]


def in_this_process() -> AbstractContextManager:
    """A context in which no batch is shared with the other processes, which are busy elsewhere."""
    mine = (device for device in devices_in_use() if device.process_index == jax.process_index())
    return jax.default_device(next(mine))


def _averaged(problem: Transfer) -> tuple:
    found = solve_averaged(problem)
    objective = objective_of(problem, found, np.nan, lambda _: found.objective)
    figures = found.propellant, problem.mass - found.propellant, found.duration, found.delta_v
    return found.status, *figures, found.revolutions, objective


def _in_full(problem: Transfer) -> tuple:
    result = solve_in_full(problem)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    energy, elements = result.summary["energy_N2_s"], result.trajectory.elements
    objective = objective_of(problem, result, energy, lambda name: elements[name][-1])
    return result.status, *(getattr(result, name) for name in FIGURES[:-1]), objective
