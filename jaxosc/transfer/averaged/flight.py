"""The osculating flight of a thrust table, and the sensitivity of its end to every row.

The rows stand at given true longitudes, and the thrust is linear in *time* between them, so what
is flown here is the table exactly as it is written. A state is p, f, g, h, k, time and mass.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import legendre

from jaxosc.base.smooth import safe_sqrt, sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.compiler.compiling import bind
from jaxosc.compiler.once import once
from jaxosc.forces import force
from jaxosc.gauss.equinoctial import rates
from jaxosc.numerics.padding import in_chunks, padded
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State
from jaxosc.transfer.averaged.model import Craft

TIME, MASS = 5, 6

_BLOCK = 64  # rows that are iterated together: about a revolution at most
_CHUNK = 32 * _BLOCK
_MOST_SWEEPS = 40
_GRAZING = 0.01  # a gate's slope, per radian, below which its edge no longer moves linearly


def _rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes on [0, 1], and the map from values there to integrals up to each, and to 1."""
    x = legendre.leggauss(count)[0]
    integrals = legendre.legval(np.append(x, 1), legendre.legint(np.eye(count), lbnd=-1)).T
    return (x + 1) / 2, integrals @ np.linalg.inv(legendre.legvander(x, count - 1)) / 2


_PLACES, _INTEGRALS = _rule(4)


class Track(NamedTuple):
    """A flight at its rows. Two rows at one longitude mark a jump of the thrust."""

    longitudes: np.ndarray
    throttle: np.ndarray
    """(n, 3) S, T, W as shares of the engine's thrust."""
    states: np.ndarray

    def at(self, longitudes: np.ndarray) -> np.ndarray:
        """The states, by straight lines between the rows."""
        known = self.longitudes
        row = np.clip(np.searchsorted(known, longitudes, side="right") - 1, 0, len(known) - 2)
        share = (longitudes - known[row]) / np.maximum(known[row + 1] - known[row], 1e-300)
        change = self.states[row + 1] - self.states[row]
        return self.states[row] + np.clip(share, 0, 1)[:, None] * change

    def time(self, longitudes: np.ndarray) -> np.ndarray:
        return np.interp(longitudes, self.longitudes, self.states[:, TIME])

    def longitude(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.states[:, TIME], self.longitudes)


def _state(craft: Craft, y: Array, longitude: Scalar, trig: tuple) -> State:
    return craft.state(Equinoctial._make([*y[:TIME], longitude]), y[MASS], trig)


def _rates(craft: Craft, y: Array, longitude: Scalar, trig: tuple, command: Array) -> Array:
    """The state's rates per radian; `command` is the throttle's S, T, W and its size."""
    state, natural = _state(craft, y, longitude, trig), craft.natural
    push = STW(*command[:3]).times(craft.thrust / y[MASS])
    total = push.plus(force.acceleration(natural.forces, y[TIME], state))
    *rate, pace = rates(natural.body.mu, state.elements, total, trig)
    return jnp.stack([*rate, 1.0, -command[3] * craft.thrust / craft.exhaust]) * (1 / pace)


def _gate(craft: Craft, y: Array, longitude: Scalar) -> Scalar:
    state = _state(craft, y, longitude, sincos(longitude))
    return jnp.stack(force.gates(craft.shadows, y[TIME], state)).min()


def _gates(craft: Craft, states: Array, longitudes: Array) -> tuple[Array]:
    return (jax.vmap(functools.partial(_gate, craft))(states, longitudes),)


def light(craft: Craft, track: Track, longitudes: np.ndarray) -> np.ndarray:
    """A smooth function along the track that is negative where the engine may not run."""
    gates = bind(_gates, craft.unperturbed())
    return in_chunks(gates, _CHUNK, track.at(longitudes), longitudes)[0]


def _advance(craft: Craft, first: Array, segments: Array) -> Array:
    """Fly a chunk of segments, by Gauss collocation and Picard's iteration on blocks of them."""
    each = functools.partial(_rates, craft)
    evaluate = jax.vmap(each, in_axes=(1, 0, 0, 1), out_axes=1)
    earlier = np.tri(_BLOCK, k=-1).T

    def block(y: Array, rows: Array) -> tuple[Array, Array]:
        begin, width, before, after, size = rows[0], rows[1], rows[2:5], rows[5:8], rows[8]
        longitudes = (begin + _PLACES[:, None] * width).ravel()
        trig = once(sincos(longitudes))

        def sweep(carry: tuple) -> tuple:
            inner, ends, (share, dwell), _, count = carry
            stw = before[:, None] + share * (after - before)[:, None]
            # The mass falls by the exact mean of the thrust's size, which has a kink at a reversal.
            command = jnp.concatenate([stw, jnp.broadcast_to(size, share.shape)[None]])
            sizes = safe_sqrt((stw**2).sum(axis=0))
            command = command.at[3].add(sizes - (dwell * sizes).sum(axis=0))
            rate = evaluate(y[:, None] + inner, longitudes, trig, command.reshape(4, -1))
            rate = rate.reshape(len(y), 1, -1, _BLOCK)
            parts = (rate * _INTEGRALS[..., None]).sum(axis=2)
            dwell = rate[TIME, 0] * _INTEGRALS[-1][:, None]
            clock = (parts[TIME, :-1] / parts[TIME, -1], dwell / parts[TIME, -1])
            parts = parts * width
            moved = parts + (parts[:, -1] @ earlier)[:, None]
            scale = jnp.stack([y[0], 1, 1, 1, 1, moved[TIME, -1, -1] + 1, y[MASS]])
            change = (jnp.abs(moved[:, -1] - ends) / scale[:, None]).max()
            return moved[:, :-1].reshape(len(y), -1), moved[:, -1], clock, change, count + 1

        def unsettled(carry: tuple) -> Array:
            return (carry[3] > 1e-12) & (carry[4] < _MOST_SWEEPS)

        even = jnp.broadcast_to(_PLACES[:, None], (len(_PLACES), _BLOCK))
        clock = (even, jnp.broadcast_to(_INTEGRALS[-1][:, None], even.shape))
        guess = (jnp.zeros((len(y), even.size)), jnp.zeros((len(y), _BLOCK)), clock, jnp.inf, 0)
        _, ends, _, change, _ = jax.lax.while_loop(unsettled, sweep, guess)
        ends = jnp.where(change < 1e-9, y[:, None] + ends, jnp.nan)
        return ends[:, -1], ends.T

    blocks = segments.reshape(-1, _BLOCK, segments.shape[1]).mT
    return jax.lax.scan(block, first, blocks)[1].reshape(-1, len(first))


def fly(craft: Craft, first: np.ndarray, longitudes: np.ndarray, throttle: np.ndarray) -> Track:
    """The flight from the state `first`. It is cut short where the equations fail."""
    before, after = throttle[:-1], throttle[1:]
    columns = [longitudes[:-1], np.diff(longitudes), before, after, _mean_size(before, after)]
    segments = np.column_stack(columns)
    states, advance = [first[None]], bind(_advance, craft)
    for begin in range(0, len(segments), _CHUNK):
        chunk = segments[begin : begin + _CHUNK]
        chunk = np.pad(chunk, ((0, _CHUNK - len(chunk)), (0, 0)))
        states.append(advance(states[-1][-1], chunk))
    flown = np.concatenate(states)[: len(longitudes)]
    sound = np.isfinite(flown).all(axis=1) & (np.hypot(flown[:, 1], flown[:, 2]) < 1)
    count = len(flown) if sound.all() else int(np.argmin(sound))
    return Track(longitudes[:count], throttle[:count], flown[:count])


def _mean_size(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The mean length of a vector that goes straight from `before` to `after`."""
    change = after - before
    sizes = [np.linalg.norm(before + place * change, axis=1) for place in _PLACES]
    mean = _INTEGRALS[-1] @ sizes
    span = np.linalg.norm(change, axis=1)
    sharp = span > 0.2 * mean
    span, along = span[sharp], (before * change).sum(axis=1)[sharp] / span[sharp]
    apart = np.maximum((before[sharp] ** 2).sum(axis=1) - along**2, 1e-30)
    x = np.stack([along, along + span])
    area = x * np.sqrt(x * x + apart) + apart * np.arcsinh(x / np.sqrt(apart))
    mean[sharp] = (area[1] - area[0]) / (2 * span)
    return mean


def _look_back(
    craft: Craft, last: Array, longitudes: Array, commands: Array, states: Array, pinned: Array
) -> tuple[Array, Array]:
    def expand(y: Array, longitude: Scalar, command: Array) -> tuple[Array, ...]:
        trig = once(sincos(longitude))
        rate, along = jax.linearize(lambda y: _rates(craft, y, longitude, trig, command), y)
        by_command = jax.jacfwd(lambda u: _rates(craft.bare(), y, longitude, trig, u))(command)
        edge = jnp.zeros_like(y)
        if craft.shadows:
            by_state, slope = jax.grad(_gate, argnums=(1, 2))(craft, y, longitude)
            slope += (by_state * rate).sum()
            edge = -by_state * slope / (slope**2 + _GRAZING**2)
        return rate, jax.vmap(along, out_axes=1)(jnp.eye(len(y))), by_command, edge

    rate, by_state, by_command, edge = jax.vmap(expand)(states, longitudes, commands)
    halves = jnp.diff(longitudes)[:, None, None] / 2
    # The edge of a shadow moves with the state, and trades the rates on its two sides.
    jumps = pinned[:-1, None, None] * (rate[:-1] - rate[1:])[:, :, None] * edge[:-1, None]

    def product(a: Array, b: Array) -> Array:
        return (a[..., None] * b[..., None, :, :]).sum(axis=-2)

    def back(later: Array, segment: tuple) -> tuple[Array, Array]:
        before, after, jump = segment
        slope = product(later, after)
        now = later + slope + product(later + 2 * slope, before) + product(later, jump)
        return now, now

    segments = (by_state[:-1] * halves, by_state[1:] * halves, jumps)
    transition = jnp.concatenate([jax.lax.scan(back, last, segments, reverse=True)[1], last[None]])
    return transition, product(transition, by_command)


def sensitivities(craft: Craft, track: Track, pinned: np.ndarray, end: int) -> np.ndarray:
    """(n, 7, 4): how the state at row `end` answers a command held for a radian at each row.

    `pinned` marks the first row of each jump that lies on the edge of a shadow.
    """
    commands = np.column_stack([track.throttle, np.linalg.norm(track.throttle, axis=1)])
    arrays = (track.longitudes, commands, track.states, pinned.astype(float))
    answers = np.empty((len(commands), 7, 4))
    look_back = bind(_look_back, craft)
    later = at_end = np.eye(7)
    for begin in reversed(range(0, len(commands) - 1, _CHUNK)):
        rows = slice(begin, begin + _CHUNK + 1)
        chunk = (padded(array[rows], _CHUNK + 1) for array in arrays)
        transition, answer = look_back(later, *chunk)
        answers[rows], later = answer[: len(commands[rows])], transition[0]
        if begin <= end <= begin + _CHUNK:
            at_end = transition[end - begin]
    return np.linalg.inv(at_end) @ answers
