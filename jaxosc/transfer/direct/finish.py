"""Make a direct solution fit to fly: refine its mesh, put knots on the gates, hit the target."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxosc.transfer.direct.augmented_lagrangian import LAST_LEVEL
from jaxosc.transfer.direct.boundary import Terms
from jaxosc.transfer.direct.canonical import L, T
from jaxosc.transfer.direct.iterate import (
    CONVERGED,
    RUNNING,
    Attempt,
    Correction,
    Profile,
)
from jaxosc.transfer.direct.pieces import Pieces
from jaxosc.transfer.direct.search import Candidate
from jaxosc.transfer.direct.stage import SPLIT, Closeup, Stage, finer, remeshed
from jaxosc.transfer.direct.throttle import square, throttle, variables

_OFF = 1e-3  # of the highest throttle
_GUARD = 3e-5  # radians between a burn and a gate
_MISS = 2e-9
_RESTORATIONS = 12


class Finished(NamedTuple):
    """A direct solution and its fine flight. `miss` is that flight's largest residual."""

    candidate: Candidate
    profile: Profile
    closeup: Closeup
    miss: float

    @property
    def cost(self) -> float:
        return float(self.closeup.trial.cost)

    @property
    def pieces(self) -> Pieces:
        count = len(self.profile.z)
        states = self.closeup.trial.flown.states
        states = states[SPLIT * np.arange(count)[:, None] + np.arange(SPLIT + 1)]
        lit = self.closeup.trial.flown.lit.reshape(count, SPLIT).mean(axis=1)
        thrust = self.closeup.thrust * lit[:, None, None]
        jumps = (thrust[1:, 0] != thrust[:-1, -1]).any(axis=1)
        return Pieces.of(states[..., T], thrust, states[..., L], np.cumsum(np.append(0, jumps)))


def refine(
    stage: Stage, candidate: Candidate, going: Callable[[Attempt], bool], flown: bool
) -> Candidate:
    """Converge a candidate on a finer mesh, whose knots crowd where the thrust changes.

    `flown` is as for `finer`.
    """
    terms, attempt = candidate
    count = stage.mesh(finer(attempt.span, attempt.figures.eccentricity, flown))
    if attempt.verdict == CONVERGED and count <= 1.1 * attempt.profile.count:
        return candidate
    for level in (LAST_LEVEL - 1, LAST_LEVEL):
        profile = attempt.profile.on(_knots(attempt.profile, attempt.figures.final, count), count)
        attempt = _resumed(remeshed(attempt, profile._replace(z=0.995 * profile.z)), level)
        while attempt.verdict == RUNNING and attempt.level <= level and going(attempt):
            attempt = stage.advance(terms, attempt)
        if attempt.verdict not in (RUNNING, CONVERGED):
            break
    return Candidate(terms, attempt)


def as_it_stands(stage: Stage, candidate: Candidate) -> Finished:
    """The flight of a descent that has not converged, or was not given the time."""
    profile = candidate.attempt.profile
    closeup = stage.closeup(candidate.terms, profile)
    return Finished(candidate, profile, closeup, _miss(closeup))


def restore(stage: Stage, candidate: Candidate) -> Finished:
    """Turn the engine quite off where it idles, and make the least change that meets the target."""
    terms, attempt = candidate
    profile = _tidied(stage, terms, attempt.profile)
    best = None
    for _ in range(_RESTORATIONS):
        closeup = stage.closeup(terms, profile)
        dark = _burning(profile, closeup) & (_least_gate(closeup) < 0)
        found = Finished(candidate, profile, closeup, _miss(closeup) + dark.any())
        best = found if best is None or found.miss < best.miss else best
        if found.miss < _MISS or not np.isfinite(found.miss):
            break
        if dark.any():
            profile = _aligned(profile, closeup)
            closeup = stage.closeup(terms, profile)
        attempt = _resumed(remeshed(attempt, profile), LAST_LEVEL)._replace(
            multipliers=0 * attempt.multipliers,
            penalty=np.array(1e6),
            lingered=np.array(1),
            correction=Correction(np.zeros(()), *_defects(stage, terms, profile, closeup)),
        )
        profile = stage.advance(terms, attempt, own=False).profile
    assert best is not None
    return best


def _resumed(attempt: Attempt, level: int) -> Attempt:
    none, figures = np.array(0), attempt.figures._replace(violation=np.array(np.inf))
    return attempt._replace(
        level=np.array(level),
        rounds=none,
        lingered=none,
        stalls=none,
        verdict=none,
        figures=figures,
    )


def _knots(profile: Profile, final: np.ndarray, count: int) -> np.ndarray:
    """Knots that share out the change of the thrust, and the time spent far from the body."""
    widths, middles = np.diff(profile.knots), (profile.knots[1:] + profile.knots[:-1]) / 2
    change = np.sqrt(square(np.diff(throttle(profile.z, profile.smoothing)[0], axis=0)))
    change = np.convolve(np.pad(change, 2, mode="edge"), [1, 3, 3, 1], "valid") / 8
    activity = (change / widths + 1e-9) ** (2 / 3)
    far = np.maximum(1 + final[1] * np.cos(middles) + final[2] * np.sin(middles), 0.02) ** -0.5
    density = far * (activity / (activity @ widths) + 1 / profile.span)
    along = np.append(0, np.cumsum(density * widths))
    return np.interp(np.linspace(0, along[-1], count + 1), along, profile.knots)


def _miss(closeup: Closeup) -> float:
    values, equal, bound = closeup.trial.conditions
    missed = np.where(equal, np.abs(values), np.where(bound, -values, 0.0)).max()
    # A limit on the path is met between the knots too, but to no more digits than they give.
    miss = max(missed, -closeup.trial.margins.min() - 1e-6)
    return float(miss) if np.isfinite(values.sum()) else np.inf


def _defects(stage: Stage, terms: Terms, profile: Profile, fine: Closeup) -> tuple:
    """What the fine flight adds to the conditions and the path margins of the optimiser's own."""
    coarse = stage.closeup(terms, profile, split=1).trial
    path = fine.trial.margins.min(axis=0) - coarse.margins.min(axis=0)
    return fine.trial.conditions.values - coarse.conditions.values, np.minimum(path, 0.0)


def _burning(profile: Profile, closeup: Closeup) -> np.ndarray:
    return (profile.mask != 0) & closeup.thrust.any(axis=(1, 2))


def _least_gate(closeup: Closeup) -> np.ndarray:
    return np.minimum(closeup.gate[:-1].reshape(-1, SPLIT).min(axis=1), closeup.gate[SPLIT::SPLIT])


def _tidied(stage: Stage, terms: Terms, profile: Profile) -> Profile:
    if profile.steering is None and profile.smoothing < 1:
        u = throttle(profile.z, profile.smoothing)[0]
        u = u * (square(u) > _OFF**2 * square(u).max())[:, None]
        profile = profile._replace(z=variables(u, 0.0), smoothing=np.zeros(()))
    profile = _aligned(profile, stage.closeup(terms, profile))
    if stage.problem.shortest_burn is None:
        return profile
    times = stage.closeup(terms, profile).trial.flown.states[::SPLIT, T]
    return _lengthened(profile, times, 1.02 * stage.problem.shortest_burn / stage.model.time)


def _aligned(profile: Profile, closeup: Closeup) -> Profile:
    """Move the nearest knot to just outside each place where a gate opens or shuts."""
    longitudes, gate = closeup.trial.flown.states[:, L], closeup.gate
    knots, moved = profile.knots.copy(), 0
    for i in np.flatnonzero((gate[:-1] < 0) != (gate[1:] < 0)):
        share = gate[i] / (gate[i] - gate[i + 1])
        at = longitudes[i] + share * (longitudes[i + 1] - longitudes[i])
        at += _GUARD * np.sign(gate[i + 1] - gate[i])
        nearest = max(int(np.argmin(np.abs(knots - at))), moved + 1)
        nearest = min(nearest, len(knots) - 2)
        if (
            nearest > moved
            and knots[nearest - 1] + _GUARD / 2 < at < knots[nearest + 1] - _GUARD / 2
        ):
            knots[nearest], moved = at, nearest
    mask = np.interp((knots[1:] + knots[:-1]) / 2, longitudes, gate) >= 0
    return profile._replace(knots=knots, mask=mask.astype(float))


def _lengthened(profile: Profile, times: np.ndarray, least: float) -> Profile:
    """Spread each burn that is too short over enough of its neighbours, at a lower throttle."""
    u, widths = throttle(profile.z, profile.smoothing)[0] * profile.mask[:, None], np.diff(times)
    edges = np.flatnonzero(np.diff(u.any(axis=1), prepend=False, append=False))
    for first, beyond in edges.reshape(-1, 2):
        impulse, low, high = widths[first:beyond] @ u[first:beyond], first, beyond
        if times[high] - times[low] >= least:
            continue
        while times[high] - times[low] < least:
            earlier, later = low > 0 and profile.mask[low - 1], high < len(u) and profile.mask[high]
            if not (earlier or later):
                impulse *= 0
                break
            if earlier and not (later and times[first] - times[low] > times[high] - times[beyond]):
                low -= 1
            else:
                high += 1
        u[first:beyond] = 0.0
        u[low:high] += impulse / (times[high] - times[low])
    return profile._replace(z=variables(u, profile.smoothing))
