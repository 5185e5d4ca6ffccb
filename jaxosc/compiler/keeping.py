"""Compiled programs kept on disk, under keys that are known before they are traced.

JAX's own cache is keyed by a program's text, so every run must trace and lower it again. Here the
key is all that the text depends on: jaxosc's files, the libraries' versions, the settings, the
machine, the static parts of the call and the types of its arrays. A call that holds anything else,
such as a function of the user's, has no key and is left to JAX.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import sys
import tempfile
import types
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jaxtyping import PyTreeDef

from jaxosc.compiler import runtime
from jaxosc.compiler.callables import is_library
from jaxosc.compiler.traced import is_untransformed

_DISTRIBUTIONS = "diffrax equinox jax jaxlib lineax numpy optax optimistix pyerfa scipy".split()  # noqa: SIM905
_SETTINGS = ("JAX_", "JAXOSC_", "XLA_")  # how the names of those in the environment start
_PACKAGE = Path(__file__).parents[1]


class _NoKey(Exception):
    """The value would not be recognised in another process."""


def kept(jitted: Any, *static: object) -> Callable:
    """`jitted`, a function of arrays alone, whose programs for one CPU device are kept on disk if
    a command has named a folder for them. `static` is all else that they depend on."""
    if (folder := runtime.programs_folder()) is None:
        return jitted
    programs: dict[tuple, Callable] = {}

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if not all(map(_is_plain, leaves)) or not is_untransformed():
            return jitted(*arguments)
        if (signature := (structure, *map(jax.typeof, leaves))) in programs:
            return programs[signature](*arguments)
        path = _path(folder, jitted.__name__, (static, signature))
        if path is not None:
            # A file that is missing, damaged or will not run is written anew.
            with contextlib.suppress(Exception):
                programs[signature] = _loaded(path, arguments)
                return jax.block_until_ready(programs[signature](*arguments))
        programs[signature] = jitted if path is None else _written(path, jitted.lower(*arguments))
        return programs[signature](*arguments)

    return call


def _is_plain(leaf: object) -> bool:
    return not isinstance(leaf, jax.core.Tracer) and not getattr(leaf, "committed", False)


def _path(folder: Path, name: str, description: tuple) -> Path | None:
    """The file of a program, if it has a key."""
    with contextlib.suppress(_NoKey):
        if (installation := _installation()) is not None:
            text = repr([installation, *_tokens(description)])
            return folder / f"{name}-{hashlib.sha256(text.encode()).hexdigest()}-program"
    return None


def _loaded(path: Path, arguments: tuple) -> Callable:
    program, results = pickle.loads(zlib.decompress(path.read_bytes()))  # zlib has a checksum
    if b"lapack_" in program:
        _load_lapack()
    inputs = jax.tree.structure((arguments, {}))
    return serialize_executable.deserialize_and_load(
        program, inputs, results, None, jax.devices()[:1]
    )


@functools.cache
def _load_lapack() -> None:
    """JAX finds LAPACK's routines only when it lowers one. Called before that, they crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _written(path: Path, lowered: jax.stages.Lowered) -> Callable:
    """The compiled program, which is written to its file if that can be done."""
    with _without_jaxs_cache():
        compiled = lowered.compile()
    with contextlib.suppress(Exception):
        program, _, results = serialize_executable.serialize(compiled)
        survives = pickle.loads(pickle.dumps(results)) == results  # equinox's modules do not
        if survives and _installation.__wrapped__() == _installation():
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                draft.write(zlib.compress(pickle.dumps((program, results)), 1))
            os.replace(draft.name, path)
    return compiled


@contextlib.contextmanager
def _without_jaxs_cache() -> Iterator[None]:
    """A program that came from it would be serialised without its kernels."""
    name = "jax_enable_compilation_cache"

    def turn(on: bool) -> None:
        jax.config.update(name, on)
        compilation_cache.reset_cache()

    was_on = jax.config.values[name]
    turn(False)
    try:
        yield
    finally:
        turn(was_on)


@functools.cache
def _installation() -> str | None:
    """A digest of all that is the same for every program of this process. None if programs are not
    for one CPU, or if a file has changed since the process began and may differ from what it runs.
    """
    if jax.default_backend() != "cpu" or jax.process_count() > 1:
        return None
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.*")):
        if path.suffix != ".pyc":
            if path.stat().st_ctime > runtime.STARTED:
                return None
            digest.update(f"{path.relative_to(_PACKAGE)}\0".encode() + path.read_bytes())
    settings = sorted(x for x in os.environ.items() if x[0].startswith(_SETTINGS))
    machine = platform.machine(), _processor(), sys.version
    versions = list(map(importlib.metadata.version, _DISTRIBUTIONS))
    digest.update(repr((settings, machine, versions)).encode())
    return digest.hexdigest()


def _processor() -> int:
    """The instructions for which XLA compiles, as JAX's own cache tells them."""
    from jaxlib.xla_client import get_topology_for_devices

    return get_topology_for_devices(jax.devices()[:1]).fingerprint()


def _tokens(x: Any) -> Iterator[object]:
    """All of a static value, in terms that are the same in any process."""
    kind = type(x)
    if not is_library(kind.__module__) and kind.__module__ != "builtins":
        raise _NoKey
    yield kind.__module__, kind.__qualname__
    parts: Any = ()
    if x is None or isinstance(x, bool | int | float | str | enum.Enum | np.generic):
        yield x
    elif isinstance(x, jax.core.ShapedArray):
        yield x.shape, x.dtype.name, x.weak_type
    elif isinstance(x, type | types.FunctionType):
        # One that its name does not lead to, such as a closure, may have been made with any values.
        path = x.__module__, x.__qualname__
        named = getattr(sys.modules.get(path[0]), path[1], None)
        is_named = named is x or x is types.NoneType
        if not is_named or not (is_library(x.__module__) or x.__module__ == "builtins"):
            raise _NoKey
        yield path
    elif isinstance(x, PyTreeDef):
        parts = x.node_data(), *x.children()
    elif isinstance(x, tuple | list | dict):
        parts = list(x.items() if isinstance(x, dict) else x)
    elif dataclasses.is_dataclass(x) or jax.tree_util.is_tree_node(kind):
        parts = list(vars(x).items())
    else:
        raise _NoKey
    yield len(parts)
    for part in parts:
        yield from _tokens(part)
