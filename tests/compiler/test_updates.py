import itertools

import jax
import numpy as np
import pytest

from jaxosc.compiler.updates import write_row


@pytest.mark.parametrize("axes", list(itertools.product([None, 0, 1, 2], [None, 0], [None, 1]))[1:])
def test_a_row_is_written_under_vmap_and_jvp_as_by_indexing(axes):
    rng, (of_tape, of_row, of_new) = np.random.default_rng(0), axes

    def drawn(shape, axis):
        return rng.normal(size=shape if axis is None else (*shape[:axis], 2, *shape[axis:]))

    row = 1 if of_row is None else np.array([3, 0])
    point, change = ((drawn((4, 3), of_tape), drawn((3,), of_new)) for _ in range(2))

    def with_derivative(write):
        mapped = jax.jit(jax.vmap(write, axes))
        return jax.jvp(lambda tape, new: mapped(tape, row, new), point, change)

    expected = with_derivative(lambda tape, row, new: tape.at[row].set(new))
    np.testing.assert_array_equal(with_derivative(write_row), expected)
