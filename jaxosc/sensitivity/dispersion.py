"""What errors do to a flight, by linear covariance and by samples."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import TransferResult
from jaxosc.sensitivity.budget import lines_of
from jaxosc.sensitivity.ensemble import halts_of
from jaxosc.sensitivity.errors import Errors, errors_along
from jaxosc.sensitivity.influence import Influence
from jaxosc.sensitivity.linear import influence_on, linearise, spreads
from jaxosc.sensitivity.miss import deviation_slopes
from jaxosc.sensitivity.nominal import Nominal
from jaxosc.sensitivity.quantities import MISS, QUANTITIES
from jaxosc.sensitivity.reference import LONGITUDE, MASS, TIME, Course, chart
from jaxosc.sensitivity.result import LINEAR_WITHIN, Dispersion, History
from jaxosc.sensitivity.sampling import sample
from jaxosc.transfer.progress import Listener, Progress

MOST_SAMPLES = 2_000_000

_HISTORY = 32  # legs between the points of the history
# A difference below these, in the units of `QUANTITIES` with lengths as shares of the radius, is
# the integrator's.
_NEGLIGIBLE = 1e-9
_ROUNDING = 1e-15  # and a σ below this is no σ at all


def dispersion(
    source: Orbit | TransferResult,
    duration: ArrayLike | None = None,
    *,
    errors: Mapping[str, Any],
    replay: str | None = None,
    samples: int = 1000,
    seed: int = 0,
    progress: Listener | None = None,
    **flight: Any,
) -> Dispersion:
    """The spread of a flight's end under errors: linear covariance, and Monte Carlo beside it.

    Args:
        source: the orbit at the start, or a solved transfer.
        duration: seconds; a transfer has its own.
        errors: the standard deviation of each, all independent. A number is a bias, a `Noise`
            wanders, and a list may hold both.
            "thrust": a share of the thrust, and of each impulse, at constant Isp.
            "pointing": radians about each of S, T and W.
            "acceleration": unmodelled, km/s² along each of S, T and W.
            A force's name, such as "drag", or a model's number, such as "engine.isp" or
            "radiation.cr": a share of its nominal value.
            "position", "velocity": at the start, km and km/s along each of S, T and W.
            "covariance": (6, 6), of the first position and velocity, in the orbit's frame.
            "mass": at the start, kg.
        replay: how the plan is flown: by "time", by true "longitude", or as a "steering" law. The
            default is a law's own feedback, and for a table "longitude" above 10 revolutions.
        samples: the number of Monte Carlo flights; 0 gives the linear answer alone, unchecked.
        seed: the same seed gives the same samples, on any number of devices.
        progress: called with `(stage, fraction, figures)` as the work goes on.
        flight: other keywords of `propagate`.
    """
    _require_whole("samples", samples, MOST_SAMPLES)
    _require_whole("seed", seed, 2**63 - 1)
    if samples == 1:
        raise InputError("samples is 1, but a spread needs two or more. Give 0 for none.")
    nominal, report = Nominal.of(source, duration, flight), Progress(progress)
    lines = lines_of(errors)
    report("nominal flight")
    course = chart(nominal, replay)
    stated = errors_along(course, lines)
    report("linear covariance")
    matrices = linearise(course, stated.knobs)

    shown = np.unique(np.linspace(0, course.legs, _HISTORY + 1).round().astype(int))
    shown[-1] += 1  # the end of the coast stands for the last station
    slopes = {n: _slopes(course, n) for n in shown}
    factors = [
        slopes[n] @ x for n, x in enumerate(spreads(course, matrices, stated)) if n in slopes
    ]
    variances = np.square(factors).sum(axis=-1)  # by station, channel and quantity
    variances[variances < (_ROUNDING * _sizes(course)) ** 2] = 0.0
    linear = np.sqrt(variances.sum(axis=1))
    sampled, discrepancy, final, dry = _sampled(
        course, matrices, stated, slopes, samples, seed, report
    )
    floor = np.maximum(linear, _floors(course))
    times = course.stations[np.minimum(shown, course.legs), TIME]
    result = Dispersion.assemble(
        facts=_facts(nominal, course) | {"seed": int(seed), "ran_dry": dry},
        history=History(times, 3 * linear, 3 * sampled, discrepancy / floor),
        covariance=np.einsum("cik,cjk->ij", factors[-1], factors[-1]),
        variances=_by_source(stated, variances[-1]),
        sizes=stated.sizes,
        deviations=final,
        influence=Influence(
            course.stations[:, TIME], QUANTITIES, influence_on(course, matrices, slopes[shown[-1]])
        ),
    )
    if lost := result.summary["lost"]:
        note = f"{lost} of the {samples} samples did not end their plan, and are left out."
        warnings.warn(note, JaxoscWarning, stacklevel=2)
    return result


def _require_whole(field: str, value: Any, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 <= value <= most:
        raise InputError(f"{field} is {value!r}, but it must be a whole number from 0 to {most:,}.")


def _slopes(course: Course, station: int) -> np.ndarray:
    nominal = course.stations[min(station, course.legs)]
    return np.asarray(deviation_slopes(course.start.body.mu, nominal, station <= course.legs))


def _sampled(
    course: Course,
    matrices: np.ndarray,
    errors: Errors,
    slopes: dict[int, np.ndarray],
    count: int,
    seed: int,
    report: Progress,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """At each station of `slopes`, the samples' σ and their rms distance from their own linear
    predictions; then their last deviations, and how many ran dry."""
    sigma, discrepancy = np.full((2, len(slopes), len(QUANTITIES)), np.nan)
    if not count:
        return sigma, discrepancy, np.zeros((0, len(QUANTITIES))), 0
    halts = np.union1d(halts_of(course, _HISTORY), list(slopes)[:-1])
    if errors.rates.any():
        halts = np.arange(course.legs + 1)
    for station, fleet, predicted in sample(course, matrices, errors, halts, count, seed):
        report("samples", station / (course.legs + 1))
        if station not in slopes:
            continue
        found = fleet.deviations(min(station, course.legs), finished=station > course.legs)
        flying, row = np.isfinite(fleet.states[:, 0]), list(slopes).index(station)
        if flying.sum() > 1:
            sigma[row] = found[flying].std(axis=0, ddof=1)
            difference = (found - predicted @ slopes[station].T)[flying]
            discrepancy[row] = np.sqrt(np.square(difference).mean(axis=0))
    return sigma, discrepancy, found, int(fleet.dry.sum())


def _floors(course: Course) -> np.ndarray:
    """For each quantity, the σ against which the integrator's own error is just tolerable."""
    turned = 1 + abs(course.stations[-1, LONGITUDE] - course.stations[0, LONGITUDE])
    growth = np.where(np.isin(QUANTITIES, (*MISS, "a")), turned, 1.0)
    return _sizes(course) * growth * _NEGLIGIBLE / LINEAR_WITHIN


def _sizes(course: Course) -> np.ndarray:
    end = course.stations[-1]
    sizes = dict.fromkeys((*MISS, "a"), np.linalg.norm(end[:3]))
    sizes |= {"mass": end[MASS], "delay": end[TIME]}
    return np.array([sizes.get(name, 1.0) for name in QUANTITIES])


def _by_source(errors: Errors, variances: np.ndarray) -> dict[str, np.ndarray]:
    sources = np.array(errors.sources)
    return {name: variances[sources == name].sum(axis=0) for name in dict.fromkeys(errors.sources)}


def _facts(nominal: Nominal, course: Course) -> dict[str, Any]:
    start, end = course.start, course.stations[-1]
    facts = {
        "replay": course.replay,
        "thrusts": course.thrusts,
        "duration_s": course.duration,
        "revolutions": (end[LONGITUDE] - course.stations[0, LONGITUDE]) / (2 * np.pi),
        "legs": course.legs,
        "body": start.body.name or None,
        "epoch": None if start.epoch is None else f"{start.epoch.iso('UTC', 6)} UTC",
        "frame": start.frame,
        "nominal": {"position_km": end[:3], "velocity_km_s": end[3:6]},
    }
    if nominal.result is not None and nominal.duration == nominal.result.duration:
        facts["nominal"]["from_plan_km"] = np.linalg.norm(end[:3] - nominal.result.final.position)
    return facts
