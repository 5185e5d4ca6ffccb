"""Which averaged transfer answers a problem, and what to say if none can."""

from typing import NamedTuple

import numpy as np

from jaxosc.transfer.averaged import tradeoff
from jaxosc.transfer.averaged.search import Answer, Setting
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.reach import Shortfall

DAY = 86400.0
_UNHURRIED = 3.0  # a transfer of least fuel and free duration gets this many times the least


class Choice(NamedTuple):
    """An averaged transfer, which may be unsolved, too slow or too thirsty for its problem."""

    answer: Answer
    duration: float | None = None
    """When the flight must arrive, or None for as soon as it can."""
    advice: str = ""


def choose(setting: Setting) -> Choice:
    return _least_time(setting) if setting.stated.objective == "time" else _in_given_time(setting)


def shortfall(problem: Transfer, duration: float, propellant: float) -> Shortfall | None:
    """What the best transfer that was found lacks, if anything."""
    if duration > problem.longest * (1 + 1e-9):
        text = (
            f"The quickest transfer found takes {duration / DAY:.5g} d, and the table is that one. "
            f"Allow that long, or about {duration / problem.longest:.3g} times the thrust."
        )
        return Shortfall("too_short", {"shortest_duration_s": duration}, text)
    if propellant > problem.mass - problem.engine.dry_mass:
        text = (
            f"The transfer needs {propellant:.5g} kg of propellant in {duration / DAY:.5g} d. "
            "Carry that much, or raise the Isp."
        )
        return Shortfall("short_of_propellant", {"propellant_needed_kg": propellant}, text)
    return None


def _least_time(setting: Setting) -> Choice:
    problem, answer = setting.stated, setting.quickest()
    shortest, longest = float(problem.shortest), float(problem.longest)
    tank = float(problem.mass - problem.engine.dry_mass)
    if not answer.path.solved:
        return Choice(answer)
    if answer.duration < shortest:
        answer = tradeoff.slowed(setting, answer, shortest)
        if not answer.path.solved or answer.propellant <= tank:
            return Choice(answer, shortest)
    if answer.propellant > tank and answer.duration < longest:
        answer = tradeoff.within_tank(setting, answer, tank, longest)
        advice = "The tank sets the duration: the engine coasts to make the propellant last."
        duration = None if answer.question.objective == "time" else answer.duration
        return Choice(answer, duration, advice * (answer.propellant <= tank))
    return Choice(answer)


def _in_given_time(setting: Setting) -> Choice:
    problem, advice = setting.stated, ""
    shortest, longest = float(problem.shortest), float(problem.longest)
    if longest == np.inf:
        if not setting.quickest().path.solved:
            return Choice(setting.quickest())
        longest = _UNHURRIED * setting.quickest().duration
        advice = (
            f"The duration was free, and more time nearly always helps, so it was held to "
            f"{longest / DAY:.4g} d. Give a duration to choose another."
        )
    answer = setting.solve(problem.objective, shortest, longest)
    if not answer.path.solved and (quickest := setting.quickest()).path.solved:
        if quickest.duration > longest:
            return Choice(quickest)
        if problem.objective == "fuel":
            answer = tradeoff.slowed(setting, quickest, longest)
    duration = longest if answer.duration > 0.999 * longest else max(answer.duration, shortest)
    return Choice(answer, duration, advice)
