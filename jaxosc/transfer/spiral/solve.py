"""The optimiser of transfers of many revolutions."""

from dataclasses import replace

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.progress import Progress
from jaxosc.transfer.spiral import search, tradeoff
from jaxosc.transfer.spiral.correct import Flown, correct, rank
from jaxosc.transfer.spiral.flight import MASS, TIME
from jaxosc.transfer.spiral.outcome import DAY, as_plan, no_plan
from jaxosc.transfer.spiral.search import Answer, Setting

SUPPORTED = frozenset(
    {"time", "fuel", "element", "fixed_duration", "bounded_duration", "free_duration"}
    | {"phase", "moving_target", "mean_target", "target_bounds", "eclipse", "solar_power"}
    | {"coasts", "lowest_radius", "lowest_pericentre", "highest_apocentre", "shortest_burn"}
)

_MANY = 40  # revolutions from which this method goes first
_MANY_SWITCHED = 10  # the same, if the engine must stop in every revolution
_UNHURRIED = 3.0  # a transfer of least fuel and free duration gets this many times the least
_EASINGS = (0.002, 0.01, 0.03, 0.1)  # of the least time, where that leaves no room to correct


def suits(problem: Transfer) -> bool:
    """Whether this method should be tried before that for few revolutions."""
    size, features = estimate(problem), problem.features()
    many = _MANY_SWITCHED if "eclipse" in features else _MANY
    usable = features <= SUPPORTED and not _power_varies(problem)
    return usable and size.closed and size.revolutions > many


def _power_varies(problem: Transfer) -> bool:
    return problem.engine.power is not None and problem.body.name == "sun"


def solve_spiral(
    problem: Transfer,
    *,
    progress: Progress | None = None,
    warm_start: Plan | None = None,
    curve: bool = True,
) -> Plan:
    """Solve the orbit-averaged transfer, then correct it until the flight of its table arrives.

    Args:
        problem: a transfer between closed orbits, not yet prepared.
        warm_start: a plan of this method, whose averaged path is tried before a straight one.
        curve: whether to find the curve of propellant against duration too.
    """
    if lacking := sorted(problem.features() - SUPPORTED):
        raise InputError(f'The "spiral" method takes no {", ".join(lacking)}. Use method="few".')
    if _power_varies(problem) or not estimate(problem).closed:
        raise InputError(
            'The "spiral" method needs closed orbits and a constant thrust. Use method="few".'
        )
    progress = progress or Progress()
    progress("averaged transfer", 0.0)
    setting = Setting(problem, None if warm_start is None else warm_start.restart)
    if not np.isfinite(setting.scales.origin).all():
        return no_plan(setting, "The forces at the start are too strong to be averaged.")
    solver = _Solver(setting, progress)
    plan = solver.least_time() if problem.objective == "time" else solver.in_given_time()
    progress.keep(lambda: plan)
    if curve and solver.answer is not None and problem.objective in ("time", "fuel"):
        progress("propellant against duration", 0.0)
        plan = replace(plan, curve=tradeoff.curve(setting, solver.answer, solver.quickest))
    return plan


class _Solver:
    """Which averaged transfers to pose and to fly, and what to say if they fail."""

    def __init__(self, setting: Setting, progress: Progress) -> None:
        self.setting, self.progress, self.problem = setting, progress, setting.stated
        self.shortest, self.longest = float(self.problem.shortest), float(self.problem.longest)
        self.answer: Answer | None = None
        self.quickest: Answer | None = None

    def least_time(self) -> Plan:
        question, path = answer = self._quickest()
        if not path.solved:
            return self._unsolved(answer)
        least = path.duration(question.scales)
        tank = float(self.problem.mass - self.problem.engine.dry_mass)
        if least < self.shortest:
            return self._plan(self._fly(search.retimed(*answer, self.shortest), self.shortest))
        if tradeoff.propellant(answer) > tank and least < self.longest:
            self.answer = answer
            slower = tradeoff.within_tank(self.setting, answer, tank, self.longest)
            if tradeoff.propellant(slower) > tank:
                return self._plan(self._fly(slower, slower[1].duration(question.scales)))
            duration = slower[1].duration(question.scales)
            advice = "The tank sets the duration: the engine coasts to make the propellant last."
            return self._plan(self._fly(slower, duration), advice)
        flown = self._fly(answer, None)
        turn = 2 * np.pi / path.pace.min()
        for easing in _EASINGS:
            if flown.sound:
                break
            duration = least * (1 + easing) + turn * min(100 * easing, 1.5)
            eased = search.retimed(*answer, duration)
            if eased[1].solved and duration <= self.longest:
                flown = min(flown, self._fly(eased, duration), key=rank)
        return self._plan(flown, reference=answer)

    def in_given_time(self) -> Plan:
        objective, advice = self.problem.objective, ""
        if self.longest == np.inf:
            if not (quickest := self._quickest())[1].solved:
                return self._unsolved(quickest)
            self.longest = _UNHURRIED * quickest[1].duration(quickest[0].scales)
            advice = (
                f"The duration was free, and more time always helps, so it was held to "
                f"{self.longest / DAY:.4g} d. Give a duration to choose another."
            )
        answer = self.setting.solve(objective, self.shortest, self.longest)
        if not answer[1].solved:
            question, path = quickest = self._quickest()
            if not path.solved:
                return self._unsolved(answer)
            if path.duration(question.scales) > self.longest:
                return self._plan(self._fly(quickest, None))
            if objective != "fuel":
                return self._unsolved(answer)
            answer = tradeoff.slowed(self.setting, quickest, self.longest)
            if not answer[1].solved:
                return self._unsolved(answer)
        duration = np.clip(answer[1].duration(answer[0].scales), self.shortest, self.longest)
        flown = self._fly(answer, self.longest if duration > 0.999 * self.longest else duration)
        if not flown.sound and objective == "fuel" and self.shortest < self.longest:
            sooner = max(0.97 * duration, self.shortest)
            if (answer := search.retimed(*answer, sooner))[1].solved:
                flown = min(flown, self._fly(answer, sooner), key=rank)
        return self._plan(flown, advice)

    def _quickest(self) -> Answer:
        if self.quickest is None:
            self.quickest = self.setting.solve("time", 0.0, np.inf)
        return self.quickest

    def _fly(self, answer: Answer, duration: float | None) -> Flown:
        self.answer = answer
        question, path = answer
        if duration is not None:
            question = replace(question, shortest=duration, longest=duration)
            path = replace(path, stretch=float(np.log(duration / question.scales.duration)))
        fine = search.refined(question, path)
        return correct(self.setting, *(fine if fine[1].solved else answer), duration, self._report)

    def _report(self, flown: Flown) -> None:
        self.progress("osculating correction", None, miss=flown.trimmed.miss)
        self.progress.keep(lambda: as_plan(self.setting, flown, (flown.question, flown.path)))

    def _plan(self, flown: Flown, advice: str = "", reference: Answer | None = None) -> Plan:
        """The plan of a flight, which says so if it is late or runs the tank dry."""
        if reference is None or flown.question.objective == reference[0].objective:
            reference = (flown.question, flown.path)
        plan = as_plan(self.setting, flown, reference)
        if advice:
            plan = replace(plan, advice=[advice, *plan.advice])
        duration, mass = flown.trimmed.track.states[-1, [TIME, MASS]]
        needed = float(self.problem.mass - mass)
        if flown.question.objective == "time" and max(duration, _averaged(flown)) > self.longest:
            duration = duration if flown.trimmed.arrived else _averaged(flown)
            if duration > self.longest:
                more = duration / self.longest
                text = (
                    f"The quickest transfer found takes {duration / DAY:.5g} d, and the table is "
                    f"that one. Allow that long, or about {more:.3g} times the thrust."
                )
                findings = {"shortest_duration_s": float(duration)}
                return replace(plan, status="too_short", findings=findings, advice=[text])
        if mass < self.problem.engine.dry_mass:
            text = (
                f"The transfer needs {needed:.5g} kg of propellant in {duration / DAY:.5g} d. "
                "Carry that much, or raise the Isp."
            )
            findings = {"propellant_needed_kg": needed}
            return replace(plan, status="short_of_propellant", findings=findings, advice=[text])
        return plan

    def _unsolved(self, answer: Answer) -> Plan:
        return no_plan(
            self.setting,
            "No averaged transfer was found that reaches the target within the limits on the path. "
            "Check that the thrust outweighs the drag, and that the target lies within the limits.",
            {"averaged_defect": answer[1].defect},
        )


def _averaged(flown: Flown) -> float:
    return flown.path.duration(flown.question.scales)
