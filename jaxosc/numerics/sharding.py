"""Dividing the rows of a batch among the devices of every process, and collecting the results.

    sharding = RowSharding.over(devices_in_use())
    block = sharding.deal(rows, size)
    results = sharding.collect(jax.jit(sharding.map(function))(block), len(rows))

`size` fixes the compiled shape, and must be a multiple of the number of devices.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import ArrayLike, PyTree

from jaxosc.numerics.distributed import to_host

_BY_ROWS, _WHOLE = PartitionSpec("rows"), PartitionSpec()


def devices_in_use() -> list[jax.Device]:
    """Every device of every process, or the one that the user has made the default."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.devices(chosen)
    return [chosen]


@dataclasses.dataclass(frozen=True)
class RowSharding:
    """The devices that share a batch. It is hashable, so it can be a static argument of `jit`.

    Attributes:
        mesh: `None` where each process computes all the rows on its default device.
    """

    mesh: Mesh | None = None

    @classmethod
    def over(cls, devices: Sequence[jax.Device]) -> Self:
        return cls(Mesh(devices, ("rows",)) if len(devices) > 1 else None)

    @property
    def count(self) -> int:
        """The number of devices."""
        return 1 if self.mesh is None else self.mesh.size

    def deal(self, rows: PyTree, size: int, fill: float | None = None) -> PyTree:
        """Host arrays, padded to `size` rows with `fill` or else with copies of their last row.

        Rows go to the devices in turn: neighbours tend to cost alike, so this balances the load.
        """

        def block(array: np.ndarray) -> ArrayLike:
            shape = size, *array.shape[1:]
            padded = np.full(shape, array[-1] if fill is None else fill, array.dtype)
            padded[_places(len(array), size, self.count)] = array
            return self._placed(padded, _BY_ROWS)

        return jax.tree.map(block, rows)

    def share(self, value: ArrayLike) -> ArrayLike:
        """An argument that is the same for every row."""
        return value if self.mesh is None else self._placed(np.asarray(value), _WHOLE)

    def map(self, function: Callable, batched: Sequence[bool] | None = None) -> Callable:
        """`function` of a batch, run by each device on its own rows. Call it under `jit`.

        `batched` says which arguments come from `deal` and which from `share`; by default all are
        dealt. Every result must have a leading axis of rows.
        """
        if self.mesh is None:
            return function
        specs = _BY_ROWS if batched is None else tuple(_BY_ROWS if x else _WHOLE for x in batched)
        return jax.shard_map(
            function, mesh=self.mesh, in_specs=specs, out_specs=_BY_ROWS, check_vma=False
        )

    def collect(self, results: PyTree, count: int) -> PyTree:
        """The results of the `count` rows that were dealt, in their order, on every host."""
        results = to_host(results)
        return jax.tree.map(lambda x: x.take(_places(count, len(x), self.count), axis=0), results)

    def _placed(self, array: np.ndarray, spec: PartitionSpec) -> ArrayLike:
        if self.mesh is None or not self.mesh.is_multi_process:
            return array  # `jit` moves it
        sharding = NamedSharding(self.mesh, spec)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)


@functools.lru_cache(maxsize=4)  # every array of a block asks for the same
def _places(count: int, size: int, devices: int) -> np.ndarray:
    """Where each of `count` rows lies in a block of `size`."""
    turn, device = np.divmod(np.arange(count), devices)
    return device * (size // devices) + turn
