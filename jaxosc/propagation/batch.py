"""Running a job for a batch: few compiled sizes, every device, and bounded memory."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Hashable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.checks import known
from jaxosc.base.errors import InputError
from jaxosc.base.module import core_ndims, has_foreign_code
from jaxosc.compiler.callables import Revision, revision
from jaxosc.compiler.compiling import (
    eager_lanes,
    is_untransformed,
    platform_of,
    quick_to_compile,
    quick_to_run,
)
from jaxosc.compiler.rewriting import fused, is_enabled
from jaxosc.dynamics.formulation import Notes
from jaxosc.dynamics.status import HANDED_OVER, POSTPONED
from jaxosc.numerics.chunks import LONE_COST, long_rows
from jaxosc.numerics.distributed import to_host
from jaxosc.numerics.sharding import RowSharding, devices_in_use
from jaxosc.propagation.flight import Flight, flight_of
from jaxosc.propagation.fly import fly
from jaxosc.propagation.job import Job

_SIZES = (8, 64, 512, 4096, 16384)
"""Rows on one device in one call. Padding takes no steps, so the sizes can be far apart."""

_BLOCK_NUMBERS = 2**24
"""The most numbers, in and out, of one device's rows in one call."""

_LEAST_SHARE = 32


@dataclasses.dataclass(frozen=True)
class _Program:
    """All that selects a compiled program, beside the shapes of its arguments."""

    structure: Any
    fixed: tuple  # the leaves that are not numbers, with None for each that is
    revision: Revision
    batched: tuple[bool, ...]
    frame: str | None
    rewritten: bool
    final: bool  # whether it runs on a CPU as it is, under no transformation
    fallback: bool = False
    waits: bool = True  # for rows that far outlast their neighbours
    in_turn: bool = False  # whether rows fly one after another, in place of side by side
    sharding: RowSharding = dataclasses.field(default_factory=RowSharding)

    @property
    def devices(self) -> int:
        return self.sharding.count

    @property
    def is_foreign(self) -> bool:
        return has_foreign_code(self.structure.unflatten(self.fixed))


def run(job: Job, frame: str | None) -> tuple[Flight, Notes]:
    """Fly every orbit of the job. Results have the batch's shape."""
    leaves, structure = jax.tree.flatten(job)
    if (platform := platform_of(leaves)) != platform_of():
        with jax.default_device(platform):
            return run(job, frame)
    pairs = [(x, ndim) for x, ndim in zip(leaves, core_ndims(job), strict=True) if _is_number(x)]
    cores = [np.shape(x)[0 if ndim is None else np.ndim(x) - ndim :] for x, ndim in pairs]
    shapes = [np.shape(x)[: np.ndim(x) - len(c)] for (x, _), c in zip(pairs, cores, strict=True)]
    shape, batched = np.broadcast_shapes(*shapes), tuple(map(bool, shapes))
    fixed = tuple(None if _is_number(x) else x for x in leaves)
    _require_hashable(fixed)
    plain = is_untransformed()
    current, final = revision(fixed, structure), plain and platform == "cpu"
    program = _Program(structure, fixed, current, batched, frame, is_enabled(), final)
    numbers = [x for x, _ in pairs]
    on_host = bool(shape) and plain
    xp: Any = np if on_host else jnp
    for n in np.flatnonzero(batched):
        rows = xp.broadcast_to(xp.asarray(numbers[n]), shape + cores[n])
        numbers[n] = rows.reshape(math.prod(shape), *cores[n])
    if on_host:
        results = _from_host(program, numbers, 0 if job.times is None else job.times.shape[-1])
    elif shape and platform == "cpu" and (durations := known(job.duration)) is not None:
        results = _long_rows_apart(program, numbers, np.broadcast_to(durations, shape).ravel())
    else:
        results = _at_once(program, numbers)
    if not shape:
        return results
    if len(shape) > 1:
        results = jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)
    return jax.device_put(results) if on_host else results


def _require_hashable(leaves: tuple) -> None:
    for leaf in leaves:
        if not isinstance(leaf, Hashable):
            raise InputError(
                f"{leaf!r} is not hashable, so it cannot be compiled. Make its class a subclass of "
                "jaxosc.Force or equinox.Module, or a frozen dataclass."
            )


def _is_number(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic | float)


def _call(program: _Program, numbers: list) -> tuple[Flight, Notes]:
    return _jitted(program, numbers)(program, numbers)


def _jitted(program: _Program, numbers: Sequence) -> Any:
    rows = [x.shape[0] for x, flag in zip(numbers, program.batched, strict=True) if flag]
    options = {}
    if (lanes := eager_lanes()) is not None:
        if program.in_turn or lanes * max(rows, default=1) <= _SIZES[0]:
            options = quick_to_compile()
        elif not program.is_foreign:
            options = quick_to_run()
    return _compiled(**options)


@functools.cache
def _compiled(**options: Any) -> Any:
    return jax.jit(_flights, static_argnums=0, compiler_options=options or None)


def _flights(program: _Program, numbers: list) -> tuple[Flight, Notes]:
    def one(*numbers: Any) -> tuple[Flight, Notes]:
        given = map(jnp.asarray, numbers)
        job = program.structure.unflatten(next(given) if x is None else x for x in program.fixed)
        outcome = fly(job, program.fallback, program.waits)
        return flight_of(job, outcome, program.frame), outcome.notes

    def in_turn(*numbers: Any) -> tuple[Flight, Notes]:
        rows, common = eqx.partition(numbers, program.batched)
        return jax.lax.map(lambda row: one(*eqx.combine(row, common)), rows)

    function: Any = one
    if program.in_turn:
        function = in_turn
    elif any(program.batched):
        function = jax.vmap(one, [0 if flag else None for flag in program.batched])
    if program.final:
        function = fused(function)
    function = program.sharding.map(function, program.batched)
    with program.revision.tracing():
        return function(*numbers)


def _at_once(program: _Program, numbers: list) -> tuple[Flight, Notes]:
    """Where the statuses can be seen, the Cartesian fallback is compiled only if it is needed."""
    if all(known(x) is not None for x in numbers if isinstance(x, jax.core.Tracer)):
        results = _call(program, numbers)
        status = known(results[0].status)
        if status is not None and not (status == HANDED_OVER).any():
            return results
    return _call(dataclasses.replace(program, fallback=True), numbers)


def _long_rows_apart(program: _Program, numbers: list, durations: np.ndarray) -> Any:
    """Under a transformation no row can be flown again, so long ones are picked beforehand."""
    if not (long := long_rows(durations)).size:
        return _at_once(program, numbers)

    def taken(rows: np.ndarray) -> list:
        return [x[rows] if flag else x for x, flag in zip(numbers, program.batched, strict=True)]

    rows = np.arange(len(durations))
    rows[long] = np.nanargmin(np.abs(durations))
    rest = _at_once(program, taken(rows))
    apart = _at_once(dataclasses.replace(program, in_turn=True), taken(long))
    return jax.tree.map(lambda whole, part: whole.at[long].set(part), rest, apart)


def _from_host(program: _Program, numbers: list, samples: int) -> Any:
    """Fly rows that are on the host, on as many devices as they can use."""
    rows = [x for x, flag in zip(numbers, program.batched, strict=True) if flag]
    count, devices = len(rows[0]), devices_in_use()
    each = 16 * samples + sum(math.prod(x.shape[1:]) for x in rows)
    sizes = [size for size in _SIZES if size == _SIZES[0] or size * each <= _BLOCK_NUMBERS]
    # A GPU flies one row no quicker than a thousand, and a CPU hardly quicker than a few.
    program = dataclasses.replace(program, waits=not program.final or count <= LONE_COST)

    def spread(devices: list) -> tuple[_Program, int]:
        size = next((x for x in sizes if x * len(devices) >= count), sizes[-1])
        return dataclasses.replace(program, sharding=RowSharding.over(devices)), size * len(devices)

    program, block = spread(devices if count >= 2 * _LEAST_SHARE else devices[:1])
    if program.devices > 1 and program.is_foreign:
        pairs = zip(map(jax.typeof, numbers), program.batched, strict=True)
        types = [x.update(shape=(block, *x.shape[1:])) if flag else x for x, flag in pairs]
        program, block = spread(_safe_devices(program, tuple(types)))
    return _in_blocks(program, numbers, np.arange(count), block)


@functools.lru_cache(maxsize=256)
def _safe_devices(program: _Program, types: tuple) -> list:
    """Those of the program's devices over which a user's code can be spread."""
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


def _in_blocks(program: _Program, numbers: list, rows: np.ndarray, block: int) -> Any:
    """Fly some of the rows, a block at a time, and gather the results on the host."""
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
        _fill(results, part, found)
    if not program.fallback and (again := np.flatnonzero(results[0].status == HANDED_OVER)).size:
        retry = dataclasses.replace(program, fallback=True)
        _fill(results, again, _in_blocks(retry, numbers, rows[again], block))
    if (again := np.flatnonzero(results[0].status == POSTPONED)).size:
        retry = dataclasses.replace(program, waits=True, in_turn=True)
        _fill(results, again, _in_blocks(retry, numbers, rows[again], _SIZES[0] * program.devices))
    return results


def _fill(results: Any, rows: np.ndarray, found: Any) -> None:
    for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(found), strict=True):
        whole[rows] = part


def _start(program: _Program, numbers: list, wanted: np.ndarray, size: int) -> Any:
    """Set some rows flying. The function that is returned waits for their results."""
    sharding = program.sharding
    block = [
        sharding.deal(x.take(wanted, axis=0), size, np.nan) if flag else sharding.share(x)
        for x, flag in zip(numbers, program.batched, strict=True)
    ]
    results = _call(program, block)
    return lambda: sharding.collect(to_host(results), len(wanted))
