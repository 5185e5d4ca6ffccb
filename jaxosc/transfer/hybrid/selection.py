"""Take the candidates of the search through the later stages, and choose among them."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from jaxosc.orbit.host import named
from jaxosc.transfer.constraints.burns import Coasts
from jaxosc.transfer.constraints.constraint import FlownPath, Samples
from jaxosc.transfer.direct import finish
from jaxosc.transfer.direct.canonical import L, M, T
from jaxosc.transfer.direct.finish import Finished
from jaxosc.transfer.direct.iterate import TURN, Attempt
from jaxosc.transfer.direct.search import Candidate
from jaxosc.transfer.direct.stage import Stage
from jaxosc.transfer.hybrid import plans
from jaxosc.transfer.indirect import schedule, shooting
from jaxosc.transfer.indirect.boundary import Boundary
from jaxosc.transfer.indirect.newton import Newton
from jaxosc.transfer.indirect.shooting import Extremal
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
        self._boundary = Boundary(stage, stage.model) if indirect else None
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
        figures = _distinct([plans.alternative(self._stage, found) for found in rest])
        return dataclasses.replace(self._plan(solved[0], waiting[0]), alternatives=figures[1:])

    def _plan(self, found: Extremal | Finished, fallback: Candidate) -> Plan:
        self._progress("thrust table")
        if isinstance(found, Finished):
            return plans.from_direct(self._stage, found)
        plan = plans.from_extremal(self._stage, found)
        return plan or plans.from_direct(self._stage, self._restore(fallback))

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
        model, steps = self._stage.model, extremal.shot.steps
        x = steps.states.reshape(-1, 8).T
        elements = np.column_stack(model.elements(x))
        p, e, nu = (named(elements)[name] for name in ("p", "e", "nu"))
        # A pericentre that falls between two samples counts at the earlier one.
        passes = np.append((np.sin(nu[:-1]) < 0) & (np.sin(nu[1:]) >= 0), False)
        radius = p / (1 + e * np.where(passes, 1.0, np.cos(nu)))
        samples = Samples(x[T] * model.time, elements, radius, x[M] * model.mass)
        times = np.append(steps.states[:, 0, T], x[T, -1]) * model.time
        burns = times[np.diff(steps.on, prepend=False, append=False)].reshape(-1, 2)
        path = FlownPath(
            model.spacecraft, times[-1], burns, lambda of: float(of(samples).min()), _PATH_SLACK
        )
        # The coasts are among the gates that the extremal was flown with.
        limits = (x for x in self._stage.problem.limits() if not isinstance(x, Coasts))
        return all(check.passed for check in filter(None, (x.check(path) for x in limits)))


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
