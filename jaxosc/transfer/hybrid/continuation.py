"""Continuation from easier problems, for one that the search alone does not solve well."""

import numpy as np

from jaxosc.transfer.direct import guess
from jaxosc.transfer.direct.boundary import FUEL, LEAST_MASS_RATIO, TIME, Specification
from jaxosc.transfer.direct.canonical import M, T
from jaxosc.transfer.direct.iterate import Candidate
from jaxosc.transfer.direct.search import Search
from jaxosc.transfer.direct.stage import DirectStage
from jaxosc.transfer.hybrid.settings import HYBRID
from jaxosc.transfer.plan import Progress


def limits_propellant(stage: DirectStage) -> bool:
    """Whether the dry mass is among the constraints. For the least fuel it is not."""
    return bool(stage.spec.least_mass > _without_dry_mass(stage).least_mass)


def least_time(stage: DirectStage, progress: Progress) -> Candidate | None:
    """The transfer of least time, with no limit on the duration or the propellant."""
    spec = _without_dry_mass(stage)._replace(
        objective=np.eye(4)[TIME], shortest=np.zeros(()), longest=np.array(np.inf)
    )
    spans = guess.rough_span(stage.start, stage.model, spec) * np.array(HYBRID.span_factors)
    return next(filter(None, (_best(stage, spec, span, progress) for span in spans)), None)


def least_fuel(stage: DirectStage, span: float, progress: Progress) -> Candidate | None:
    """The transfer of least fuel in the time allowed, with no limit on the propellant."""
    return _best(
        stage, _without_dry_mass(stage)._replace(objective=np.eye(4)[FUEL]), span, progress
    )


def least_time_on_propellant(
    stage: DirectStage, fastest: Candidate, longest: float, progress: Progress
) -> tuple[Candidate | None, Candidate]:
    """Allow ever more time than the `fastest` takes until the propellant is enough, and minimise
    the time from there. Gives that result, and the transfer of least fuel on the way."""
    model, spec, cheapest, least = stage.model, stage.spec, fastest, duration(stage, fastest)
    factors = HYBRID.duration_growth ** np.arange(0.5, HYBRID.most_durations)
    for seconds in np.unique(np.minimum(max(least, spec.shortest) * factors, longest)):
        fixed = guess.least_fuel_in(model, spec, seconds)
        found = _best(stage, fixed, fastest.iterate.span * seconds / least, progress)
        if found is None:
            continue
        cheapest = max(cheapest, found, key=lambda x: final_mass(stage, x))
        if final_mass(stage, found) > spec.least_mass:
            shortened = _search(stage, spec, progress).least_time_from(found)[0]
            if shortened.reached:
                return shortened, cheapest
    return None, cheapest


def duration(stage: DirectStage, candidate: Candidate) -> float:
    """In seconds."""
    return float(candidate.metrics.final[T] * stage.model.time)


def final_mass(stage: DirectStage, candidate: Candidate) -> float:
    """In kg, and a little too high while the throttle is smoothed."""
    return float(candidate.metrics.final[M] * stage.model.mass)


def _search(stage: DirectStage, spec: Specification, progress: Progress) -> Search:
    return Search(stage, spec, lambda _: progress("easier problems"))


def _without_dry_mass(stage: DirectStage) -> Specification:
    return stage.spec._replace(least_mass=np.asarray(LEAST_MASS_RATIO * stage.problem.mass))


def _best(
    stage: DirectStage, spec: Specification, span: float, progress: Progress
) -> Candidate | None:
    best = _search(stage, spec, progress).from_coast(span)[0]
    return best if best.reached else None
