"""One attempt at a step, by any diffrax solver."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.module import changed
from jaxosc.base.smooth import held
from jaxosc.base.vector import Scalar
from jaxosc.dynamics.equinoctial import InLongitude
from jaxosc.dynamics.formulation import Formulation, Notes, Variables
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.collocation import Collocation, NodeTerm
from jaxosc.propagation.job import Job, Point
from jaxosc.propagation.mixed import MIXED_SWEEP_SHARE, in_single, mixed_step

_UNKNOWN_INTERIOR = 1e3
"""How much worse than its end another solver's interpolation is taken to be."""

_JUST_INSIDE = np.array([1e-9, 1 - 1e-9])


class Trial(NamedTuple):
    """A step over the fractions 0 to 1. Errors are in units of the tolerance.

    `unseen_error` is None, or what an undeclared jump could add before the first node and after the
    last.
    """

    end: Variables
    error: Scalar
    interior_error: Scalar
    unseen_error: Scalar
    notes: Notes
    slopes: Any
    order: Any
    dense: Callable[[], Callable[[Scalar], Variables]]


def solver_for(job: Job, formulation: Formulation, point: Point) -> diffrax.AbstractSolver:
    """The job's solver, with the tolerance set and an error estimate."""
    solver = job.solver or formulation.solver(knotted=job.profile is not None)
    if isinstance(solver, Collocation):
        nodes = solver.nodes
        if job.solver is None and job.profile is None and formulation.period is not None:
            # Enough for a gravity field's shortest waves over a whole revolution.
            degree = max(
                (getattr(force, "degree", None) or 0 for force in job.spacecraft.forces), default=0
            )
            nodes = min(max(nodes, 16 + 3 * degree), 64)
        if _is_mixed(job, formulation):
            return Collocation(nodes, MIXED_SWEEP_SHARE * job.tolerance)
        start = held((job.spacecraft, point.s, point.variables.orbit, job.duration))
        share = formulation.sweep_share(*start)
        return Collocation(nodes, jnp.maximum(share * job.tolerance, 250 * jnp.finfo(float).eps))
    if isinstance(solver, diffrax.AbstractRungeKutta):
        # Its default loop over the stages has no forward mode.
        solver = changed(solver, scan_kind="bounded")
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        settings = (job.tolerance, job.tolerance, lambda y: _largest(y, jnp.abs))
        solver = eqx.tree_at(
            lambda s: (s.root_finder.rtol, s.root_finder.atol, s.root_finder.norm),
            solver,
            held(settings),
        )
    adaptive = isinstance(solver, diffrax.AbstractAdaptiveSolver)
    return solver if adaptive else diffrax.HalfSolver(solver)


def decay_needed(solver: diffrax.AbstractSolver, tolerance: Scalar) -> Scalar:
    """The fall from each Legendre coefficient to the next at which a step just passes."""
    return (1e-3 / tolerance) ** (1 / solver.nodes) if isinstance(solver, Collocation) else 2.0


def first_slopes(
    job: Job, formulation: Formulation, solver: diffrax.AbstractSolver, variables: Variables
) -> Any:
    if not isinstance(solver, Collocation):
        return None
    variables = in_single(variables) if _is_mixed(job, formulation) else variables
    return solver.init(None, 0.0, 1.0, variables, None)


def mass_of(job: Job, variables: Variables) -> Scalar:
    return job.mass if variables.mass is None else variables.mass


def field_of(
    job: Job, formulation: Formulation, spacecraft: Spacecraft, searched: bool
) -> Callable:
    """`((s, place), variables) -> (rates, notes)`, every leaf an array.

    Where steps are `searched` for the surface, their closeness to it is not noted.
    """

    def field(where: tuple, variables: Variables) -> tuple[Variables, Notes]:
        mass, precision = mass_of(job, variables), jnp.result_type(jax.tree.leaves(variables)[0])
        mass = None if mass is None else jnp.asarray(mass, precision)
        rates, notes = formulation.field(spacecraft, where[0], where[1], variables, mass)
        notes = notes._replace(closeness=None) if searched else notes
        return jax.tree.map(lambda x: jnp.asarray(x, precision), (rates, notes))

    return field


def attempt(
    job: Job,
    formulation: Formulation,
    solver: diffrax.AbstractSolver,
    spacecraft: Spacecraft,
    point: Point,
    length: Scalar,
    guess: Any,
    guarded: bool,
) -> Trial:
    """Step by `length`, which may be zero or negative, from `point`.

    `guarded` says that the step will be searched for zeros in any case.
    """
    own = isinstance(solver, Collocation)
    searched = guarded or not (isinstance(solver, Collocation) and solver.nodes >= 16)
    start, field = point.variables, field_of(job, formulation, spacecraft, searched)
    scale = jax.lax.stop_gradient(_scale(formulation, spacecraft, point))

    def place(share: Scalar) -> tuple:
        s = point.s + share * length
        return s, formulation.place(s)

    def stretched(where: tuple, variables: Variables) -> tuple[Variables, Notes]:
        rates, notes = field(where, variables)
        return jax.tree.map(lambda rate: rate * length, rates), notes

    term = NodeTerm(place, stretched, scale)
    zero, one = jnp.asarray(0.0), jnp.asarray(1.0)
    if isinstance(solver, Collocation) and _is_mixed(job, formulation):
        field_under = functools.partial(field_of, job, formulation, searched=searched)
        stepped = mixed_step(solver, term, field_under, spacecraft, start, length, guess)
    else:
        state = guess if own else solver.init(term, zero, one, start, None)
        stepped = solver.step(term, zero, one, start, None, state, not own)
    end, error, info, _, result = stepped

    def dense() -> Callable[[Scalar], Variables]:
        return solver.interpolation_cls(t0=zero, t1=one, **info).evaluate

    def relative(errors: Variables) -> Scalar:
        # A long step cannot be known better than a share of its own change.
        ratios = jax.tree.map(
            lambda e, size, a, b: jnp.abs(e) / (size + 0.01 * jnp.abs(b - a)),
            *jax.lax.stop_gradient((errors, scale, start, end)),
        )
        return _largest(ratios) / jax.lax.stop_gradient(job.tolerance)

    size, unseen = relative(error), None
    if own:
        interior, notes, slopes = relative(info["interior_error"]), info["notes"], info["slopes"]
    if isinstance(solver, Collocation) and spacecraft.may_jump:
        ends = jax.tree.map(lambda a, b: jnp.stack([a, b]), start, end)
        at_ends = jax.vmap(lambda x, y: stretched(place(x), y)[0])(_JUST_INSIDE, held(ends))
        unseen = jax.vmap(relative)(solver.unseen_error(info["slopes"], at_ends))
    if not own:
        size = jnp.where(result == diffrax.RESULTS.successful, size, jnp.inf)
        interior, slopes = _UNKNOWN_INTERIOR * size, None
        probes = jax.vmap(lambda x: field(place(x), dense()(x))[1])(np.linspace(0, 1, 5))
        notes = jax.tree.map(jnp.max, jax.lax.stop_gradient(probes))
    size = jnp.where(jnp.isnan(size), jnp.inf, size)
    return Trial(end, size, interior, unseen, notes, slopes, solver.error_order(term), dense)


def _is_mixed(job: Job, formulation: Formulation) -> bool:
    """Coordinates do not suit float32, so a flight that is handed over goes on in float64."""
    return job.mixed and isinstance(formulation, InLongitude)


def _scale(formulation: Formulation, spacecraft: Spacecraft, point: Point) -> Variables:
    orbit, mass, delta_v = point.variables
    # The Δv is only reported, and an error in the mass moves the orbit only through the thrust.
    spent = None if delta_v is None else 1e3 * (1 + jnp.abs(delta_v))
    sizes = Variables(formulation.scale(spacecraft, point.s, orbit), mass, spent)
    return jax.tree.map(lambda size: jnp.abs(jnp.asarray(size, float)), sizes)


def _largest(tree: Any, size: Callable = lambda x: x) -> Scalar:
    return functools.reduce(jnp.maximum, (jnp.max(size(x)) for x in jax.tree.leaves(tree)))
