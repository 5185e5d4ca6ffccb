"""Mean elements as time averages over a Cartesian coast."""

import numpy as np

from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.orbit.host import equinoctial, named, slow_form, true_form
from jaxosc.verification.flight import coast

_SAMPLES = 2048  # in a revolution
_COAST = 2.2  # osculating periods: two revolutions, and room for their period to differ
_PERIOD_ITERATIONS = 3


def coast_average(spacecraft: Spacecraft, state: np.ndarray, t: float) -> np.ndarray:
    """Mean p, f, g, h, k, L at time `t`: the time average over one more, coasting, revolution,
    less half of the drift to the next one's. NaN if there are no such revolutions."""
    mu = float(spacecraft.body.mu)
    here = equinoctial(mu, state[:3], state[3:6])
    if not 0 < (a := named(here)["a"]) < np.inf:
        return np.full(6, np.nan)
    period = 2 * np.pi * np.sqrt(a**3 / mu)
    arc = coast(spacecraft, state[:7], t, t + _COAST * period)
    if arc.fault:
        return np.full(6, np.nan)
    middles = (np.arange(2 * _SAMPLES) + 0.5) / _SAMPLES
    for _ in range(_PERIOD_ITERATIONS):  # that of the mean longitude is not the osculating one
        flown = equinoctial(mu, *arc.at(t + period * middles))
        flown[:, 5] = np.unwrap(np.append(here[5], flown[:, 5]))[1:]
        first, second = slow_form(flown).reshape(2, _SAMPLES, 6).mean(axis=1)
        period *= 2 * np.pi / (second[5] - first[5])
    return true_form((first - (second - first) / 2)[None])[0]
