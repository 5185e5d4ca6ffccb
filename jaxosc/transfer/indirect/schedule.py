"""From a refined direct solution to an extremal, with the switches among Newton's unknowns.

A burn's length then no longer hangs on the last digits of the costate. Burns are added where the
switching function asks for them, and dropped when they shrink to nothing.
"""

import numpy as np

from jaxosc.transfer.direct.canonical import L, T
from jaxosc.transfer.direct.flight import Flown
from jaxosc.transfer.direct.iterate import Attempt
from jaxosc.transfer.direct.throttle import square, throttle
from jaxosc.transfer.indirect.boundary import FIRST_COSTATE, Shot
from jaxosc.transfer.indirect.hamiltonian import OFF, ON
from jaxosc.transfer.indirect.newton import Newton
from jaxosc.transfer.indirect.shooting import TOLERANCE, Extremal, adjoint

_IDLE = 0.03  # of the highest throttle
_SLIGHT = 1e-4  # of all the impulse
_MOST_CHANGES = 8
_VIOLATION = 1e-6
_SEED = 0.02  # the length of a new arc, as a share of the longest burn


def polish(newton: Newton, attempt: Attempt, flown: Flown) -> Extremal | None:
    """The extremal with about the burns of a direct solution, whose flight is `flown`."""
    edges, orders = _arcs(attempt, flown)
    head, lengths = adjoint(attempt), np.diff(edges)
    # The mesh gives the longitude's costate only roughly, but H = 0 on a coast gives it exactly.
    coast = int(np.argmax((orders == OFF) & (lengths > 0)))
    opening = newton.scheduled(head, np.append(lengths[:coast], 1e-9), orders[: coast + 1])
    if opening is not None:
        rates = opening.variations[:, -1]
        head[L] -= opening.steps.hamiltonian[-1] * rates[T] / rates[L]
    shot = newton.scheduled(head, lengths, orders)
    share, cost = _SEED, 0.0
    for _ in range(_MOST_CHANGES):
        if (shot := newton.solve(shot, TOLERANCE, 30, least=0.003)) is None:
            return None
        if violation(shot).max() < _VIOLATION:
            return Extremal(shot, newton.terms)
        # An arc that was dropped again is tried once more, longer.
        share, cost = share * 20 if abs(shot.cost - cost) < 1e-6 * abs(cost) else _SEED, shot.cost
        shot = _with_another_arc(newton, shot, share) if share < 1 else None
    return None


def violation(shot: Shot) -> np.ndarray:
    """At each sample, how far the switching function is on the wrong side, relatively."""
    steps = shot.steps
    wrong = np.where(steps.on[:, None], -steps.switching, steps.switching) * steps.lit[:, None]
    return np.maximum(wrong, 0.0) / np.abs(shot.unknowns[FIRST_COSTATE]).max()


def _arcs(attempt: Attempt, flown: Flown) -> tuple[np.ndarray, np.ndarray]:
    """The arcs' ends in s, and their orders. Each run of intervals with thrust becomes a burn at
    full thrust, with the same impulse and the same centre."""
    knots, profile = _along(flown.states), attempt.profile
    widths, middles = np.diff(knots), (knots[1:] + knots[:-1]) / 2
    sizes = np.sqrt(square(throttle(profile.z, profile.smoothing)[0]))
    # Where the engine may not run, the direct stage has said nothing.
    sizes = np.interp(middles, middles[flown.lit > 0.5], sizes[flown.lit > 0.5])
    running = sizes > min(_IDLE * sizes.max(), 0.3 * sizes @ widths / widths.sum())
    marks = [knots[0]]
    for first, beyond in np.flatnonzero(np.diff(running, prepend=0, append=0)).reshape(-1, 2):
        run = slice(first, beyond)
        length = sizes[run] @ widths[run]
        if length < _SLIGHT * sizes @ widths:
            continue
        begins = (sizes[run] * widths[run]) @ middles[run] / length - length / 2
        strong = 0.5 * sizes[run].max()
        if first == 0 and sizes[0] > strong:
            begins = knots[0]
        if beyond == len(sizes) and sizes[-1] > strong:
            length = knots[-1] - knots[0] if begins == knots[0] else length
            begins = knots[-1] - length
        marks += [begins, begins + length]
    edges = np.clip(np.maximum.accumulate([*marks, knots[-1]]), knots[0], knots[-1])
    edges[np.isclose(edges, knots[-1], rtol=0, atol=1e-12)] = knots[-1]
    return edges, np.resize([OFF, ON], len(edges) - 1)


def _along(states: np.ndarray) -> np.ndarray:
    """s at successive states. It is the longitude, less what a turning plane adds to that."""
    h, k = (states[1:, 3:5] + states[:-1, 3:5]).T / 2
    dh, dk = np.diff(states[:, 3:5], axis=0).T
    added = 2 * (h * dk - k * dh) / (1 + h * h + k * k)
    return np.append(0, np.cumsum(np.diff(states[:, L]) - added))


def _with_another_arc(newton: Newton, shot: Shot, share: float) -> Shot | None:
    """The shot with a short burn, or coast, where the switching function most wants one."""
    edges = np.append(0, np.cumsum(shot.lengths))
    at = _along(shot.steps.states.reshape(-1, 8))[np.argmax(violation(shot))]
    arc = int(np.clip(np.searchsorted(edges, at) - 1, 0, len(shot.orders) - 1))
    burn = shot.lengths[shot.orders == ON].max(initial=1e-6)
    half = share / 2 * min(burn, shot.lengths[arc])
    inner = np.clip([at - half, at + half], edges[arc], edges[arc + 1])
    orders = np.insert(shot.orders, arc + 1, [-shot.orders[arc], shot.orders[arc]])
    lengths = np.diff(np.insert(edges, arc + 1, inner))
    return newton.scheduled(shot.unknowns[: -len(shot.orders)], lengths, orders)
