"""The search over revolution counts, departure points and durations."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxosc.transfer.direct import augmented_lagrangian, guess, least_time
from jaxosc.transfer.direct.boundary import TIME, Terms
from jaxosc.transfer.direct.canonical import L, M, T
from jaxosc.transfer.direct.iterate import CONVERGED, RUNNING, STALLED, TURN, Attempt, Profile
from jaxosc.transfer.direct.stage import Stage, intervals_for
from jaxosc.transfer.direct.throttle import throttle
from jaxosc.transfer.table import ThrustTable

RANKED_LEVEL = 3
"""A descent that has come to this level is good enough to rank, and to shoot from."""

_MOST_STRIDES = 8
_PLACES = 4
_MOST_RESTARTS = 2  # descents on the time from the cheapest transfers of one fixed duration
_SETTLED = 0.998  # a descent ends once a round shortens the time by under 0.2%


class Candidate(NamedTuple):
    """A descent, with the terms that name its revolution count."""

    terms: Terms
    attempt: Attempt

    @property
    def reached(self) -> bool:
        attempt = self.attempt
        ranked = attempt.verdict == RUNNING and attempt.level >= RANKED_LEVEL
        return bool(ranked or attempt.verdict == CONVERGED)

    @property
    def rank(self) -> tuple[bool, float]:
        """Those that reach the target by their cost, then the others by how near they come."""
        figures = self.attempt.figures
        return not self.reached, float(
            np.fmin(figures.cost if self.reached else figures.miss, np.inf)
        )

    def same_as(self, other: "Candidate") -> bool:
        if not (self.reached and other.reached):
            return False
        mine, theirs = self.attempt, other.attempt
        shift = mine.profile.place - theirs.profile.place
        apart = abs(mine.span - theirs.span) + abs(shift - TURN * np.round(shift / TURN))
        apart += 10 * abs(np.log(mine.figures.final[T] / theirs.figures.final[T]))
        return bool(apart < 0.15)


class _Place(NamedTuple):
    offset: int
    rank: tuple[bool, float]


class Search:
    """Finds candidates under some terms. `report` is called with the best so far after a round."""

    def __init__(self, stage: Stage, terms: Terms, report: Callable[[Candidate], None]) -> None:
        self._stage, self._terms, self._report = stage, terms, report
        self._tried: list[Candidate] = []

    def cold(self, span: float) -> list[Candidate]:
        """The distinct candidates found from no thrust, the best first; never none.

        Args:
            span: a rough estimate of the true longitude to cover.
        """
        stage, terms = self._stage, self._terms
        if terms.spans[1] < 1e9:
            span = float(terms.spans.mean())
        intervals = intervals_for(span)
        places = TURN * np.arange(_PLACES) / _PLACES if stage.problem.free_departure else [0.0]
        if np.hypot(*stage.start[1:3]) >= 1:
            places = [0.0]
        # With the date open, a moving target may be met best well before the last day.
        open_date = stage.problem.target.moves and not (terms.timed or terms.objective[TIME])
        for place, share in itertools.product(places, (1.0, 0.7, 0.4) if open_date else (1.0,)):
            longest = np.asarray(share * terms.longest + (1 - share) * terms.shortest)
            first, length = np.asarray(stage.start[L] + place), np.asarray(span)
            length = length * longest / terms.longest if open_date else length
            profile = guess.resting(stage.model, first, length, intervals, stage.steering)
            profile = profile._replace(place=np.asarray(place))
            self._climb(self._scout(terms._replace(longest=longest), profile, paced=True))
        return self._shortened()

    def warm(self, table: ThrustTable) -> list[Candidate]:
        """The one candidate that begins as `table`."""
        scout = self._scout(self._terms, self._following(table.longitudes, table.stw), paced=False)
        self._try(scout, 0)
        return self._shortened()

    def after(self, other: Candidate) -> list[Candidate]:
        """The candidates that begin as the answer to an easier problem, and then coast."""
        model, profile, final = (
            self._stage.model,
            other.attempt.profile,
            other.attempt.figures.final,
        )
        allowed = self._terms.shortest if self._terms.objective[TIME] else self._terms.longest
        motion = (max(1 - final[1] ** 2 - final[2] ** 2, 0.0) / final[0]) ** 1.5
        coast = max(allowed / model.time - final[T], 0.0) * motion
        longitudes = np.append(np.repeat(profile.knots, 2)[1:], profile.knots[-1] + coast)
        u = np.repeat(throttle(profile.z, profile.smoothing)[0], 2, axis=0)
        stw = np.concatenate([u, np.zeros((2, 3))]) * model.engine.thrust * model.engine.duty
        seed = self._following(longitudes, stw)._replace(launch=profile.launch)
        self._climb(self._scout(self._terms, seed, paced=False))
        return self._shortened()

    def least_time_from(self, other: Candidate) -> list[Candidate]:
        """The candidates for the least time, starting from a transfer of fixed duration."""
        self._minimise_time(other)
        return self._shortened()

    def _shortened(self) -> list[Candidate]:
        """The distinct candidates, with a least time checked as `durations` describes."""
        stage, terms, failures = self._stage, self._terms, 0
        model = stage.model
        while terms.objective[TIME] and self._tried:
            best, least = min(self._tried, key=lambda c: c.rank), self._least_cost()
            known = (best if best.reached else self._tried[0]).attempt
            time = least if best.reached else known.figures.final[T]
            seconds = least_time.to_try(stage.problem, model, terms, time, best.reached, failures)
            if not (seconds > 0 and time > 0):
                break
            fixed = least_time.fixed(model, terms, seconds)
            search = Search(stage, fixed, lambda _, best=best: self._report(best))  # type: ignore[misc]
            for found in search.cold(known.span * seconds / (time * model.time))[:_MOST_RESTARTS]:
                if found.reached and found.attempt.figures.final[M] * model.mass > terms.lightest:
                    self._minimise_time(found)
            failures = 0 if self._least_cost() < least_time.GAIN * least else failures + 1
        return self._distinct()

    def _minimise_time(self, other: Candidate) -> None:
        """Descend on the time from a transfer of fixed duration, for as long as the time falls."""
        stage, terms = self._stage, self._terms._replace(turns=other.terms.turns)
        attempt, kept = least_time.least_time_start(stage.problem, other.attempt), None
        while attempt.verdict == RUNNING:
            before = attempt.figures.cost if kept else np.inf
            attempt = stage.advance(terms, attempt)
            found = Candidate(terms, attempt)
            self._report(min([*self._tried, found], key=lambda c: c.rank))
            kept = found if found.reached else kept
            if found.reached and attempt.figures.cost > _SETTLED * before:
                break
        self._tried.append(kept or Candidate(terms, attempt))

    def _least_cost(self) -> float:
        return min((c.rank[1] for c in self._tried if c.reached), default=np.inf)

    def _following(self, longitudes: np.ndarray, stw: np.ndarray) -> Profile:
        stage, angles = self._stage, longitudes - longitudes[0]
        first = np.asarray(longitudes[0] if stage.problem.free_departure else stage.start[L])
        profile = guess.following(stage.model, first, angles, stw, intervals_for(angles[-1]))
        return profile._replace(place=np.asarray(first - stage.start[L]), steering=stage.steering)

    def _scout(self, terms: Terms, profile: Profile, paced: bool) -> Attempt:
        """Rounds until the number of revolutions has settled or, if it is not sought, just one."""
        stage = self._stage
        terms = guess.scouting(terms, stage.choices.cost is not None)
        scout = Attempt.begin(stage.problem, profile, profile.span, paced, held=not paced)

        def going(attempt: Attempt) -> bool:
            self._report(min([*self._tried, Candidate(terms, attempt)], key=lambda c: c.rank))
            return bool(attempt.paced or attempt.rounds == 0)

        return stage.descend(terms, scout, going, own=False)

    def _climb(self, scout: Attempt) -> None:
        """Try places on each side of the scout's, for as long as they get better."""
        # The scout stands in, last of all, for candidates that may not even start.
        lost = scout.figures._replace(miss=np.array(np.inf))
        self._tried.append(Candidate(self._terms, scout._replace(verdict=STALLED, figures=lost)))
        if not np.isfinite(scout.figures.miss):
            return
        first = self._try(scout, 0)
        best = _Place(0, (True, np.inf) if first is None else first.rank)
        if self._stage.problem.target.has_phase:
            self._walk(scout, best, 1, patience=1, lost=2)
            return
        if scout.span > 4 * TURN:  # there may be an optimum in each revolution
            best = self._walk(scout, best, guess.PLACES_IN_A_TURN, patience=1, lost=1)
        self._walk(scout, best, 1, patience=2 if scout.span > 4 * TURN else 3, lost=3)

    def _walk(self, scout: Attempt, best: _Place, stride: int, patience: int, lost: int) -> _Place:
        """Go each way until `patience` places in a row are no better, or `lost` ones if the
        target has not yet been reached."""
        centre = best.offset
        for side in (stride, -stride):
            failures = 0
            for offset in range(centre + side, centre + side * (_MOST_STRIDES + 1), side):
                found = self._try(scout, offset)
                if found is not None and _better(found.rank, best.rank):
                    best, failures = _Place(offset, found.rank), 0
                elif (failures := failures + 1) >= (lost if best.rank[0] else patience):
                    break
        return best

    def _try(self, scout: Attempt, offset: int) -> Candidate | None:
        stage = self._stage
        terms, attempt = guess.candidate(stage.problem, self._terms, scout, offset)
        if not guess.admissible(stage.problem, terms, attempt):
            return None
        least = self._least_cost()

        def going(attempt: Attempt) -> bool:
            self._report(min([*self._tried, Candidate(terms, attempt)], key=lambda c: c.rank))
            return attempt.level < RANKED_LEVEL and not augmented_lagrangian.outdone(attempt, least)

        self._tried.append(Candidate(terms, stage.descend(terms, attempt, going)))
        return self._tried[-1]

    def _distinct(self) -> list[Candidate]:
        distinct: list[Candidate] = []
        for candidate in sorted(self._tried, key=lambda c: c.rank):
            if not any(map(candidate.same_as, distinct)):
                distinct.append(candidate)
        return distinct


def _better(rank: tuple[bool, float], best: tuple[bool, float]) -> bool:
    margin = (0.05 if rank[0] else 1e-4) * abs(rank[1])
    return (rank[0], rank[1] + margin) < best
