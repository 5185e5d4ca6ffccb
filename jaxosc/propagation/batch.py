"""Integrating a problem for a batch: few compiled sizes, every device, and bounded memory.

A row is one orbit of the batch. Outside JAX transformations, rows go from the host to the devices
in padded blocks, and those that end as `NEEDS_SECOND_PASS` or `POSTPONED` are integrated again.
"""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTreeDef

from jaxosc.base.checks import known
from jaxosc.base.errors import InputError
from jaxosc.base.module import core_ndims, has_user_code
from jaxosc.compiler.callables import Revision, revision
from jaxosc.compiler.compiling import (
    committed_platform,
    eager_rows,
    loops_on_gpu,
    platform_of,
    quick_to_compile,
    quick_to_run,
    standard_promotion,
)
from jaxosc.compiler.devices import mesh_of, on_mesh
from jaxosc.compiler.fusion.writing import without_collections
from jaxosc.compiler.rewriting import fused, is_enabled
from jaxosc.compiler.traced import is_untransformed
from jaxosc.dynamics.averaging.formulation import Averaged
from jaxosc.dynamics.formulation import Diagnostics
from jaxosc.dynamics.status import NEEDS_SECOND_PASS, POSTPONED
from jaxosc.numerics.chunks import COST_ALONE, long_rows
from jaxosc.numerics.placement import (
    as_jax,
    devices_in_use,
    gpu_room,
    is_out_of_memory,
    on_gpu,
    serial_work,
)
from jaxosc.numerics.sharding import RowSharding, with_rows
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.integrate import Fallback, integrate
from jaxosc.propagation.problem import Problem

_SIZES: tuple[int, ...] = (8, 64, 512, 4096, 16384)
"""Rows on one device in one call. Padding takes no steps, so the sizes can be far apart."""

_GPU_SIZES = (*_SIZES, *(2**n for n in range(15, 25)))
"""On a GPU padding lies in the same chunks as the rows, and costs as much."""

_BLOCK_FLOATS = 2**24
"""The most floats, inputs and results, on one CPU device in one call."""

_RESULT_FLOATS, _SAMPLE_FLOATS = 64, 16  # of a row, and of each of its samples

_AVERAGED_BLOCK = 512  # rows: padding too pays for the change to mean elements and back

_LEAST_TO_SHARD = 64  # rows; fewer stay on one device, which is a CPU unless the user has chosen

_Results = tuple[Flight, Diagnostics]


@dataclasses.dataclass(frozen=True)
class _Program:
    """All that selects a compiled program, beside the shapes of its arguments."""

    structure: PyTreeDef  # of the problem
    fixed: tuple  # its leaves, with None in place of each array or float
    revision: Revision
    batched: tuple[bool, ...]  # for each of those arrays, whether it has an axis of rows
    frame: str | None
    rewritten: bool  # whether the compiler's rewrites are on
    eager_cpu: bool  # whether it runs on a CPU, under no JAX transformation
    fallback: Fallback = Fallback.NONE
    postpone: bool = False  # see `integrate`
    sequential: bool = False  # whether rows are integrated one after another, not side by side
    sharding: RowSharding = dataclasses.field(default_factory=RowSharding)

    @property
    def devices(self) -> int:
        return self.sharding.count

    @property
    def has_user_code(self) -> bool:
        return has_user_code(self.structure.unflatten(self.fixed))


def block_sizes(floats: int = 0) -> list[int]:
    """The rows that one device takes in one call, if each has so many floats of its own."""
    sizes, most = _SIZES, _BLOCK_FLOATS
    if on_gpu():
        sizes, most = _GPU_SIZES, gpu_room() // 8
    return [x for x in sizes if x == sizes[0] or x * (floats + _RESULT_FLOATS) <= most]


def run(problem: Problem, frame: str | None, rows: int) -> _Results:
    """Integrate every orbit of the problem, so many `rows`. Results have the batch's shape."""
    leaves = jax.tree.leaves(problem)
    platform = committed_platform(leaves)
    is_small = eager_rows() == 1 and mesh_of(leaves) is None and rows < _LEAST_TO_SHARD
    moves = platform not in (None, platform_of())
    with jax.default_device(platform) if moves else serial_work(is_small and platform is None):
        return _run(problem, frame)


def _run(problem: Problem, frame: str | None) -> _Results:
    leaves, structure = jax.tree.flatten(problem)
    ndims = core_ndims(problem)
    pairs = [(x, ndim) for x, ndim in zip(leaves, ndims, strict=True) if _is_number(x)]
    cores = [np.shape(x)[0 if ndim is None else np.ndim(x) - ndim :] for x, ndim in pairs]
    shapes = [np.shape(x)[: np.ndim(x) - len(c)] for (x, _), c in zip(pairs, cores, strict=True)]
    shape, batched = jnp.broadcast_shapes(*shapes), tuple(map(bool, shapes))
    fixed = tuple(None if _is_number(x) else x for x in leaves)
    _require_hashable(fixed)
    eager = is_untransformed() and mesh_of(leaves) is None
    current, eager_cpu = revision(fixed, structure), eager and not on_gpu()
    program = _Program(structure, fixed, current, batched, frame, is_enabled(), eager_cpu)
    numbers = [x for x, _ in pairs]
    on_host = bool(shape) and eager
    for n in np.flatnonzero(batched):
        stays = on_gpu() and isinstance(numbers[n], jax.Array) and shapes[n] == shape
        xp: Any = np if on_host and not stays else jnp
        rows = xp.broadcast_to(xp.asarray(numbers[n]), shape + cores[n])
        numbers[n] = rows.reshape(math.prod(shape), *cores[n])
    durations = known(problem.duration) if np.ndim(problem.duration) else None
    if on_host:
        samples = 0 if problem.times is None else problem.times.shape[-1]
        results = _from_host(program, numbers, samples, isinstance(problem.formulation, Averaged))
    elif durations is not None and not on_gpu():
        results = _long_rows_apart(program, numbers, np.broadcast_to(durations, shape).ravel())
    else:
        results = _in_one_call(program, numbers)
    if not shape:
        return results
    if len(shape) > 1:
        results = jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)
    return as_jax(results) if isinstance(results[0].status, np.ndarray) else results


def _require_hashable(leaves: tuple) -> None:
    for leaf in leaves:
        if not isinstance(leaf, Hashable):
            raise InputError(
                f"{leaf!r} is not hashable, so it cannot be compiled. Make its class a subclass of "
                "jaxosc.Force or equinox.Module, or a frozen dataclass."
            )


def _is_number(leaf: object) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic | float)


def _call(program: _Program, numbers: list) -> _Results:
    return _jitted(program, numbers)(program, numbers)


def _jitted(program: _Program, numbers: Sequence) -> Any:
    rows = [x.shape[0] for x, flag in zip(numbers, program.batched, strict=True) if flag]
    options = {}
    if (outer := eager_rows()) is not None:
        if program.sequential or outer * max(rows, default=1) <= _SIZES[0]:
            options = quick_to_compile()
        elif not program.has_user_code:
            options = quick_to_run()
        options |= loops_on_gpu()
    return _compiled(**options)


@functools.cache
def _compiled(**options: object) -> Any:
    return jax.jit(_flights, static_argnums=0, compiler_options=options or None)


@standard_promotion
def _flights(program: _Program, numbers: list) -> _Results:
    def one(*numbers: jax.Array) -> _Results:
        given = map(jnp.asarray, numbers)
        leaves = (next(given) if x is None else x for x in program.fixed)
        problem = program.structure.unflatten(leaves)
        return integrate(problem, program.frame, program.fallback, program.postpone)

    def sequential(*numbers: jax.Array) -> _Results:
        rows, common = eqx.partition(numbers, program.batched)
        return jax.lax.map(lambda row: one(*eqx.combine(row, common)), rows)

    function: Callable = one
    if program.sequential:
        function = sequential
    elif any(program.batched):
        function = jax.vmap(one, [0 if flag else None for flag in program.batched])
    if program.eager_cpu:
        function = fused(function)
    with program.revision.tracing(), without_collections():
        if program.devices > 1:
            return program.sharding.map(function, program.batched)(*numbers)
        return on_mesh(function, program.batched, *numbers)


def _in_one_call(program: _Program, numbers: list) -> _Results:
    """If the statuses are known the host sees to a second pass, and otherwise the program does."""
    fallback = Fallback.DEFERRED
    if all(known(x) is not None for x in numbers if isinstance(x, jax.core.Tracer)):
        results = _call(program, numbers)
        if (status := known(results[0].status)) is not None:
            if not (status == NEEDS_SECOND_PASS).any():
                return results
            fallback = Fallback.COMPILED
    return _call(dataclasses.replace(program, fallback=fallback), numbers)


def _long_rows_apart(program: _Program, numbers: list, durations: np.ndarray) -> _Results:
    """Under a transformation no row can be run again, so long ones are picked beforehand."""
    if not (long := long_rows(durations)).size:
        return _in_one_call(program, numbers)

    def taken(rows: np.ndarray) -> list:
        return [x[rows] if flag else x for x, flag in zip(numbers, program.batched, strict=True)]

    rows = np.arange(len(durations))
    rows[long] = np.nanargmin(np.abs(durations))
    rest = _in_one_call(program, taken(rows))
    apart = _in_one_call(dataclasses.replace(program, sequential=True), taken(long))
    return _filled(rest, long, apart)


def _from_host(program: _Program, numbers: list, samples: int, averaged: bool) -> _Results:
    """Integrate rows on as many devices as they can use. A lone GPU keeps the results if one block
    holds them all, and otherwise those stream to the host."""
    rows = [x for x, flag in zip(numbers, program.batched, strict=True) if flag]
    count, devices = len(rows[0]), devices_in_use()
    sizes = block_sizes(_SAMPLE_FLOATS * samples + sum(math.prod(x.shape[1:]) for x in rows))
    if averaged and not on_gpu():
        sizes = [x for x in sizes if x <= _AVERAGED_BLOCK]
    # Postponing gains nothing where one row costs as much as all: on a GPU, or in a tiny batch.
    program = dataclasses.replace(program, postpone=program.eager_cpu and count > COST_ALONE)

    devices = devices if count >= _LEAST_TO_SHARD else devices[:1]
    while True:
        try:
            return _on_devices(program, numbers, count, devices, sizes)
        except jax.errors.JaxRuntimeError as error:
            # Processes must all make the same calls.
            if not is_out_of_memory(error) or jax.process_count() > 1:
                raise
            tried = _size(sizes, count, devices)
            if not (sizes := [x for x in sizes if 4 * x <= tried]):
                raise MemoryError(
                    f"The device has no memory left for even {tried} orbits. Stop what else uses "
                    "it, ask for fewer times, or use the CPU."
                ) from error


def _size(sizes: list[int], count: int, devices: list) -> int:
    return next((x for x in sizes if x * len(devices) >= count), sizes[-1])


def _on_devices(
    program: _Program, numbers: list, count: int, devices: list, sizes: list[int]
) -> _Results:
    resident = on_gpu() and count <= sizes[-1] and len(devices) == jax.process_count() == 1
    if on_gpu() and not resident:
        numbers = jax.device_get(numbers)

    def shard_over(devices: list) -> tuple[_Program, int]:
        sharded = dataclasses.replace(program, sharding=RowSharding.over(devices, resident))
        return sharded, _size(sizes, count, devices) * len(devices)

    program, block = shard_over(devices)
    if program.devices > 1 and program.has_user_code:
        pairs = zip(map(jax.typeof, numbers), program.batched, strict=True)
        types = [x.update(shape=(block, *x.shape[1:])) if flag else x for x, flag in pairs]
        program, block = shard_over(_safe_devices(program, tuple(types)))
    return _in_blocks(program, numbers, np.arange(count), block)


@functools.lru_cache(maxsize=256)
def _safe_devices(program: _Program, types: tuple) -> list:
    """Those of the program's devices over which a user's code can be sharded."""
    assert program.sharding.mesh is not None
    devices = list(program.sharding.mesh.devices)
    try:
        text = _jitted(program, types).lower(program, list(types)).as_text()
    except Exception:  # Lineax cannot be traced in `shard_map`. A true error is raised again.
        return devices[:1]
    # LAPACK and callbacks hand work to the threads on which the CPU's devices run, and wait for
    # it: for ever, if every thread is a device that does the same.
    if re.search(r"custom_call @(lapack_|\w*python_cpu_callback)", text):
        return list({x.process_index: x for x in devices}.values())
    return devices


def _in_blocks(program: _Program, numbers: list, rows: np.ndarray, block: int) -> _Results:
    """Integrate some of the rows, a block at a time, and gather the results on the host."""
    results: Any = None
    parts = np.split(np.arange(len(rows)), range(block, len(rows), block))
    started = (_start(program, numbers, rows[part], block) for part in parts)
    # Each block is started before the last is gathered, so the devices never wait for the host.
    one_ahead = itertools.pairwise(itertools.chain(started, [None]))
    for part, (gather, _) in zip(parts, one_ahead, strict=True):
        found = gather()  # type: ignore[misc]
        if len(parts) == 1:
            results = found
            break
        if results is None:
            results = jax.tree.map(lambda x: np.empty((len(rows), *x.shape[1:]), x.dtype), found)
        results = _filled(results, part, found)
    again = np.flatnonzero(np.asarray(results[0].status) == NEEDS_SECOND_PASS)
    if again.size and program.fallback is Fallback.NONE:
        retry = dataclasses.replace(program, fallback=Fallback.COMPILED)
        results = _filled(results, again, _in_blocks(retry, numbers, rows[again], block))
    if (again := np.flatnonzero(np.asarray(results[0].status) == POSTPONED)).size:
        retry = dataclasses.replace(program, postpone=False, sequential=True)
        found = _in_blocks(retry, numbers, rows[again], _SIZES[0] * program.devices)
        results = _filled(results, again, found)
    return results


def _filled(results: _Results, rows: np.ndarray, found: _Results) -> _Results:
    return jax.tree.map(lambda whole, part: with_rows(whole, rows, part), results, found)


def _start(program: _Program, numbers: list, wanted: np.ndarray, size: int) -> Callable:
    """Start a block of rows. The function that is returned waits for their results."""
    sharding = program.sharding

    def rows(x: Any) -> Any:
        return x if len(wanted) == len(x) else x.take(wanted, axis=0)

    block = [
        sharding.deal(rows(x), size, np.nan) if flag else sharding.share(x)
        for x, flag in zip(numbers, program.batched, strict=True)
    ]
    return functools.partial(sharding.collect, _call(program, block), len(wanted))
