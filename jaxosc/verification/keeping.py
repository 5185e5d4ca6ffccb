"""The checks of station keeping, on the flown path and between its steps too."""

from collections.abc import Callable

import numpy as np

from jaxosc.base.types import Json
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.intervals import integral
from jaxosc.orbit.host import cartesian, equinoctial, named
from jaxosc.transfer.constraints.constraint import Check
from jaxosc.transfer.constraints.keep import GROUND, Keep, in_units, offsets
from jaxosc.transfer.leg import Leg
from jaxosc.transfer.motion import Slot
from jaxosc.verification.flight import CartesianFlight
from jaxosc.verification.search import Curve, least
from jaxosc.verification.target import TargetPath, coast_average

_SPACING = 0.15  # radians between the samples among which the extremes are sought
_MEAN_SLACK = 2e-6  # of the radius, by which two kinds of mean differ: a start may be on the edge
_BINS = 400  # of the history that is recorded


def check_keeping(
    problem: Leg, spacecraft: Spacecraft, flown: CartesianFlight
) -> tuple[list[Check], Json]:
    """The checks, and the summary's `keeping`: for each quantity its bounds, its flown range, and
    its least and greatest value in each of some equal parts of the flight."""
    if (keep := problem.limit(Keep)) is None or not flown.times[-1] > 0:
        return [], {}
    checks, record, bounds = [], {}, keep.bounds()
    times = flown.sample_times(_SPACING, 4 * _BINS)
    slot = _slot(problem, flown) if set(bounds) - {*GROUND, "height"} else None
    for name, stated in bounds.items():
        curve = _curve(name, problem, spacecraft, flown, slot)
        values, unit = in_units(name, curve(times))
        extremes = [sign * least(lambda t: sign * curve(t), times) for sign in (1, -1)]  # noqa: B023
        (lowest, highest), (low, high) = in_units(name, [extremes, stated])[0]
        label = "mean_height" if name == "height" else f"{name}_offset"
        slack = _MEAN_SLACK * (high + float(problem.body.radius)) * (name == "height")
        checks += [
            Check(f"least_{label}", lowest, low - slack, unit, floor=True),
            Check(f"greatest_{label}", highest, high + slack, unit),
        ]
        firsts = np.linspace(0, len(times), _BINS, endpoint=False).astype(int)
        record[name] = {
            "unit": unit,
            "bounds": [low, high],
            "range": [lowest, highest],
            "times_s": times[firsts].round(),
            "least": np.minimum.reduceat(values, firsts).round(7),
            "greatest": np.maximum.reduceat(values, firsts).round(7),
        }
    return checks, {"keeping": record}


def _curve(
    name: str, problem: Leg, spacecraft: Spacecraft, flown: CartesianFlight, slot: Callable | None
) -> Curve:
    """A kept quantity as a function of time."""
    if name == "height":
        return _mean_height(spacecraft, flown)
    if name not in GROUND:
        assert slot is not None
        return lambda t: offsets(flown.at(t)[0], slot(t))[name]
    motion = problem.target.motion
    assert isinstance(motion, Slot)
    return lambda t: motion.ground_offsets(problem.start, t, flown.at(t)[0])[name]


def _slot(problem: Leg, flown: CartesianFlight) -> Callable[[np.ndarray], np.ndarray]:
    if not isinstance(motion := problem.target.motion, Slot):
        return TargetPath(problem).until(float(flown.times[-1]))
    mu = float(problem.body.mu)
    return lambda t: np.hstack(cartesian(mu, motion.exact(problem.start, problem.forces, t)))


def _mean_height(spacecraft: Spacecraft, flown: CartesianFlight) -> Curve:
    """The osculating semi-major axis, averaged over the revolution about each time, less the
    body's radius. In the half revolution at each end it runs straight to the mean of a coast."""
    times, ends = flown.sample_times(0.02), flown.times[[0, -1]]
    elements = named(equinoctial(float(spacecraft.body.mu), *flown.at(times)))
    sizes, longitudes = elements["a"], np.unwrap(elements["L"])
    totals = integral(times, sizes)
    whole = longitudes + 2 * np.pi < longitudes[-1]
    later = np.interp(longitudes[whole] + 2 * np.pi, longitudes, times)
    means = (np.interp(later, times, totals) - totals[whole]) / (later - times[whole])
    first, last = (named(coast_average(spacecraft, flown.states[n], ends[n]))["a"] for n in (0, -1))
    middles = np.concatenate([ends[:1], (later + times[whole]) / 2, ends[1:]])
    heights = np.concatenate([[first], means, [last]]) - float(spacecraft.body.radius)
    known = np.isfinite(heights) | np.isnan(heights).all()  # a coast at the end may re-enter
    return lambda t: np.interp(t, middles[known], heights[known])
