"""From a refined direct solution to an extremal, with the switching times among the unknowns.

A burn's length then no longer depends on the last digits of the costate. Arcs are added where the
switching function has the wrong sign, and dropped when they shrink to nothing.
"""

import numpy as np

from jaxosc.numerics.intervals import midpoints, runs
from jaxosc.thrust.bounded import square
from jaxosc.transfer.direct.canonical import L, T
from jaxosc.transfer.direct.flight import MeshFlight
from jaxosc.transfer.direct.iterate import Iterate
from jaxosc.transfer.indirect.hamiltonian import OFF, ON
from jaxosc.transfer.indirect.newton import Newton, unknowns_from
from jaxosc.transfer.indirect.settings import INDIRECT
from jaxosc.transfer.indirect.shooting import ShootingIterate


def solve(newton: Newton, direct: Iterate, flown: MeshFlight) -> ShootingIterate | None:
    """The extremal with about the burns of a direct solution, whose flight is `flown`."""
    lengths, head = np.diff(_switches(direct, flown)), unknowns_from(direct)
    modes = np.resize([OFF, ON], len(lengths))
    # The mesh gives the longitude's costate only roughly, but H = 0 on a coast gives it exactly.
    coast = int(np.argmax((modes == OFF) & (lengths > 0)))
    opening = newton.evaluate_arcs(head, np.append(lengths[:coast], 1e-9), modes[: coast + 1])
    if opening is not None:
        rates = opening.variations[:, -1]
        head[L] -= opening.steps.hamiltonian[-1] * rates[T] / rates[L]
    first, budget = newton.evaluate_arcs(head, lengths, modes), newton.budget
    found = _with_structure(newton, first)
    if found is None and first is not None and first.modes[0] == first.modes[-1] == OFF:
        # With time to spare the burns may slide along at no cost. Short of the solution, the
        # Jacobian is only nearly singular in that direction, and Newton's method runs off along it.
        newton.budget, newton.cutoff = budget, INDIRECT.symmetric_cutoff
        found = _with_structure(newton, first)
    return found


def _with_structure(newton: Newton, iterate: ShootingIterate | None) -> ShootingIterate | None:
    """Newton's method, with an arc added wherever one is lacking."""
    share, cost = INDIRECT.new_arc, 0.0
    for _ in range(INDIRECT.most_structure_changes):
        iterate = newton.solve(iterate, least_damping=INDIRECT.structure_damping)
        if iterate is None or iterate.switching_violation().max() < INDIRECT.switching_violation:
            return iterate
        dropped_again = abs(iterate.terminal_cost - cost) < 1e-6 * abs(cost)
        share = share * INDIRECT.new_arc_growth if dropped_again else INDIRECT.new_arc
        cost = iterate.terminal_cost
        iterate = _with_another_arc(newton, iterate, share) if share < 1 else None
    return None


def _switches(direct: Iterate, flown: MeshFlight) -> np.ndarray:
    """The ends in s of coasts and burns in turn. Each run of intervals with thrust becomes a burn
    at full thrust, with the same impulse and the same centre."""
    knots = _independent_variable(flown.states)
    widths, middles, allowed = np.diff(knots), midpoints(knots), flown.open_share > 0.5
    # Where the engine may not run, the direct stage's throttle means nothing.
    throttles = np.interp(middles, middles[allowed], np.sqrt(square(direct.control.u))[allowed])
    of_highest, of_mean = INDIRECT.idle_throttle
    idle = min(of_highest * throttles.max(), of_mean * throttles @ widths / widths.sum())
    ends = [knots[0]]
    for first, beyond in runs(throttles > idle):
        run = slice(first, beyond)
        length = throttles[run] @ widths[run]
        if length < INDIRECT.slight_burn * throttles @ widths:
            continue
        begins = (throttles[run] * widths[run]) @ middles[run] / length - length / 2
        # A burn that is strong at an end of the transfer stays there.
        strong = 0.5 * throttles[run].max()
        if first == 0 and throttles[0] > strong:
            begins = knots[0]
        if beyond == len(throttles) and throttles[-1] > strong:
            length = knots[-1] - knots[0] if begins == knots[0] else length
            begins = knots[-1] - length
        ends += [begins, begins + length]
    switches = np.clip(np.maximum.accumulate([*ends, knots[-1]]), knots[0], knots[-1])
    switches[np.isclose(switches, knots[-1], rtol=0, atol=1e-12)] = knots[-1]
    return switches


def _independent_variable(states: np.ndarray) -> np.ndarray:
    """s at successive states. It is the longitude, less what a turning plane adds to that."""
    (h, k), (dh, dk) = midpoints(states[:, 3:5]).T, np.diff(states[:, 3:5], axis=0).T
    added = 2 * (h * dk - k * dh) / (1 + h * h + k * k)
    return np.append(0, np.cumsum(np.diff(states[:, L]) - added))


def _with_another_arc(
    newton: Newton, iterate: ShootingIterate, share: float
) -> ShootingIterate | None:
    """Insert a short burn or coast where the switching function is most violated."""
    lengths, modes = iterate.lengths, iterate.modes
    edges = np.append(0, np.cumsum(lengths))
    samples = _independent_variable(iterate.steps.states.reshape(-1, 8))
    at = samples[np.argmax(iterate.switching_violation())]
    arc = int(np.clip(np.searchsorted(edges, at) - 1, 0, len(modes) - 1))
    half = share / 2 * min(lengths[modes == ON].max(initial=1e-6), lengths[arc])
    inner = np.clip([at - half, at + half], edges[arc], edges[arc + 1])
    more = np.insert(modes, arc + 1, [-modes[arc], modes[arc]])
    head = iterate.unknowns[: -len(modes)]
    return newton.evaluate_arcs(head, np.diff(np.insert(edges, arc + 1, inner)), more)
