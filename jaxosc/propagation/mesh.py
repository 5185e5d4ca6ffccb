"""Integration of dy/ds = f(s, y) on a given mesh, with one Runge–Kutta step in each interval.

The caller chooses the mesh, so there is no step control and no search for events, and the result
is a smooth function of the inputs. `integrate` takes one of two schemes:

- `RungeKutta4` takes the intervals one at a time. It has no iteration to diverge, and is the
  quicker where the perturbation is strong and the order may be low.
- `GaussCollocation` solves a window of intervals at once, to any order, in vector operations. It
  suits slowly varying elements, for which its iteration converges in a few sweeps.
"""

import functools
from typing import ClassVar, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxosc.base.vector import Scalar
from jaxosc.compiler.kernel import single_kernel
from jaxosc.numerics.gauss_legendre import gauss_legendre
from jaxosc.numerics.implicit import fixed_point


class Equations(Protocol):
    """A pytree that gives the right-hand side. Its arrays may be differentiated."""

    def prepare(
        self, y: Float[Array, " n"], width: Scalar, interval: PyTree, rates: Array | None
    ) -> tuple[PyTree, PyTree]:
        """The inputs of `rates` in an interval that starts at `y`: those that are constant there,
        and those with a value for each of the scheme's nodes.

        Collocation passes the (m, nodes) `rates` of its last sweep, zero at first, so that the
        inputs may depend on the whole interval's solution. An explicit scheme passes None.
        """

    def rates(self, y: Float[Array, " n"], constants: PyTree, node: PyTree) -> Float[Array, " m"]:
        """dy/ds at a node, followed by any quantities whose means are wanted."""


class Solution(NamedTuple):
    """The state at the end of each interval, and the means over it of what follows dy/ds in
    `Equations.rates`."""

    states: Float[Array, "intervals n"]
    means: Float[Array, "intervals m-n"]


class RungeKutta4(eqx.Module):
    """The classical explicit method of order 4."""

    nodes: ClassVar = np.array([0.0, 0.5, 0.5, 1.0])
    window: ClassVar = 1

    def step(self, equations: Equations, y: Array, widths: Array, intervals: PyTree) -> Solution:
        width, interval = jax.tree.map(lambda x: x[0], (widths, intervals))
        constants, nodes = equations.prepare(y, width, interval, None)
        # Traced once, for both its shape and the loop. The adjoint computes each stage again,
        # which is quicker than storing what it would need.
        rates = jax.checkpoint(
            lambda y, node: equations.rates(y, constants, node), prevent_cse=False
        )

        def stage(carry: tuple, inputs: tuple) -> tuple[tuple, None]:
            (slope, total), (offset, weight, node) = carry, inputs
            found = rates(y + width * offset * slope, node)
            return (found[: len(y)], total + weight * found), None

        shape = jax.eval_shape(rates, y, jax.tree.map(lambda x: x[0], nodes))
        stages = self.nodes.astype(y.dtype), np.array([1, 2, 2, 1], y.dtype), nodes
        (_, total), _ = jax.lax.scan(stage, (jnp.zeros_like(y), jnp.zeros_like(shape)), stages)
        slope, means = jnp.split(total / 6, [len(y)])
        return Solution((y + width * slope)[None], means[None])


class GaussCollocation(eqx.Module):
    """Collocation at the Gauss–Legendre nodes of each interval, of order 2 × `stages`.

    A `window` of intervals is solved by Picard iteration. Each sweep evaluates the rates at all
    its nodes at once, and integrates them within each interval and then across the intervals.
    Derivatives come from the implicit function theorem. A window that does not converge is NaN.

    Attributes:
        scale: (m,) a size for each of the rates. The sweeps stop when the mean error that is
            left, relative to these, is below `tolerance`.
    """

    stages: int = eqx.field(static=True)
    window: int = eqx.field(static=True)
    scale: Float[ArrayLike, " m"]
    tolerance: Scalar

    @property
    def nodes(self) -> np.ndarray:
        return gauss_legendre(self.stages).nodes

    def step(self, equations: Equations, y: Array, widths: Array, intervals: PyTree) -> Solution:
        # Arrays are (variable, node, interval): a CPU's vector registers run along the last axis.
        rule, n = gauss_legendre(self.stages), len(y)
        matrix = np.vstack([rule.integrals, rule.weights]).astype(y.dtype)[None, :, :, None]
        earlier = np.tri(self.window, k=-1, dtype=y.dtype).T  # sums over the earlier intervals

        def integrals(rates: Array) -> tuple[Array, Array]:
            """The state at each interval's start, and the changes up to its nodes and its end."""
            changes = (rates[:n, None] * matrix).sum(axis=2) * widths[None, None]
            return y[:, None] + jnp.matmul(changes[:, -1], earlier, precision="highest"), changes

        def sweep(rates: Array) -> tuple[Array, None]:
            starts, changes = integrals(rates)
            prepare = jax.vmap(equations.prepare, in_axes=(1, 0, 0, 2), out_axes=(0, 1))
            constants, nodes = prepare(starts, widths, intervals, rates)
            constants = jax.tree.map(lambda x: jnp.stack([x] * self.stages), constants)
            inputs = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), (constants, nodes))
            states = (starts[:, None] + changes[:, :-1]).reshape(n, -1)
            found = jax.vmap(equations.rates, in_axes=(1, 0, 0), out_axes=1)(states, *inputs)
            return found.reshape(rates.shape), None

        scale = jnp.asarray(self.scale, y.dtype)[:, None, None]
        guess = jnp.zeros((len(scale), self.stages, self.window), y.dtype)
        # `fixed_point` measures the mean over all the elements, and here the variables add up.
        rates, _, converged = fixed_point(sweep, guess, scale / len(scale), self.tolerance)
        rates *= jnp.where(converged, 1.0, jnp.nan)
        starts, changes = integrals(rates)
        return Solution((starts + changes[:, -1]).T, (rates[n:] * matrix[:, -1]).sum(axis=1).T)


Scheme = RungeKutta4 | GaussCollocation


def integrate(
    scheme: Scheme,
    equations: Equations,
    start: Float[Array, " n"],
    widths: Float[ArrayLike, " intervals"],
    intervals: PyTree,
    count: Int[Array, ""] | int | None = None,
) -> Solution:
    """Integrate from `start` across intervals of the given `widths`, which may be negative.

    A failure gives NaN from its window on, and spoils no other row of a `vmap`.

    Args:
        intervals: arrays with a row for each interval, for `equations.prepare`.
        count: the number of intervals in use, which may be traced, so that one program serves
            meshes of many sizes. The rest must have no width. Windows made of those alone cost
            nothing, and have means of zero. With a `count` the only derivative is the first in
            reverse mode; with none, there are all orders in both modes.
    """
    size, window = jnp.shape(widths)[0], scheme.window
    mesh = widths, intervals
    if missing := -size % window:
        rows = np.minimum(np.arange(size + missing), size - 1)
        mesh = jnp.pad(widths, (0, missing)), jax.tree.map(lambda x: x[rows], intervals)
    if count is None:
        solution = _scan(scheme, equations, start, mesh)
    else:
        solution = _march((scheme, equations, start, mesh), (count + window - 1) // window)
    return jax.tree.map(lambda x: x[:size], solution)


def _scan(scheme: Scheme, equations: Equations, start: Array, mesh: tuple) -> Solution:
    def step(y: Array, window: tuple) -> tuple[Array, Solution]:
        solution = scheme.step(equations, y, *window)
        return solution.states[-1], solution

    windows = jax.tree.map(lambda x: x.reshape(-1, scheme.window, *x.shape[1:]), mesh)
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), jax.lax.scan(step, start, windows)[1])


def _window(rows: PyTree, index: Array, size: int) -> PyTree:
    return jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, index * size, size), rows)


def _with_window(rows: PyTree, index: Array, window: PyTree) -> PyTree:
    return jax.tree.map(
        lambda x, new: jax.lax.dynamic_update_slice_in_dim(x, new, index * len(new), 0),
        rows,
        window,
    )


def _forward_pass(inputs: tuple, windows: Array) -> tuple[Array, Solution]:
    """The final state, and the solution on the first `windows` windows."""
    scheme, equations, start, mesh = inputs
    # Traced once, for both its shape and the loop.
    step = jax.jit(lambda y, window: scheme.step(equations, y, *window), inline=True)

    def advance(index: Array, carry: tuple) -> tuple:
        solution = step(carry[0], _window(mesh, index, scheme.window))
        return solution.states[-1], _with_window(carry[1], index, solution)

    shapes = jax.eval_shape(step, start, _window(mesh, jnp.array(0), scheme.window))
    empty = jax.tree.map(lambda x: jnp.zeros((len(mesh[0]), x.shape[1]), x.dtype), shapes)
    return jax.lax.fori_loop(0, windows, advance, (start, empty))


def _adjoint_pass(
    scheme: Scheme, varied: tuple, fixed: tuple, starts: Array, cotangents: tuple, windows: Array
) -> tuple:
    """The discrete adjoint. Going backward, it takes each step again from the stored state at its
    start, and pulls the costate through it. `on_x` is the cotangent of x, and `varied` holds the
    arrays of the equations and the mesh that need one."""
    (parameters, mesh), (fixed_equations, fixed_mesh) = varied, fixed
    on_final, on_solution = cotangents

    def retreat(done: Array, carry: tuple) -> tuple:
        costate, on_parameters, on_mesh = carry
        index = windows - 1 - done
        cut = functools.partial(_window, index=index, size=scheme.window)

        def step(y: Array, parameters: PyTree, window: tuple) -> tuple[Array, Solution]:
            equations = eqx.combine(parameters, fixed_equations)
            solution = scheme.step(equations, y, *eqx.combine(window, cut(fixed_mesh)))
            return solution.states[-1], solution

        pull_back = jax.vjp(step, cut(starts)[0], parameters, cut(mesh))[1]
        costate, more, on_window = pull_back((costate, cut(on_solution)))
        on_parameters = jax.tree.map(jnp.add, on_parameters, more)
        return costate, on_parameters, _with_window(on_mesh, index, on_window)

    zeros = jax.tree.map(jnp.zeros_like, (parameters, mesh))
    return jax.lax.fori_loop(0, windows, retreat, (on_final, *zeros))


def _unused(states: Array, scheme: Scheme, windows: Array) -> Array:
    """Whether each row lies past the windows in use."""
    return jnp.arange(len(states))[:, None] >= windows * scheme.window


def _solve(inputs: tuple, windows: Array) -> Solution:
    final, (states, means) = single_kernel(_forward_pass)(inputs, windows)
    return Solution(jnp.where(_unused(states, inputs[0], windows), final[None], states), means)


# JAX cannot reverse a loop whose length is traced, so the adjoint is written out. That also lets
# each pass compile to one CPU kernel.
_march = eqx.filter_custom_vjp(_solve)


@_march.def_fwd
def _march_forward(perturbed: PyTree, inputs: tuple, windows: Array) -> tuple[Solution, Solution]:
    solution = _solve(inputs, windows)
    return solution, solution


@_march.def_bwd
def _march_backward(
    solution: Solution, given: Solution, perturbed: PyTree, inputs: tuple, windows: Array
) -> tuple:
    scheme, equations, start, mesh = inputs
    # The cotangent of a result that is not used comes as None.
    given = Solution(
        *(jnp.zeros_like(x) if on is None else on for x, on in zip(solution, given, strict=True))
    )
    # The rows of the unused windows are copies of the final state.
    on_final = jnp.where(_unused(solution.states, scheme, windows), given.states, 0.0).sum(axis=0)
    starts = jnp.concatenate([start[None], solution.states[:-1]])
    varied, fixed = eqx.partition((equations, mesh), (perturbed[1], perturbed[3]))
    on_start, on_equations, on_mesh = single_kernel(_adjoint_pass)(
        scheme, varied, fixed, starts, (on_final, given), windows
    )
    return jax.tree.map(lambda _: None, scheme), on_equations, on_start, on_mesh
