"""Easier problems, solved for a way into one that the search alone does not solve well."""

import numpy as np

from jaxosc.transfer.direct import least_time
from jaxosc.transfer.direct.boundary import FUEL, LIGHTEST, TIME, Terms
from jaxosc.transfer.direct.canonical import M, T
from jaxosc.transfer.direct.search import Candidate, Search
from jaxosc.transfer.direct.stage import Stage
from jaxosc.transfer.progress import Progress

_LONGER = 1.2  # from one duration of a sweep to the next
_MOST_DURATIONS = 10


def has_tank(stage: Stage) -> bool:
    """Whether the dry mass is among the conditions. For the least fuel it is not."""
    return bool(stage.terms.lightest > _without_tank(stage).lightest)


def quickest(stage: Stage, progress: Progress) -> Candidate | None:
    """The transfer of least time, with no limit on the duration or the propellant."""
    terms = _without_tank(stage)._replace(
        objective=np.eye(4)[TIME], shortest=np.zeros(()), longest=np.array(np.inf)
    )
    spans = stage.first_span(terms) * np.array([1.0, 0.2, 4.0])
    return next(filter(None, (_best(stage, terms, span, progress) for span in spans)), None)


def cheapest(stage: Stage, span: float, progress: Progress) -> Candidate | None:
    """The transfer of least fuel in the time allowed, whatever there is in the tank."""
    return _best(stage, _without_tank(stage)._replace(objective=np.eye(4)[FUEL]), span, progress)


def within_tank(
    stage: Stage, fastest: Candidate, longest: float, progress: Progress
) -> tuple[Candidate | None, Candidate]:
    """For the least time on limited propellant: allow ever more time until the propellant is
    enough, and minimise the time from there. Gives that result, and the cheapest on the way."""
    model, thriftiest = stage.model, fastest
    least = float(fastest.attempt.figures.final[T] * model.time)
    ladder = max(least, stage.terms.shortest) * _LONGER ** np.arange(0.5, _MOST_DURATIONS)
    for duration in np.unique(np.minimum(ladder, longest)):
        terms = least_time.fixed(model, stage.terms, duration)
        found = _best(stage, terms, fastest.attempt.span * duration / least, progress)
        if found is None:
            continue
        thriftiest = max(thriftiest, found, key=final_mass)
        if final_mass(found) * model.mass > stage.terms.lightest:
            shortened = _search(stage, stage.terms, progress).least_time_from(found)[0]
            if shortened.reached:
                return shortened, thriftiest
    return None, thriftiest


def final_mass(candidate: Candidate) -> float:
    """As a share of the first, and a little too high while the throttle is smoothed."""
    return float(candidate.attempt.figures.final[M])


def _search(stage: Stage, terms: Terms, progress: Progress) -> Search:
    return Search(stage, terms, lambda _: progress("easier problems"))


def _without_tank(stage: Stage) -> Terms:
    return stage.terms._replace(lightest=np.asarray(LIGHTEST * stage.problem.mass))


def _best(stage: Stage, terms: Terms, span: float, progress: Progress) -> Candidate | None:
    best = _search(stage, terms, progress).cold(span)[0]
    return best if best.reached else None
