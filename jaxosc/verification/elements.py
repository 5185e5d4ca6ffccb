"""Mean elements as time averages over a Cartesian coast."""

from collections.abc import Callable

import numpy as np

from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.orbit.host import equinoctial, named, slow_form, true_form
from jaxosc.verification.flight import coast

_COAST_SAMPLES = 2048


def coast_average(spacecraft: Spacecraft, state: np.ndarray, t: float) -> np.ndarray:
    """Mean p, f, g, h, k, L at time `t`: the time average over one more, coasting, revolution,
    less half of the drift to the next one's. NaN if there are no such revolutions."""
    elements = equinoctial(float(spacecraft.body.mu), state[:3], state[3:6])
    return averaging(spacecraft, state, t)(elements[None])[0]


def averaging(
    spacecraft: Spacecraft, state: np.ndarray, t: float
) -> Callable[[np.ndarray], np.ndarray]:
    """The map from (n, 6) osculating elements to mean ones that a coast from `state` shows.

    It is exact at `state`, and good anywhere on orbits near it.
    """
    mu = float(spacecraft.body.mu)
    here = equinoctial(mu, state[None, :3], state[None, 3:6])
    a = named(here[0])["a"]
    if not 0 < a < np.inf:
        return lambda elements: elements * np.nan
    period = 2 * np.pi * np.sqrt(a**3 / mu)
    arc = coast(spacecraft, state[:7], t, t + 2.2 * period)
    if arc.fault:
        return lambda elements: elements * np.nan
    middles = (np.arange(2 * _COAST_SAMPLES) + 0.5) / _COAST_SAMPLES
    for _ in range(3):  # the period of the mean longitude is not the osculating one
        flown = np.vstack([here, equinoctial(mu, *arc.at(t + period * middles))])
        flown[:, 5] = np.unwrap(flown[:, 5])
        slow = slow_form(flown)
        first, second = slow[1:].reshape(2, _COAST_SAMPLES, 6).mean(axis=1)
        period *= 2 * np.pi / (second[5] - first[5])
    terms = slow - first - np.outer(np.append(0.0, middles) - 0.5, second - first)
    turns = (flown[:, 5] - here[0, 5]) / (2 * np.pi)
    terms -= np.outer(turns, [np.interp(1.0, turns, x) - x[0] for x in terms.T])  # now periodic

    def mean(elements: np.ndarray) -> np.ndarray:
        place = (elements[:, 5] - here[0, 5]) / (2 * np.pi) % 1
        return true_form(
            slow_form(elements) - np.array([np.interp(place, turns, x) for x in terms.T]).T
        )

    return mean
