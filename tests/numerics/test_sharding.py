import jax
import numpy as np
import pytest

from jaxosc.numerics.placement import devices_in_use
from jaxosc.numerics.sharding import RowSharding


@pytest.mark.parametrize("devices", [1, None])
@pytest.mark.parametrize("fill", [None, np.nan])
def test_rows_come_back_in_their_order(devices, fill):
    sharding = RowSharding.over(devices_in_use()[:devices])
    rows = {"x": np.arange(10.0).reshape(5, 2), "y": np.arange(5.0)}
    block = sharding.deal(rows, 8 * sharding.count, fill)
    assert np.isnan(block["y"]).sum() == (0 if fill is None else 8 * sharding.count - 5)
    scaled = sharding.map(lambda row, k: k * row["x"].sum(axis=1) + row["y"], (True, False))
    found = sharding.collect(jax.jit(scaled)(block, sharding.share(3.0)), 5)
    np.testing.assert_array_equal(found, 3 * rows["x"].sum(axis=1) + rows["y"])


def test_each_device_gets_a_like_share():
    sharding = RowSharding.over(devices_in_use())
    block = sharding.deal(np.ones(3 * sharding.count + 1, bool), 8 * sharding.count, False)
    assert np.ptp(block.reshape(sharding.count, 8).sum(axis=1)) <= 1
