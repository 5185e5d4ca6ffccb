"""The averaged Hamiltonian with the optimal thrust put in, and its Legendre transform.

At each node of a revolution the thrust points along Lawden's primer vector, and is on where the
switching function is positive. The corners of that law are rounded off by a `smoothing`.

The mean rates that thrust can give over a revolution form a convex set. So the costate that yields
a wanted rate maximises a concave function, whose maximum is the Lagrangian: the running cost of a
path with that rate. A rate out of reach is met in part, and the defect is penalised as in an
augmented Lagrangian. The variables are those of `model`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.compiler.once import once
from jaxosc.dynamics.averaging.elements import Mean, precession, rotated
from jaxosc.dynamics.spacecraft import Spacecraft, Trig
from jaxosc.gauss.equinoctial import rates
from jaxosc.orbit.elements import Equinoctial
from jaxosc.transfer.averaged.model import (
    APSE,
    CONTROLLED,
    DELTA_V,
    ELEMENTS,
    LOG_DURATION,
    Scales,
    engine_of,
    has_shadows,
    mean_at,
    on_precessing_axes,
)
from jaxosc.transfer.averaged.settings import AVERAGED


class Nodes(NamedTuple):
    """The terms of the Hamiltonian over one revolution. Rates are per unit fraction.

    Attributes:
        drift: the rates with no thrust, from the precession of the axes and the mean motion.
        gauss: the `gauss_matrix` at each node, or its product with a `ThrustModel`'s four rows.
        weight: the rate of Δv that each node gives at full throttle; none in shadow.
        mean_motion: rad/s.
    """

    drift: Float[Array, "9"]
    gauss: Float[Array, "rows 5 nodes"]
    weight: Float[Array, " nodes"]
    mean_motion: Scalar


def gauss_matrix(mu: Scalar, scales: Scales, point: Array, mean: Mean, trig: Trig) -> Array:
    """(3, 5, ...) Gauss's equations at a true longitude: the change of the scaled elements per
    unit of scaled Δv along S, T and W."""
    p, f, g = mean.p(mu), mean.f, mean.g
    rows = []
    for axis in np.eye(3).tolist():
        rate = rates(mu, Equinoctial(p, f, g, mean.h, mean.k, 0.0), STW(*axis), trig)
        size = -0.5 * rate.p / p - (f * rate.f + g * rate.g) / (1 - f * f - g * g)
        rows.append(on_precessing_axes(scales, point, [size, *rate[1:5]]))
    return jnp.stack(rows) * scales.unit[DELTA_V]


NODE_SPACING = 2 * np.pi / AVERAGED.nodes
NODE_ANGLES = NODE_SPACING * (np.arange(AVERAGED.nodes) + 0.3)  # from the axis of the apse


def revolution(scales: Scales, point: Array, mean: Mean) -> tuple[Trig, Array]:
    """The sine and cosine of the true longitude at the nodes, and r/a, which weighs them by time.

    They are evenly spaced in eccentric longitude, off the apsides, and turn with the apse. The
    panels of `dynamics.averaging` would not do: those end on the thrust's switches, which move
    with every trial costate, while these nodes serve all the trials.
    """
    f, g, beta, grid = mean.f, mean.g, jnp.sqrt(1 - mean.f**2 - mean.g**2), NODE_ANGLES
    cos, sin = rotated(np.cos(grid), np.sin(grid), once(sincos(scales.unit[APSE] * point[APSE])))
    radius, across = 1 - f * cos - g * sin, (f * sin - g * cos) / (1 + beta)
    return ((sin - g - f * across) / radius, (cos - f + g * across) / radius), radius


def _nodes(
    spacecraft: Spacecraft, scales: Scales, point: Array, fraction: Scalar, width: Scalar
) -> Nodes:
    """The nodes of an interval of `width` about `fraction`."""
    mean, t = once(mean_at(spacecraft, scales, point, fraction))
    mu, duration = spacecraft.body.mu, scales.duration * jnp.exp(point[LOG_DURATION])
    f, g, (trig, radius) = mean.f, mean.g, revolution(scales, point, mean)
    state = spacecraft.state(Equinoctial(mean.p(mu), *mean[1:6]), mean.mass)
    full = engine_of(spacecraft).command(STW(0.0, 1.0, 0.0), 1.0, state)
    acceleration = spacecraft.propulsion(t, state, full)[0][1]  # the same anywhere, along any axis
    weight = radius * (acceleration * duration / scales.unit[DELTA_V] / AVERAGED.nodes)
    if has_shadows(spacecraft):
        sunlit = jax.vmap(lambda *node: _sunlit(spacecraft, t, mean, *node))
        weight *= sunlit(trig, NODE_SPACING * jnp.sqrt(1 - f**2 - g**2) / radius)
    if spacecraft.coasts is not None:
        blur = AVERAGED.blur * width * duration
        begun, ended = _smooth_step((t - jnp.transpose(spacecraft.coasts)) / blur)
        weight *= jnp.maximum(1 - (begun - ended).sum(), 0.0)
    axes = precession(mu, scales.oblateness, mean.n, f * f + g * g, mean.h**2 + mean.k**2)
    phase = scales.phased * (mean.n - jnp.exp(3 * scales.origin[0]))
    drift = jnp.append(jnp.zeros(CONTROLLED), jnp.stack([*axes, phase])) * duration / scales.unit
    return Nodes(drift, gauss_matrix(mu, scales, point, mean, trig), weight, mean.n)


def _sunlit(spacecraft: Spacecraft, t: Scalar, mean: Mean, trig: Trig, spacing: Scalar) -> Scalar:
    """From 0 in shadow to 1 in sunlight, with the edge blurred over three nodes.

    The average then follows the edge as it moves, and stays smooth at the start of an eclipse
    season, where the true one has a square root.
    """
    body = spacecraft.body
    elements = Equinoctial(mean.p(body.mu), *mean[1:5], jnp.arctan2(*trig))
    state = spacecraft.state(elements, mean.mass, trig)
    blur = AVERAGED.blur * spacing * jnp.maximum(body.radius / state.radius, 0.02)
    gates = spacecraft.gates(t, state, commanded=True)
    return jnp.stack([_smooth_step(gate / blur) for gate in gates]).prod()


def _smooth_step(x: Array) -> Array:
    x = jnp.clip(x, -1.0, 1.0)
    return 0.5 + x * (15 + x * x * (3 * x * x - 10)) / 16


class _Thrust(NamedTuple):
    """The optimal thrust at each node."""

    primer: Array
    size: Array  # of the primer
    hamiltonian: Array  # per unit of the node's weight
    throttle: Array
    steepness: Array  # the throttle's derivative in the switching function


def _optimal_thrust(gauss: Array, costate: Array, smoothing: Scalar, *floor: Array) -> _Thrust:
    primer = (gauss * costate[:ELEMENTS, None]).sum(axis=1)
    primer, shift = (primer, None) if len(gauss) == 3 else (primer[:3], primer[3])
    size = jnp.sqrt((primer**2).sum(axis=0) + smoothing**2)
    switching = (size if shift is None else size + shift) + costate[DELTA_V]
    root = jnp.sqrt(switching**2 + smoothing**2)
    positive_part = (switching + root) / 2
    throttle, steepness = positive_part / root, smoothing**2 / (2 * root**3)
    for least in floor:  # of the throttle
        positive_part += least * (switching - positive_part)
        throttle, steepness = throttle + least * (1 - throttle), steepness * (1 - least)
    return _Thrust(primer, size, positive_part, throttle, steepness)


def hamiltonian_gradients(
    fixed: tuple[Spacecraft, Scales],
    smoothing: Array,
    points: Array,
    costates: Array,
    mesh: Array,
    *model: Array,
) -> tuple[Array, ...]:
    """For each interval: the Hamiltonian's gradient in the point and the costate, and its `Nodes`.

    `mesh` holds each interval's middle and width, as fractions of the duration. `model` is the
    `terms` of a `ThrustModel`, if there is one.
    """

    def hamiltonian(point: Array, costate: Array, interval: Array, *model: Array) -> tuple:
        nodes = _nodes(*fixed, point, *interval)
        if model:
            s, t, w = (model[0][:, n, None] * nodes.gauss[n] for n in range(3))
            nodes = nodes._replace(gauss=s + t + w, weight=nodes.weight * model[1])
        thrust = _optimal_thrust(nodes.gauss, costate, smoothing, *model[2:])
        return (costate * nodes.drift).sum() + (nodes.weight * thrust.hamiltonian).sum(), nodes

    gradient = jax.vmap(jax.grad(hamiltonian, argnums=(0, 1), has_aux=True))
    (by_point, by_costate), nodes = gradient(points, costates, mesh, *model)
    return by_point, by_costate, *nodes


class _Iterate(NamedTuple):
    """A costate, with the Newton step from it and the `slope` of the value along that."""

    value: Scalar
    costate: Scalar
    hessian: Scalar
    delta_v: Scalar
    step: Scalar
    slope: Scalar


def lagrangians(fixed: tuple[Array, Array], *intervals: Array) -> tuple[Array, ...]:
    """For each interval: the Lagrangian, the costate, the Hamiltonian's Hessian in that, and the
    burn share, which is the part of the available Δv that is spent.

    Args:
        fixed: the smoothing and the penalty parameter; a defect c costs c² / (2 penalty).
        intervals: the rate wanted of the thrust, `Nodes.gauss`, `Nodes.weight`, the augmented
            Lagrangian's estimate of the costate, a first guess of the costate, and any
            `ThrustModel.floor`.
    """
    return jax.vmap(lambda *one: _lagrangian(*fixed, *one))(*intervals)


def _lagrangian(
    smoothing: Array,
    penalty: Array,
    wanted: Array,
    gauss: Array,
    weight: Array,
    estimate: Array,
    guess: Array,
    *floor: Array,
) -> tuple[Array, ...]:
    """Newton's method with backtracking. The first trial is the guess itself, so that the value
    and its closed-form derivatives are compiled only once."""

    def evaluate(costate: Array) -> _Iterate:
        best = _optimal_thrust(gauss, costate, smoothing, *floor)
        direction = (best.primer / best.size)[:, None]
        along = (gauss[:3] * direction).sum(axis=0)
        rate = jnp.vstack([along if len(gauss) == 3 else along + gauss[3], jnp.ones_like(weight)])
        spent, away = weight * best.throttle, costate - estimate[:CONTROLLED]
        value = costate @ wanted[:CONTROLLED] - weight @ best.hamiltonian
        value -= penalty / 2 * away @ away
        gradient = wanted[:CONTROLLED] - rate @ spent - penalty * away
        # A change of the costate moves the throttle, and turns the thrust across the primer.
        across = gauss[:3] - along * direction / (1 + smoothing / best.size)
        turning = jnp.einsum("aim,ajm->ij", across * (spent / best.size), across)
        hessian = ((rate * weight * best.steepness) @ rate.T).at[:ELEMENTS, :ELEMENTS].add(turning)
        factor = jnp.linalg.cholesky(hessian + penalty * jnp.eye(CONTROLLED))
        step = jax.scipy.linalg.cho_solve((factor, True), gradient)
        return _Iterate(value, costate, hessian, spent.sum(), step, step @ gradient)

    def unsettled(carry: tuple[_Iterate, Array, Scalar]) -> Array:
        now, length, trials = carry
        gains = length * now.slope > AVERAGED.costate_tolerance * (1 + jnp.abs(now.value))
        return (gains & (trials < AVERAGED.most_costate_trials)) | (trials == 0)

    def improve(carry: tuple[_Iterate, Array, Scalar]) -> tuple[_Iterate, Array, Scalar]:
        now, length, trials = carry
        trial, whole = (evaluate(now.costate + length * now.step), jnp.linalg.norm(now.step))
        better = trial.value >= now.value + 0.1 * length * now.slope  # Armijo's condition
        now = jax.tree.map(lambda a, b: jnp.where(better, a, b), trial, now)
        # After a success, the next step may go four times as far as this one went.
        longer = jnp.minimum(4 * (length * whole) / jnp.linalg.norm(now.step), 1)
        return (now, jnp.where(trials == 0, 1.0, jnp.where(better, longer, length / 4)), trials + 1)

    first = _Iterate(
        -jnp.inf, guess[:CONTROLLED], jnp.eye(CONTROLLED), 0.0, jnp.zeros(CONTROLLED), 1.0
    )
    first = jax.tree.map(lambda x: jnp.asarray(x, dtype=weight.dtype), first)
    found = jax.lax.while_loop(unsettled, improve, (first, jnp.ones_like(first.slope), 0))[0]
    # Thrust cannot move the other variables, so all that is wanted of them is a defect.
    defect = wanted[CONTROLLED:]
    value = found.value + defect @ (estimate[CONTROLLED:] + defect / (2 * penalty))
    costate = jnp.append(found.costate, estimate[CONTROLLED:] + defect / penalty)
    return value, costate, found.hessian, found.delta_v / jnp.maximum(weight.sum(), 1e-300)
