"""One attempt at a step, by any diffrax solver."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.vector import Scalar
from jaxosc.propagation.collocation import Collocation, NodeTerm
from jaxosc.propagation.formulation import Formulation, Notes, Variables
from jaxosc.propagation.job import Job, Point
from jaxosc.propagation.system import System

_SWEEP_SHARE = 50.0
"""The sweeps stop on the summed errors of the slopes, which far exceed that of the step's end."""

_UNKNOWN_INTERIOR = 1e3
"""How much worse than its end another solver's interpolation is taken to be."""


class Trial(NamedTuple):
    """A step over the fractions 0 to 1. Errors are in units of the tolerance."""

    end: Variables
    error: Scalar
    interior_error: Scalar
    notes: Notes
    slopes: Any
    order: float
    dense: Callable[[], Callable[[Scalar], Variables]]


def solver_for(job: Job, formulation: Formulation) -> diffrax.AbstractSolver:
    """The job's solver, with the tolerance set and an error estimate."""
    solver = job.solver or formulation.solver(knotted=job.profile is not None)
    if isinstance(solver, Collocation):
        return Collocation(solver.nodes, _SWEEP_SHARE * job.tolerance)
    if isinstance(solver, diffrax.AbstractRungeKutta):
        # Its default loop over the stages has no forward mode.
        solver = copy.copy(solver)
        object.__setattr__(solver, "scan_kind", "bounded")
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        settings = (job.tolerance, job.tolerance, lambda y: _largest(y, jnp.abs))
        solver = eqx.tree_at(
            lambda s: (s.root_finder.rtol, s.root_finder.atol, s.root_finder.norm),
            solver,
            jax.tree.map(lambda x: x if callable(x) else jax.lax.stop_gradient(x), settings),
        )
    adaptive = isinstance(solver, diffrax.AbstractAdaptiveSolver)
    return solver if adaptive else diffrax.HalfSolver(solver)


def decay_needed(solver: diffrax.AbstractSolver, tolerance: Scalar) -> Scalar:
    """The fall from each Legendre coefficient to the next at which a step just passes."""
    return (0.01 / tolerance) ** (1 / solver.nodes) if isinstance(solver, Collocation) else 2.0


def first_slopes(solver: diffrax.AbstractSolver, variables: Variables) -> Any:
    return solver.init(None, 0.0, 1.0, variables, None) if isinstance(solver, Collocation) else None


def mass_of(job: Job, variables: Variables) -> Scalar:
    return job.mass if variables.mass is None else variables.mass


def field_of(job: Job, formulation: Formulation, system: System) -> Callable:
    """`((s, place), variables) -> (rates, notes)`, every leaf an array."""

    def field(where: tuple, variables: Variables) -> tuple[Variables, Notes]:
        found = formulation.field(system, *where, variables, mass_of(job, variables))
        return jax.tree.map(lambda x: jnp.asarray(x, float), found)

    return field


def attempt(
    job: Job,
    formulation: Formulation,
    solver: diffrax.AbstractSolver,
    system: System,
    point: Point,
    length: Scalar,
    guess: Any,
) -> Trial:
    """Step by `length`, which may be zero or negative, from `point`."""
    start, field = point.variables, field_of(job, formulation, system)
    scale = jax.lax.stop_gradient(_scale(formulation, system, point))

    def place(share: Scalar) -> tuple:
        s = point.s + share * length
        return s, formulation.place(s)

    def stretched(where: tuple, variables: Variables) -> tuple[Variables, Notes]:
        rates, notes = field(where, variables)
        return jax.tree.map(lambda rate: rate * length, rates), notes

    term = NodeTerm(place, stretched, scale)
    zero, one = jnp.asarray(0.0), jnp.asarray(1.0)
    own = isinstance(solver, Collocation)
    state = guess if own else solver.init(term, zero, one, start, None)
    end, error, info, slopes, result = solver.step(term, zero, one, start, None, state, not own)

    def dense() -> Callable[[Scalar], Variables]:
        return solver.interpolation_cls(t0=zero, t1=one, **info).evaluate

    def relative(errors: Variables) -> Scalar:
        # A long step cannot be known better than a share of its own change.
        ratios = jax.tree.map(
            lambda e, size, a, b: jnp.abs(e) / (size + 0.01 * jnp.abs(b - a)),
            *jax.lax.stop_gradient((errors, scale, start, end)),
        )
        return _largest(ratios) / jax.lax.stop_gradient(job.tolerance)

    size = relative(error)
    if own:
        interior, notes = relative(info["interior_error"]), info["notes"]
    else:
        size = jnp.where(result == diffrax.RESULTS.successful, size, jnp.inf)
        interior, slopes = _UNKNOWN_INTERIOR * size, None
        probes = jax.vmap(lambda x: field(place(x), dense()(x))[1])(np.linspace(0, 1, 5))
        notes = jax.tree.map(jnp.max, jax.lax.stop_gradient(probes))
    size = jnp.where(jnp.isnan(size), jnp.inf, size)
    return Trial(end, size, interior, notes, slopes, solver.error_order(term), dense)


def _scale(formulation: Formulation, system: System, point: Point) -> Variables:
    orbit, mass, delta_v = point.variables
    # The Δv is only reported, and an error in the mass moves the orbit only through the thrust.
    spent = None if delta_v is None else 1e3 * (1 + jnp.abs(delta_v))
    sizes = Variables(formulation.scale(system, point.s, orbit), mass, spent)
    return jax.tree.map(lambda size: jnp.abs(jnp.asarray(size, float)), sizes)


def _largest(tree: Any, size: Callable = lambda x: x) -> Scalar:
    return functools.reduce(jnp.maximum, (jnp.max(size(x)) for x in jax.tree.leaves(tree)))
