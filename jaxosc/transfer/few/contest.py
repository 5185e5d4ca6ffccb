"""Take the candidates of the search through the later stages, and choose among them."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from jaxosc.transfer.few import answers
from jaxosc.transfer.few.direct import finish
from jaxosc.transfer.few.direct.attempt import TURN, Attempt
from jaxosc.transfer.few.direct.finish import Finished
from jaxosc.transfer.few.direct.search import Candidate
from jaxosc.transfer.few.direct.stage import Stage
from jaxosc.transfer.few.indirect import schedule, shooting
from jaxosc.transfer.few.indirect.boundary import Boundary
from jaxosc.transfer.few.indirect.newton import Newton
from jaxosc.transfer.few.indirect.shooting import Extremal
from jaxosc.transfer.few.physics import L, T
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.progress import Progress

_CLOSE = 0.01  # of the cost: how far the search's ranking may be out
_CHEAP = 12 * TURN  # up to this span, shooting costs so little that every runner-up gets it
_MOST_SHOT = 4
_MOST_REFINED = 2  # once there is an answer
_QUICK_FLIGHTS, _PATIENT_FLIGHTS = 26, 70
_LEAST_EFFORT = 0.15  # below this mean throttle, a smoothed throttle is seldom worth trying
_PATH_SLACK = 1e-6


class Contest:
    """Finishes the candidates that could be the best. `indirect` allows shooting."""

    def __init__(self, stage: Stage, progress: Progress, indirect: bool) -> None:
        self._stage, self._progress = stage, progress
        self._boundary = Boundary(stage, stage.physics) if indirect else None
        self._refined = 0

    def best(self, candidates: list[Candidate]) -> Plan | None:
        """The plan of the best of some ranked candidates; None if none holds up."""
        waiting = [candidate for candidate in candidates if candidate.reached]
        solved: list[Extremal | Finished] = []
        others: list[Candidate] = []
        self._refined = 0
        for number, candidate in enumerate(waiting):
            least = min((found.cost for found in solved), default=np.inf)
            estimate, size = candidate.attempt.figures.cost, _size(candidate)
            found: Extremal | Finished | None = None
            if number < _MOST_SHOT and estimate < least + _CLOSE * size:
                insist = not solved or (estimate < least and self._refined < _MOST_REFINED)
                found = self._finish(candidate, insist)
            elif number < _MOST_SHOT and candidate.attempt.span < _CHEAP:
                found = self._shoot(candidate)
            if found is not None:
                solved.append(found)
                self._progress.keep(
                    lambda: self._plan(min(solved, key=lambda x: x.cost), waiting[0])
                )
            elif solved:
                others.append(candidate)
        if not solved:
            return None
        solved.sort(key=lambda found: found.cost)
        rest = [x.candidate if isinstance(x, Finished) else x for x in solved] + others
        figures = _distinct([answers.alternative(self._stage, found) for found in rest])
        return dataclasses.replace(self._plan(solved[0], waiting[0]), alternatives=figures[1:])

    def _plan(self, found: Extremal | Finished, fallback: Candidate) -> Plan:
        self._progress("thrust table")
        if isinstance(found, Finished):
            return answers.from_direct(self._stage, found)
        plan = answers.from_extremal(self._stage, found)
        return plan or answers.from_direct(self._stage, self._restore(fallback))

    def _finish(self, candidate: Candidate, insist: bool) -> Extremal | Finished | None:
        """An extremal near the candidate or, if `insist` and there is none, the direct optimum."""
        extremals = [self._shoot(candidate)]
        if not insist or (extremals[0] is not None and _belongs(extremals[0], candidate)):
            return extremals[0]
        refined = self._refine(candidate)
        limit = refined.attempt.figures.cost + 2e-4 * _size(refined)
        for method in (self._schedule, self._shoot_patiently) if refined.reached else ():
            extremals.append(method(refined))
            if any(found.cost < limit for found in extremals if found is not None):
                break
        extremal = min(filter(None, extremals), key=lambda x: x.cost, default=None)
        if extremal is not None and (extremal.cost < limit or not refined.reached):
            return extremal
        finished = self._restore(refined)
        better = finished.miss < 1e-6 and (extremal is None or finished.cost < extremal.cost)
        return finished if better else extremal

    def _refine(self, candidate: Candidate, flown: bool = False) -> Candidate:
        def going(attempt: Attempt) -> bool:
            self._progress("refinement", miss=float(attempt.figures.miss))
            return True

        self._refined += not flown
        return finish.refine(self._stage, candidate, going, flown)

    def _restore(self, candidate: Candidate) -> Finished:
        candidate = self._refine(candidate, flown=True)
        self._progress("correction")
        return finish.restore(self._stage, candidate)

    def _shoot(self, candidate: Candidate) -> Extremal | None:
        attempt = candidate.attempt
        if shooting.switches(*candidate) and attempt.figures.effort < _LEAST_EFFORT:
            return None
        return self._extremal(candidate, _QUICK_FLIGHTS, shooting.polish)

    def _shoot_patiently(self, candidate: Candidate) -> Extremal | None:
        return self._extremal(candidate, _PATIENT_FLIGHTS, partial(shooting.polish, depth=0.1))

    def _schedule(self, candidate: Candidate) -> Extremal | None:
        def polish(newton: Newton, attempt: Attempt) -> Extremal | None:
            flown = self._stage.closeup(candidate.terms, attempt.profile, split=1).trial.flown
            return schedule.polish(newton, attempt, flown)

        switches = shooting.switches(*candidate)
        return self._extremal(candidate, _PATIENT_FLIGHTS, polish) if switches else None

    def _extremal(self, candidate: Candidate, flights: int, polish: Callable) -> Extremal | None:
        # Pontryagin's conditions, as they are posed here, know of no limit on the path.
        if self._boundary is None or candidate.attempt.path_multipliers.any():
            return None

        def report(miss: float) -> None:
            self._progress("indirect", miss=float(miss))

        found = polish(Newton(self._boundary, candidate.terms, flights, report), candidate.attempt)
        return found if found is not None and self._allowed(found) else None

    def _allowed(self, extremal: Extremal) -> bool:
        """Whether an extremal keeps the limits that it was not told of."""
        problem, physics, steps = self._stage.problem, self._stage.physics, extremal.shot.steps
        p, f, g, _, _, longitude = steps.states.reshape(-1, 8).T[:6]
        p, e, nu = p * physics.length, np.hypot(f, g), longitude - np.arctan2(g, f)
        passes = np.append((np.sin(nu[:-1]) < 0) & (np.sin(nu[1:]) >= 0), False)
        radius = p / (1 + e * np.where(passes, 1.0, np.cos(nu)))
        edges = np.diff(steps.on, prepend=False, append=False)
        times = np.append(steps.states[:, 0, T], steps.states[-1, -1, T]) * physics.time
        floors = (
            (radius, problem.body.radius),
            (radius, problem.lowest_radius),
            (p / (1 + e), problem.lowest_pericentre),
            (np.diff(times[edges])[::2], problem.shortest_burn),
        )
        if problem.highest_apocentre is not None and np.any(
            p > (1 - e) * problem.highest_apocentre * (1 + _PATH_SLACK)
        ):
            return False
        return all(floor is None or np.all(x >= floor * (1 - _PATH_SLACK)) for x, floor in floors)


def _size(candidate: Candidate) -> float:
    """The size by which differences of cost are judged."""
    figures = candidate.attempt.figures
    return float(figures.unit * figures.effort)


def _belongs(extremal: Extremal, candidate: Candidate) -> bool:
    """Whether shooting stayed with the candidate, rather than drift to some other extremal."""
    figures = candidate.attempt.figures
    near = abs(extremal.shot.end[L] - figures.final[L]) < 0.5
    return bool(extremal.cost < figures.cost + (0.03 if near else 0.003) * _size(candidate))


def _distinct(optima: list[dict]) -> list[dict]:
    kept: list[dict] = []
    for one in optima:
        figures = np.array([one["revolutions"], one["duration_s"], one["final_mass_kg"]])
        seen = ([other[key] for key in list(one)[:3]] for other in kept)
        if not any(np.allclose(figures, other, rtol=1e-5) for other in seen):
            kept.append(one)
    return kept
