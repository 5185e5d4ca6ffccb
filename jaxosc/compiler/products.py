"""A constant matrix times an array, whose transpose keeps the array's order of axes.

JAX transposes a product into one whose axes are turned. XLA then reads that in strides, and does
not vectorise the kernel that does so: an adjoint ran twenty times slower.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxosc.compiler.platforms import register_lowerings

_Rows = tuple[tuple[float, ...], ...]
_MOST_TERMS = 48


def apply_matrix(matrix: np.ndarray, values: Array, axis: int = 0) -> Array:
    """The product of a matrix with one axis of `values`, which keeps its place."""
    return _product.bind(values, rows=tuple(map(tuple, matrix.tolist())), axis=axis)


def _compute(values: Array, rows: _Rows, axis: int) -> Array:
    # A GPU would otherwise multiply float32 at less than its full precision.
    matrix, exact = np.array(rows, values.dtype), jax.lax.Precision.HIGHEST
    if axis == 0:
        return jnp.tensordot(matrix, values, 1, precision=exact)
    if axis == values.ndim - 1:
        return jnp.tensordot(values, matrix.T, 1, precision=exact)
    matrices, before = jax.lax.broadcast(matrix, values.shape[:axis]), tuple(range(axis))
    return jax.lax.dot_general(matrices, values, (((axis + 1,), (axis,)), (before, before)), exact)


def _written_out(values: Array, rows: _Rows, axis: int) -> Array:
    """For a GPU, on which each product would be a kernel of its own. Sums share one, and a thread
    finds its terms in the cache if they lie along the last axis."""
    matrix = np.array(rows, values.dtype)
    if axis != values.ndim - 1 or matrix.shape[1] > _MOST_TERMS:
        return _compute(values, rows, axis)
    # XLA joins kernels that read the same array, but not if that is a constant.
    return (values[..., None] * jax.lax.optimization_barrier(matrix.T)).sum(axis=-2)


def _shape(values: jax.core.ShapedArray, rows: _Rows, axis: int) -> jax.core.ShapedArray:
    shape = (*values.shape[:axis], len(rows), *values.shape[axis + 1 :])
    return values.update(shape=shape, weak_type=False)


def _batch(operands: tuple, axes: tuple, rows: _Rows, axis: int) -> tuple[Array, int]:
    return _product.bind(*operands, rows=rows, axis=axis + (axes[0] <= axis)), axes[0]


def _transpose(cotangent: Array, _: object, rows: _Rows, axis: int) -> list[Array]:
    return [_product.bind(cotangent, rows=tuple(zip(*rows, strict=True)), axis=axis)]


_product = Primitive("apply_matrix")
_product.def_impl(_compute)
_product.def_abstract_eval(_shape)
register_lowerings(
    _product, *(mlir.lower_fun(x, multiple_results=False) for x in (_compute, _written_out))
)
batching.primitive_batchers[_product] = _batch
ad.deflinear2(_product, _transpose)
