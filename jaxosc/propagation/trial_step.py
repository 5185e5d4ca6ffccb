"""A trial step: one call of a diffrax solver, before error control accepts or rejects it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxosc.base.module import changed, core_ndims
from jaxosc.base.smooth import stop_gradient
from jaxosc.base.vector import Scalar
from jaxosc.dynamics.equinoctial import EquinoctialInLongitude, elapsed
from jaxosc.dynamics.formulation import Diagnostics, Formulation, Variables
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces import force
from jaxosc.numerics.collocation import MOST_NODES, Collocation, NodeTerm
from jaxosc.propagation.problem import Point, Problem

Interpolant = Callable[[Scalar], Variables]
"""The dense output of a step, as a function of the fraction of that step."""

_INTERPOLATION_LOSS = 1e3  # dense output's error over end's, assumed unless it is `Collocation`
_JUST_INSIDE = np.array([1e-9, 1 - 1e-9])  # the fractions at which the rates are checked for a jump
_LEAST_RESIDUAL = 250  # of the Picard iteration, in machine epsilons

# A profile over time feeds the time back into the elements. The iteration then gains only every
# other turn, and its ratio of changes promises too much.
_FEEDBACK_SHARE = 0.05

# In mixed precision the time is computed again afterward, so the Picard iteration tests it loosely.
# The elements then set the residual, and need a tighter one than `Formulation.picard_tolerance`.
_MIXED_TIME_SLACK, _MIXED_PICARD_TOLERANCE = 1e4, 2.0


class TrialStep(NamedTuple):
    """A step of signed `length` from `start`. Errors are in units of the tolerance.

    Attributes:
        spacecraft: with the engine's state and the profile's piece held fixed through the step.
        error: the local error at the end.
        interior_error: that of the dense output.
        jump_error: None, or what an undeclared jump in the rates could add before the first
            collocation node and after the last.
        slopes: the rates at those nodes; None for another solver.
        order: that of the error estimate.
        interpolant: makes the dense output. Most steps need none, so it is called in a branch.
        extent: None, or the fraction above 1 up to which the dense output is extrapolated.
    """

    problem: Problem
    formulation: Formulation
    spacecraft: Spacecraft
    start: Point
    length: Scalar
    end: Variables
    error: Scalar
    interior_error: Scalar
    jump_error: Scalar
    diagnostics: Diagnostics
    slopes: Variables | None
    order: Scalar
    interpolant: Callable[[], Interpolant]
    extent: Scalar = None

    def s(self, fraction: Scalar) -> Scalar:
        return self.start.s + fraction * self.length

    def value_of(self, name: str, fraction: Scalar, variables: Variables) -> Scalar:
        """One of the variables in which `Breakpoints` are given."""
        if name == "propellant":
            return -variables.mass
        return self.formulation.value_of(name, self.spacecraft, self.s(fraction), variables.orbit)


def solver_for(problem: Problem, formulation: Formulation, point: Point) -> diffrax.AbstractSolver:
    """The problem's solver, with its tolerance set and with an error estimate."""
    solver = problem.solver or formulation.solver(has_profile=problem.profile is not None)
    if isinstance(solver, Collocation):
        nodes = solver.nodes
        if problem.few_nodes and formulation.period is not None:
            nodes = problem.few_nodes
        elif problem.solver is None and problem.profile is None and formulation.period is not None:
            # Enough to resolve a gravity field's highest degree over a whole revolution.
            nodes = min(max(nodes, 16 + 3 * force.degree(problem.spacecraft.forces)), MOST_NODES)
        if _is_mixed(problem, formulation):
            return Collocation(nodes, _MIXED_PICARD_TOLERANCE * problem.tolerance)
        start = stop_gradient((problem.spacecraft, point.variables.orbit, problem.duration))
        residual = formulation.picard_tolerance(*start) * problem.tolerance
        if formulation.period and problem.profile is not None and problem.profile.over == "time":
            residual *= _FEEDBACK_SHARE
        return Collocation(nodes, jnp.maximum(residual, _LEAST_RESIDUAL * jnp.finfo(float).eps))
    if isinstance(solver, diffrax.AbstractRungeKutta):
        # Its default loop over the stages has no forward mode.
        solver = changed(solver, scan_kind="bounded")
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        solver = eqx.tree_at(
            lambda s: (s.root_finder.rtol, s.root_finder.atol, s.root_finder.norm),
            solver,
            stop_gradient((problem.tolerance, problem.tolerance, lambda y: _largest(y, jnp.abs))),
        )
    adaptive = isinstance(solver, diffrax.AbstractAdaptiveSolver)
    return solver if adaptive else diffrax.HalfSolver(solver)


def decay_needed(solver: diffrax.AbstractSolver, tolerance: Scalar) -> Scalar:
    """The ratio of each Legendre coefficient to the next at which a step meets the tolerance."""
    return (1e-3 / tolerance) ** (1 / solver.nodes) if isinstance(solver, Collocation) else 2.0


def zero_slopes(
    problem: Problem, formulation: Formulation, solver: diffrax.AbstractSolver, variables: Variables
) -> Variables | None:
    """The first guess of the first step, which also gives the predictor its shapes."""
    if not isinstance(solver, Collocation):
        return None
    variables = _float32(variables) if _is_mixed(problem, formulation) else variables
    return solver.init(None, 0.0, 1.0, variables, None)


def vector_field(
    problem: Problem, formulation: Formulation, spacecraft: Spacecraft, searched: bool
) -> Callable[[tuple, Variables], tuple[Variables, Diagnostics]]:
    """`Formulation.vector_field` as a function of `(s, node)` and the variables, in their dtype.

    Steps that are `searched` for events, the surface among them, need no `proximity`.
    """

    def field(where: tuple, variables: Variables) -> tuple[Variables, Diagnostics]:
        mass, dtype = problem.mass_at(variables), jnp.result_type(jax.tree.leaves(variables)[0])
        mass = None if mass is None else jnp.asarray(mass, dtype)
        rates, diagnostics = formulation.vector_field(
            spacecraft, where[0], where[1], variables, mass
        )
        diagnostics = diagnostics._replace(proximity=None) if searched else diagnostics
        return jax.tree.map(lambda x: jnp.asarray(x, dtype), (rates, diagnostics))

    return field


def try_step(
    problem: Problem,
    formulation: Formulation,
    solver: diffrax.AbstractSolver,
    spacecraft: Spacecraft,
    point: Point,
    length: Scalar,
    guess: Variables | None,
    searched: bool,
) -> TrialStep:
    """Step by `length`, which may be zero or negative, from `point`. The solver's own time is the
    fraction of the step, from 0 to 1.

    `guess` is the predicted slopes. `searched` says that the step will be searched for events.
    """
    collocation = solver if isinstance(solver, Collocation) else None
    # `proximity` needs nodes that are close together.
    searched = searched or collocation is None or (collocation.nodes < 16 and not problem.few_nodes)
    field_of = functools.partial(vector_field, problem, formulation, searched=searched)
    start, field = point.variables, field_of(spacecraft)
    scale = jax.lax.stop_gradient(_error_scale(formulation, spacecraft, point))

    def precompute(fraction: Scalar) -> tuple:
        s = point.s + fraction * length
        return s, formulation.precompute(s)

    def per_fraction(where: tuple, variables: Variables) -> tuple[Variables, Diagnostics]:
        rates, diagnostics = field(where, variables)
        return jax.tree.map(lambda rate: rate * length, rates), diagnostics

    term = NodeTerm(precompute, per_fraction, scale)
    zero, one = jnp.asarray(0.0), jnp.asarray(1.0)
    if collocation is not None and _is_mixed(problem, formulation):
        stepped = _mixed_step(collocation, term, field_of, spacecraft, start, length, guess)
    else:
        state = solver.init(term, zero, one, start, None) if collocation is None else guess
        stepped = solver.step(term, zero, one, start, None, state, collocation is None)
    end, errors, info, _, result = stepped

    def interpolant() -> Interpolant:
        return solver.interpolation_cls(t0=zero, t1=one, **info).evaluate

    def in_tolerances(errors: Variables) -> Scalar:
        # Each variable's scale grows by 1% of its change over the step.
        ratios = jax.tree.map(
            lambda e, size, a, b: jnp.abs(e) / (size + 0.01 * jnp.abs(b - a)),
            *jax.lax.stop_gradient((errors, scale, start, end)),
        )
        return _largest(ratios) / jax.lax.stop_gradient(problem.tolerance)

    error, jump = in_tolerances(errors), None
    if collocation is None:
        error = jnp.where(result == diffrax.RESULTS.successful, error, jnp.inf)
        interior, slopes = _INTERPOLATION_LOSS * error, None
        probes = jax.vmap(lambda x: field(precompute(x), interpolant()(x))[1])(np.linspace(0, 1, 5))
        diagnostics = jax.tree.map(jnp.max, jax.lax.stop_gradient(probes))
    else:
        interior = in_tolerances(info["interior_error"])
        diagnostics, slopes = info["diagnostics"], info["slopes"]
        if spacecraft.may_jump:
            ends = stop_gradient(jax.tree.map(lambda a, b: jnp.stack([a, b]), start, end))
            at_ends = jax.vmap(lambda x, y: per_fraction(precompute(x), y)[0])(_JUST_INSIDE, ends)
            jump = jax.vmap(in_tolerances)(collocation.jump_error(slopes, at_ends))
    error = jnp.where(jnp.isnan(error), jnp.inf, error)
    found = end, error, interior, jump, diagnostics, slopes, solver.error_order(term), interpolant
    return TrialStep(problem, formulation, spacecraft, point, length, *found)


def _error_scale(formulation: Formulation, spacecraft: Spacecraft, point: Point) -> Variables:
    orbit, mass, delta_v = point.variables
    # The Δv is only reported, and an error in the mass moves the orbit only through the thrust.
    loose = None if delta_v is None else 1e3 * (1 + jnp.abs(delta_v))
    sizes = Variables(formulation.error_scale(spacecraft, point.s, orbit), mass, loose)
    return jax.tree.map(lambda size: jnp.abs(jnp.asarray(size, float)), sizes)


def _largest(tree: PyTree, size: Callable = lambda x: x) -> Scalar:
    return functools.reduce(jnp.maximum, (jnp.max(size(x)) for x in jax.tree.leaves(tree)))


def _is_mixed(problem: Problem, formulation: Formulation) -> bool:
    """Cartesian coordinates do not suit float32, so the fallback goes on in float64."""
    return problem.mixed_precision and isinstance(formulation, EquinoctialInLongitude)


def _mixed_step(
    solver: Collocation,
    term: NodeTerm,
    field_of: Callable[[Spacecraft], Callable],
    spacecraft: Spacecraft,
    start: Variables,
    length: Scalar,
    guess: Variables | None,
) -> tuple:
    """`solver.step(term, 0, 1, start, …)`, iterated in float32 and summed in float64.

    The equinoctial elements change by a thousandth in a step, so float32 gives their increments to
    1e-10. Time is the exception: its slope is Kepler's, so it is computed again in float64.
    """
    # Dates and tables stay in float64.
    leaves, structure = jax.tree.flatten(spacecraft)
    pairs = zip(leaves, core_ndims(spacecraft), strict=True)
    models = jax.tree.unflatten(structure, (x if n is None else _float32(x) for x, n in pairs))
    field = field_of(changed(models, epoch=spacecraft.epoch, flip=_float32(spacecraft.flip)))
    rounded = _float32(start)

    def precompute(fraction: Scalar) -> tuple:
        s, (_, trig) = term.precompute(fraction)
        return s, (s, _float32(trig))

    def increment_rates(where: tuple, change: Variables) -> tuple[Variables, Diagnostics]:
        here = _with_time(jax.tree.map(jnp.add, rounded, change), start.orbit.t + change.orbit.t)
        rates, diagnostics = field(where, here)
        return jax.tree.map(lambda rate: _float32(rate) * _float32(length), rates), diagnostics

    scale = _float32(_with_time(term.scale, _MIXED_TIME_SLACK * term.scale.orbit.t))
    zero = jax.tree.map(jnp.zeros_like, rounded)
    increments = NodeTerm(precompute, increment_rates, scale)
    slopes, diagnostics, converged = solver.solve_slopes(increments, 0.0, 1.0, zero, guess)

    def time_slope(fraction: Scalar, change: Variables, slope: Variables) -> Array:
        here = jax.tree.map(jnp.add, start.orbit, change.orbit)
        return elapsed(spacecraft.body.mu, term.precompute(fraction)[1], here, slope.orbit, length)

    at_nodes = solver.fractions, solver.at_nodes(1.0, zero, slopes), slopes
    slopes = _with_time(slopes, jax.vmap(time_slope)(*at_nodes))
    slopes = jax.tree.map(lambda k: k.astype(float), slopes)
    return solver.step_results(1.0, start, slopes, diagnostics, converged)


def _float32(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), tree)


def _with_time(variables: Variables, t: Scalar) -> Variables:
    return variables._replace(orbit=variables.orbit._replace(t=t))
