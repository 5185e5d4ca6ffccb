"""Gauss collocation in all the intervals of a window at once, by Picard iteration.

An interval is linear in the true longitude, but its ends are given in time. So its width is one
more unknown, which each sweep corrects by Newton's method. Arrays are (node, interval): a CPU's
vector registers run along the last axis.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.module import changed
from jaxosc.base.smooth import stop_gradient, wrap
from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.batching import any_in_batch, select
from jaxosc.compiler.once import rows_of
from jaxosc.compiler.products import apply_matrix
from jaxosc.dynamics.equinoctial import EquinoctialInLongitude, SlowElements
from jaxosc.dynamics.formulation import Diagnostics, Variables
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.gauss_legendre import Rule, gauss_legendre, gauss_lobatto
from jaxosc.propagation.problem import Problem
from jaxosc.propagation.windows.arcs import (
    CORNER,
    END,
    KNOT,
    LIMIT,
    UNUSED,
    Label,
    exhaust_speed,
    limit_of,
)
from jaxosc.propagation.windows.layout import Mesh, sum_earlier
from jaxosc.thrust.profile import Ramp
from jaxosc.thrust.thrust import Thrust, headroom

ELEMENTS = EquinoctialInLongitude()

_NODES = 6
_GAUSS, _LOBATTO = gauss_legendre(_NODES), gauss_lobatto(_NODES + 1)
_MOST_SWEEPS = 20
_SHARE = (
    0.1  # of the tolerance, for an error that every interval makes: a revolution has six or more
)

_DRIFT = SlowElements(10.0, 10.0, 10.0, 10.0, 10.0, t=1.0)
"""Weights in the test of convergence. A change of the orbit moves all later intervals' times."""


class Boundary(NamedTuple):
    """The spacecraft between two windows. `burnt` is the propellant so far: kept apart from the
    mass, it has all its digits."""

    elements: SlowElements
    longitude: Scalar
    mass: Scalar
    burnt: Scalar


class Unknowns(NamedTuple):
    """The terms of each interval's quadrature, which are the rates at its nodes times their
    weights; and the intervals' widths in the true longitude."""

    terms: Variables
    widths: Float[Array, " intervals"]


class Window(NamedTuple):
    """All that is known of a window before it is swept.

    Attributes:
        spacecraft: with each interval's piece of the profile.
        times, masses: at each interval's start. The mass does not depend on the orbit.
        seconds, burnt: each interval's duration, and its propellant.
    """

    spacecraft: Spacecraft
    start: Boundary
    times: Array
    masses: Array
    seconds: Array
    burnt: Array


class Checks(NamedTuple):
    """For each interval: its local error, and the largest of two of the `Diagnostics`."""

    error: Array
    perturbation2: Array
    proximity: Array


def window_on(problem: Problem, mesh: Mesh, start: Boundary) -> Window:
    (piece, saturated, kind), limit = Label.of(mesh.labels), limit_of(problem)
    assert problem.profile is not None
    ramps, knots = problem.profile.piece(piece), problem.profile.knots
    knot = rows_of(knots, jnp.clip(piece - (problem.direction < 0), 0, len(knots) - 1))
    ends = jnp.where(kind == KNOT, knot, mesh.ends + _shifts(ramps, mesh.ends, kind, limit))
    ends = jnp.where(kind == END, problem.duration, ends)
    times = jnp.concatenate([start.elements.t[None], ends[:-1]])
    seconds = jnp.where(kind == UNUSED, 0.0, ends - times)
    newtons = jnp.where(saturated, limit, ramps.mean_size(times, ends))
    burnt = newtons * seconds * (1e-3 / exhaust_speed(problem))
    spacecraft = changed(problem.spacecraft, thrust=ramps, saturated=saturated)
    return Window(spacecraft, start, times, start.mass - sum_earlier(burnt), seconds, burnt)


def _shifts(ramps: Ramp, ends: Array, kind: Array, limit: Scalar) -> Array:
    """Zero, with the derivatives of a corner's place or of a crossing of the limit. The thrust is
    continuous there, so only second derivatives of the flight need them."""
    asked, slope = ramps.at(ends), Vector(*ramps.slope)
    growth = Vector(*asked).dot(slope)
    gap = jnp.where(kind == LIMIT, 0.5 * headroom(asked, limit), -growth)
    rate = stop_gradient(jnp.where(kind == LIMIT, growth, slope.dot(slope)))
    moves = ((kind == LIMIT) | (kind == CORNER)) & (rate != 0)
    return (gap - stop_gradient(gap)) / jnp.where(moves, rate, jnp.inf)


def error_scale(window: Window) -> Variables:
    elements, longitude, mass, _ = window.start
    return Variables(ELEMENTS.error_scale(window.spacecraft, longitude, elements), mass, None)


def sweep(window: Window, x: Unknowns) -> Unknowns:
    states, widths = _states(window, x, _GAUSS)
    # The adjoint computes the rates again, which is quicker than reading all that it needs of them.
    terms = jax.checkpoint(lambda y: _at_nodes(window, y, _GAUSS)[0], prevent_cse=False)
    return Unknowns(terms(states), widths)


def solve(window: Window, widths: Array, tolerance: Scalar) -> tuple[Unknowns, Array]:
    """Sweep, from a guess at the `widths`, until every interval has converged or too often. Also
    says which intervals have.

    No interval depends on a later one, so the first ones may converge though the rest diverge.
    """
    scale = error_scale(window).orbit

    def iterate(carry: tuple) -> tuple:
        count, old, converged, done = carry
        new = sweep(window, old)
        moves = zip(new.terms.orbit, old.terms.orbit, _DRIFT, scale, strict=True)
        moved = functools.reduce(jnp.add, (jnp.abs(a - b) * (w / size) for a, b, w, size in moves))
        change = moved.sum(axis=0) * jnp.abs(old.widths) + jnp.abs(new.widths - old.widths)
        converged = done | (change <= tolerance)
        # A row that is done stays as it is, so that it does not depend on the others of a batch.
        return count + 1, select(done, old, new), converged, converged.all()

    # The first guess is constant elements, and time at an even pace in each interval.
    pace = jnp.where(widths * window.seconds > 0, window.seconds / widths, scale.t)
    terms = _GAUSS.weights[:, None] * pace[None]
    zeros = jnp.zeros_like(terms)
    guess = Unknowns(Variables(SlowElements._make([*[zeros] * 5, terms]), zeros, None), widths)
    _, x, converged, _ = jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_SWEEPS) & any_in_batch(~carry[3]),
        iterate,
        (0, guess, jnp.zeros(len(widths), bool), False),
    )
    return x, converged


def check(window: Window, x: Unknowns) -> Checks:
    """The local error is the integral of the collocation polynomial's defect. The Gauss–Lobatto
    rule of the same order finds twice that, as its own error is about as large and of the other
    sign."""
    terms, diagnostics = _at_nodes(window, _states(window, x, _LOBATTO)[0], _LOBATTO)
    widths, perturbation2 = jnp.abs(x.widths), diagnostics.perturbation2.max(axis=0)
    pairs = zip(terms.orbit, x.terms.orbit, error_scale(window).orbit, strict=True)
    defects = (
        jnp.abs(a.sum(axis=0) - b.sum(axis=0)) * (0.5 / (_SHARE * size)) for a, b, size in pairs
    )
    error = functools.reduce(jnp.maximum, defects) * widths
    # The mass at the nodes is a polynomial's, whose error scales the thrust's share of the rates.
    miss = jnp.abs((window.burnt + x.widths * x.terms.mass.sum(axis=0)) / window.masses)
    error += miss * 0.5 * jnp.sqrt(perturbation2) * widths
    return Checks(error, perturbation2, diagnostics.proximity.max(axis=0))


def end_of(window: Window, x: Unknowns, kept: Scalar) -> Boundary:
    """The end of the first intervals, which are `kept`."""
    changes = _changes(window, x)[0]._replace(t=window.seconds)
    rows = jnp.stack([jnp.where(kept, row, 0.0) for row in (*changes, x.widths, window.burnt)])
    *slow, turned, burnt = jnp.unstack(rows.sum(axis=1))
    start = window.start
    elements = jax.tree.map(jnp.add, start.elements, SlowElements(*slow))
    return Boundary(elements, start.longitude + turned, start.mass - burnt, start.burnt + burnt)


def _changes(window: Window, x: Unknowns) -> tuple[SlowElements, Array]:
    """Those of the elements in each interval, with in place of the time by how long it ends too
    soon; and the width that takes the interval's time at its present pace.

    The thrust acts for a given time, so the elements converge sooner on the widths that take that
    time. In the end these are the unknown ones.
    """
    *means, pace = (terms.sum(axis=0) for terms in x.terms.orbit)
    by_time, early = window.seconds / pace, window.seconds - x.widths * pace
    return SlowElements._make([*(by_time * k for k in means), early]), by_time


def _states(window: Window, x: Unknowns, rule: Rule) -> tuple[tuple[Array, Variables], Array]:
    """The true longitude and the variables at the rule's nodes, and the corrected widths."""
    (changes, by_time), start = _changes(window, x), window.start
    # Later intervals may have diverged, and a product with zero would spread their NaN.
    finite = jnp.isfinite(functools.reduce(jnp.add, changes))
    rows = jnp.stack([jnp.where(finite, row, 0.0) for row in (*changes, x.widths)])
    *sums, lag, turned = jnp.unstack(sum_earlier(rows))
    # Newton's slopes are those at the outer nodes. They do not bear on where it converges.
    first, last = (_GAUSS.weights[n] / stop_gradient(x.terms.orbit.t)[n] for n in (0, -1))
    widths = x.widths + (lag + changes.t) * last - lag * first
    longitude = wrap(start.longitude) + turned + lag * first
    elements = SlowElements._make([*map(jnp.add, start.elements, sums), window.times])
    matrix = _GAUSS.integrals_to(rule.nodes) / _GAUSS.weights
    variables = jax.tree.map(
        lambda y, terms: y[None] + by_time[None] * apply_matrix(matrix, terms),
        Variables(elements, window.masses, None),
        x.terms,
    )
    return (longitude[None] + rule.nodes[:, None] * widths[None], variables), widths


def _at_nodes(window: Window, states: tuple, rule: Rule) -> tuple[Variables, Diagnostics]:
    """The rates times the rule's weights."""
    spacecraft = window.spacecraft

    def one(ramp: Thrust | None, saturated: Scalar, s: Scalar, y: Variables) -> tuple:
        acting = changed(spacecraft, thrust=ramp, saturated=saturated)
        return ELEMENTS.vector_field(acting, s, ELEMENTS.precompute(s), y, y.mass)

    across = functools.partial(jax.vmap(one), spacecraft.thrust, spacecraft.saturated)
    rates, diagnostics = jax.vmap(across)(*states)
    return jax.tree.map(lambda k: rule.weights[:, None] * k, rates), diagnostics
