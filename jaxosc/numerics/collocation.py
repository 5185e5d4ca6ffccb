"""Gauss–Legendre collocation, solved by Picard iteration, as a diffrax solver."""

import functools
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree
from numpy.polynomial import chebyshev, legendre

from jaxosc.base.errors import InputError
from jaxosc.base.smooth import powers
from jaxosc.base.vector import Scalar
from jaxosc.compiler.batching import select
from jaxosc.compiler.once import end_gpu_kernel, once
from jaxosc.compiler.products import apply_matrix
from jaxosc.numerics.gauss_legendre import gauss_legendre
from jaxosc.numerics.implicit import fixed_point

MOST_NODES = 64

_LEAST_END_ERROR = 1e-6
"""The least estimate of the error at a step's end, as a share of that in its interior."""


class NodeTerm(diffrax.ODETerm):
    """A vector field that tells `Collocation` more than its values.

    Attributes:
        precompute: what the field needs of t. It is computed once a step, not in every iteration.
        field: `(precompute(t), y) -> (dy/dt, diagnostics)`. A step keeps the largest of each.
        scale: the size against which the error of each variable is measured.
    """

    precompute: Callable[[Scalar], PyTree]
    field: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]
    scale: PyTree

    def __init__(self, precompute: Callable, field: Callable, scale: PyTree) -> None:
        self.precompute, self.field, self.scale = precompute, field, scale
        self.vector_field = lambda t, y, _: field(precompute(t), y)[0]


class Polynomial(diffrax.AbstractLocalInterpolation):
    """The collocation polynomial of one step, from the slopes at its nodes."""

    t0: Scalar  # type: ignore[misc]
    t1: Scalar  # type: ignore[misc]
    y0: PyTree
    coefficients: PyTree

    def __init__(self, t0: Scalar, t1: Scalar, y0: PyTree, slopes: PyTree, **_: object) -> None:
        self.t0, self.t1, self.y0 = t0, t1, y0
        self.coefficients = jax.tree.map(
            lambda k: apply_matrix(_tableau(len(k)).mean_slope, k), slopes
        )

    def evaluate(self, t0: Scalar, t1: Scalar = None, left: bool = True) -> PyTree:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        nodes = len(jax.tree.leaves(self.coefficients)[0])
        length = self.t1 - self.t0
        fraction = (t0 - self.t0) / jnp.where(length == 0, 1.0, length)
        basis = once(_chebyshev(2 * fraction - 1, nodes) * (t0 - self.t0))
        return jax.tree.map(
            lambda y, c: y + (c.T * basis).T.sum(axis=0), self.y0, self.coefficients
        )


class Collocation(diffrax.AbstractAdaptiveSolver):
    """The default solver of `propagate`: an implicit method of order 2 × `nodes`.

    Each Picard iteration evaluates the field at all the nodes at once and applies one constant
    matrix, so it suits fields that are small, as the Gauss equations are, and not stiff ones. The
    last Legendre coefficients estimate the error, and the polynomial is the dense output. A
    converged step is differentiated implicitly. It also works in `diffrax.diffeqsolve`.

    Args:
        nodes: from 8 to 64.
        tolerance: relative error at which the iteration stops. `propagate` sets it from its own.
    """

    nodes: int = eqx.field(static=True, default=24)
    tolerance: Scalar = 1e-13

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = Polynomial  # type: ignore[misc]

    def __check_init__(self) -> None:
        if not isinstance(self.nodes, int) or not 8 <= self.nodes <= MOST_NODES:
            raise InputError(f"nodes is {self.nodes!r}, but it must be a whole number, 8 to 64.")

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 2 * self.nodes

    def error_order(self, terms: diffrax.AbstractTerm) -> int:
        return self.nodes

    def func(self, terms: diffrax.AbstractTerm, t0: Scalar, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)

    def init(self, terms: object, t0: Scalar, t1: Scalar, y0: PyTree, args: PyTree) -> PyTree:
        """The solver's state is the last step's slopes, which are the next one's first guess."""
        return jax.tree.map(
            lambda y: jnp.zeros((self.nodes, *jnp.shape(y)), jnp.result_type(y)), y0
        )

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Scalar,
        t1: Scalar,
        y0: PyTree,
        args: PyTree,
        solver_state: PyTree,
        made_jump: Scalar,
    ) -> tuple[PyTree, PyTree, dict[str, PyTree], PyTree, diffrax.RESULTS]:
        if not isinstance(terms, NodeTerm):
            terms, solver_state = (_node_term(terms, y0, args), jax.lax.stop_gradient(solver_state))
        zero = jax.tree.map(jnp.zeros_like, solver_state)
        guess = solver_state if made_jump is False else select(made_jump, zero, solver_state)
        return self.step_results(t1 - t0, y0, *self.solve_slopes(terms, t0, t1, y0, guess))

    @property
    def fractions(self) -> np.ndarray:
        """The nodes, as fractions of a step."""
        return gauss_legendre(self.nodes).nodes

    def at_nodes(self, length: Scalar, y0: PyTree, slopes: PyTree) -> PyTree:
        integrals = gauss_legendre(self.nodes).integrals
        return jax.tree.map(lambda y, k: y + length * apply_matrix(integrals, k), y0, slopes)

    def solve_slopes(
        self, term: NodeTerm, t0: Scalar, t1: Scalar, y0: PyTree, guess: PyTree
    ) -> tuple[PyTree, PyTree, Array]:
        """Picard iteration: the slopes at the nodes, the diagnostics, and whether it converged."""
        length = t1 - t0
        precomputed = once(jax.vmap(term.precompute)(t0 + length * self.fractions))

        def picard(slopes: PyTree) -> tuple[PyTree, PyTree]:
            # With the sums stored, a GPU can write the new slopes over the old.
            return jax.vmap(term.field)(
                precomputed, end_gpu_kernel(self.at_nodes(length, y0, slopes))
            )

        scale = jax.tree.map(lambda x: jnp.asarray(x)[None] / abs(length), term.scale)
        return fixed_point(picard, guess, scale, self.tolerance)

    def jump_error(self, slopes: PyTree, at_ends: PyTree) -> PyTree:
        """The most that a jump of the field beyond each outer node could add to a step of length 1,
        given the field `at_ends`. Both are of shape (2, …)."""
        gap, ends = self.fractions[0], _tableau(self.nodes).ends
        return jax.tree.map(
            lambda k, true: gap * jnp.abs(true - apply_matrix(ends, k)), slopes, at_ends
        )

    def step_results(
        self, length: Scalar, y0: PyTree, slopes: PyTree, diagnostics: PyTree, converged: Array
    ) -> tuple[PyTree, PyTree, dict[str, PyTree], PyTree, PyTree]:
        """The results of `step`, from those of `solve_slopes`."""
        summary = jax.tree.map(lambda k: apply_matrix(_tableau(self.nodes).summary, k), slopes)
        y1 = jax.tree.map(lambda y, row: y + length * row[0], y0, summary)
        summary, size = jax.lax.stop_gradient((summary, jnp.abs(length)))
        interior = jax.tree.map(lambda row: size * _pair(row, 1), summary)
        error = jax.tree.map(lambda x: jnp.where(converged, size * _end_error(x), jnp.inf), summary)
        diagnostics = jax.tree.map(lambda x: x.max(axis=0), diagnostics)
        dense = {"y0": y0, "slopes": slopes, "interior_error": interior, "diagnostics": diagnostics}
        kept = jax.tree.map(lambda k: jnp.where(converged, k, 0.0), slopes)
        return y1, error, dense, kept, diffrax.RESULTS.successful


def _node_term(terms: diffrax.AbstractTerm, y0: PyTree, args: PyTree) -> NodeTerm:
    def field(t: Scalar, y: PyTree) -> tuple[PyTree, tuple]:
        # diffrax runs backward in time by turning the sign of the control.
        return terms.vf_prod(t, y, args, terms.contr(0.0, 1.0)), ()

    return NodeTerm(lambda t: t, field, jax.tree.map(lambda y: 1 + jnp.abs(y), y0))


def _pair(row: Array, first: int) -> Array:
    """Two neighbouring coefficients: one alone may vanish by symmetry."""
    return jnp.abs(row[first]) + jnp.abs(row[first + 1])


def _end_error(row: Array) -> Array:
    """The end's error lies `nodes` coefficients past the last. Their decay over the last third is
    followed for two thirds of that way, which is safe at a kink, where they hardly decay."""
    last, earlier = _pair(row, 1), _pair(row, 3)
    decay = jnp.where(last < earlier, last / earlier, 1.0)
    return last * jnp.maximum(decay**2, _LEAST_END_ERROR)


class _Tableau(NamedTuple):
    """Matrices that multiply a column of slopes, for a step of length 1."""

    summary: np.ndarray  # the whole change, its last two Legendre coefficients, and two earlier
    mean_slope: np.ndarray  # the Chebyshev coefficients of (change up to t) / t
    ends: np.ndarray  # the slopes at both ends


@functools.cache
def _tableau(n: int) -> _Tableau:
    nodes, weights, series, _ = gauss_legendre(n)
    change = legendre.legint(series, lbnd=-1) / 2
    summary = np.vstack([weights, change[[n, n - 1, n - n // 3, n - n // 3 - 1]]])
    # The mean slope up to a node is itself a quadrature: dividing by a small node loses digits.
    inner = legendre.legvander(2 * np.outer(nodes, nodes) - 1, n - 1) @ series
    means = np.einsum("j,ijk->ik", weights, inner)
    mean_slope = np.linalg.solve(chebyshev.chebvander(2 * nodes - 1, n - 1), means)
    return _Tableau(summary, mean_slope, legendre.legvander([-1, 1], n - 1) @ series)


def _chebyshev(x: Array, count: int) -> Array:
    """T₀(x) … T_{count−1}(x), all at once, from the powers of x + √(x² − 1)."""
    return powers(x, jnp.ones_like(x), x * x - 1, count)[0]
