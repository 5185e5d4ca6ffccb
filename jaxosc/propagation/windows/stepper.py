"""From window to window, under error control. A window is kept up to its first failed interval.

It flies only what is usual. A flight that comes near the surface, empties its tank, leaves the
equinoctial elements or needs too many windows is left unfinished, for the general stepper.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.smooth import stop_gradient
from jaxosc.base.vector import AnyArray, Scalar
from jaxosc.compiler.batching import any_in_batch, select
from jaxosc.dynamics.formulation import Diagnostics
from jaxosc.dynamics.status import RUNNING
from jaxosc.numerics.implicit import fixed_point_at
from jaxosc.numerics.replay import Tape, search_and_replay
from jaxosc.propagation.problem import Problem
from jaxosc.propagation.step_control import inverse_root
from jaxosc.propagation.windows import sweep
from jaxosc.propagation.windows.arcs import END, UNUSED, WITHIN, Arcs, Label, cut_into_arcs
from jaxosc.propagation.windows.layout import Mesh, lay_out
from jaxosc.propagation.windows.sweep import ELEMENTS, Boundary, Checks, Unknowns

INTERVALS = 30  # with 32, all arrays would compete for one set of the cache
_WIDEST = 1.2  # rad; `Formulation.proximity` needs a node within 0.3 of the pericentre
_CPU_ROWS = 8

_REPLAY_RESIDUAL, _DERIVATIVE_RESIDUAL = 1000.0, 50.0  # in the residuals of the search
_MOST_RESIDUAL = 1e-10  # at any tolerance: derivatives need sweeps that have converged
_SAFETY, _LEAST_FACTOR = 0.85, 0.3  # on the width at which the error would just pass
_LEAST_ERROR = 1e-7  # in tolerances; it allows a width nearly four times as great


class Outcome(NamedTuple):
    """Whether the flight reached its end, its `Flight.steps`, and its `Diagnostics`."""

    finished: Scalar
    steps: Scalar
    diagnostics: Diagnostics


class _Choice(NamedTuple):
    """What the tape holds of a window: the intervals that were kept, and their widths."""

    mesh: Mesh
    widths: Array


class _Search(NamedTuple):
    """The state of the loop: `arc` is the one that it is on, and `width` the greatest allowed."""

    at: Boundary
    running: Scalar
    finished: Scalar = False
    arc: Scalar = 0
    width: Scalar = _WIDEST
    perturbation2: Scalar = 0.0


def fly(problem: Problem, start: Boundary, wanted: Scalar) -> tuple[Boundary, Outcome]:
    """The end of the flight, if it is `wanted` and is `finished`."""
    return search_and_replay(_search, _replay, (problem, start, wanted), _CPU_ROWS)


def _search(arguments: tuple[Problem, Boundary, Scalar]) -> tuple[Boundary, Outcome, Tape]:
    problem, start, wanted = arguments
    arcs, demand2 = cut_into_arcs(problem, problem.tolerance, INTERVALS)

    def advance(carry: tuple) -> tuple:
        n, old, tape = carry
        new, choice = _next_window(problem, arcs, old)
        return n + 1, select(old.running, new, old), tape.with_step(n, old.at, choice, old.running)

    _, end, tape = jax.lax.while_loop(
        lambda carry: (carry[0] < problem.windows) & any_in_batch(carry[1].running),
        advance,
        (0, _Search(start, wanted), Tape.empty(problem.windows, start, _no_choice())),
    )
    # The general stepper would take at least so many steps.
    revolutions = jnp.abs(end.at.longitude - start.longitude) * (0.5 / np.pi)
    steps = jnp.maximum(end.arc, revolutions.astype(int) + 1)
    finished = end.finished & (steps <= problem.max_steps)
    outcome = Outcome(finished, steps, Diagnostics(end.perturbation2, demand2))
    return end.at, outcome, tape._replace(count=jnp.where(finished, tape.count, 0))


def _next_window(problem: Problem, arcs: Arcs, search: _Search) -> tuple[_Search, _Choice]:
    spacecraft, start, slots = problem.spacecraft, search.at, np.arange(INTERVALS)
    size = problem.direction * search.width
    pace = ELEMENTS.kepler_pace(spacecraft, start.longitude + size * (slots + 0.5), start.elements)
    mesh, parts, passed = lay_out(arcs, search.arc, start.elements.t, size * pace)
    label = Label.of(mesh.labels)
    used = (label.kind != UNUSED) & search.running
    mesh = mesh._replace(labels=jnp.where(used, mesh.labels, UNUSED))
    window, widths = sweep.window_on(problem, mesh, start), jnp.where(used, size * parts, 0.0)
    x, converged = sweep.solve(window, widths, _residual(problem))
    checks = sweep.check(window, x)

    error = jnp.where(converged, checks.error, jnp.nan) * (1 / problem.tolerance)
    count = jnp.where(used & (error <= 1), INTERVALS, slots).min()
    kept, last = slots < count, slots == count - 1
    fitting = _fitting_widths(error, jnp.abs(widths), search.width, kept, used & (slots == count))
    of_kept = checks.perturbation2, _is_near_surface(checks)
    of_last = passed + (label.kind != WITHIN), label.kind == END
    # One reduction for all, as each would be a kernel to compile.
    rows = -fitting, *select(kept, of_kept, (0, 0)), *select(last, of_last, (0, 0))
    narrowest, perturbation2, near, passed, ended = jnp.stack(rows).max(axis=1)

    end = sweep.end_of(window, x, kept)
    status = ELEMENTS.status(spacecraft, end.longitude, end.elements, jnp.sqrt(perturbation2))
    assert spacecraft.engine is not None
    usual = (status == RUNNING) & (near == 0) & (end.mass >= spacecraft.engine.dry_mass)
    new = _Search(
        at=end,
        running=usual & (ended == 0),
        finished=usual & (ended > 0),
        arc=search.arc + passed.astype(int),
        width=jnp.minimum(jnp.where(jnp.isinf(narrowest), search.width, -narrowest), _WIDEST),
        perturbation2=jnp.maximum(search.perturbation2, perturbation2),
    )
    mesh = mesh._replace(labels=jnp.where(kept, mesh.labels, UNUSED))
    return new, _Choice(mesh, jnp.where(kept, x.widths, 0.0))


def _fitting_widths(
    error: Array, widths: Array, allowed: Scalar, kept: AnyArray, failed: AnyArray
) -> Array:
    """For each interval the width at which it would just pass, or infinity if it does not tell.

    One that a knot has cut short says little of how wide the others may be. And if a later one does
    not converge, that is from the window's length and not from its own width.
    """
    factor = _SAFETY * inverse_root(jnp.maximum(error, _LEAST_ERROR), 32) ** 3  # about the 12th
    factor = jnp.where(error <= 1, factor, jnp.fmax(factor * factor, _LEAST_FACTOR))
    tells = jnp.where(kept, (widths > 0.45 * allowed) | (error > 0.1), failed)
    tells &= (error < jnp.inf) | (np.arange(len(error)) == 0)
    return jnp.where(tells, widths * factor, jnp.inf)


def _residual(problem: Problem) -> Scalar:
    return jnp.minimum(problem.tolerance, _MOST_RESIDUAL)


def _is_near_surface(checks: Checks) -> Array:
    return checks.proximity * (1 + 0.1 * jnp.sqrt(checks.perturbation2)) >= 1


def _replay(arguments: tuple[Problem, Boundary, Scalar]) -> tuple[Boundary, Callable, _Choice]:
    problem, start, _ = arguments

    def step(start: Boundary, choice: _Choice) -> Boundary:
        window = sweep.window_on(problem, choice.mesh, start)
        known = stop_gradient((window, choice.widths, _REPLAY_RESIDUAL * _residual(problem)))
        x, scale = sweep.solve(*known)[0], Unknowns(sweep.error_scale(window), jnp.ones(()))
        function = functools.partial(sweep.sweep, window)
        x = fixed_point_at(function, x, scale, _DERIVATIVE_RESIDUAL * _residual(problem))
        return sweep.end_of(window, x, True)

    return start, step, _no_choice()


def _no_choice() -> _Choice:
    zeros = jnp.zeros(INTERVALS)
    return _Choice(Mesh(zeros, zeros.astype(int)), zeros)
