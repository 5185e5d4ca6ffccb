"""Noticing that a user's function has changed since it was compiled.

JAX keeps a program for as long as its functions are the same objects, though what they read is
fixed in it when they are traced. So a `Revision` goes into the key of each program. It stands for
the values that the functions can read: attributes, closure cells, globals, defaults and bound
arguments, followed through other functions and containers. A global or an attribute counts only if
the code names it, so a result that is stored beside a parameter is not a change.
"""

import collections
import contextlib
import dataclasses
import dis
import functools
import sys
import types
import zlib
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTreeDef

_LIBRARIES = sys.stdlib_module_names - {"builtins"} | frozenset(
    """astropy diffrax equinox flax jax jaxlib jaxosc jaxtyping lineax matplotlib numpy optax
    optimistix pandas scipy""".split()  # noqa: SIM905
)
"""Packages whose globals and classes are taken not to change. Their objects are still read."""

_SCALARS = (type(None), bool, int, float, complex, str, bytes, np.generic)
_HELD = {
    functools.partial: ("func", "args", "keywords"),
    types.MethodType: ("__func__", "__self__"),
    types.BuiltinMethodType: ("__self__",),
    property: ("fget",),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
}
_REFLECTION = frozenset({"__dict__", "asdict", "astuple", "attrgetter", "getattr", "vars"})
_CONSTRUCTORS = frozenset({"__check_init__", "__init__", "__new__", "__post_init__"})
_UNUSED = _CONSTRUCTORS | {"__eq__", "__hash__", "__repr__", "__setattr__", "__str__"}
"""Special methods that name every attribute, but have no part in the result of a call."""

_MOST_REVISIONS = 1024
_CONTEXT = jax.make_user_context()  # part of the key of each trace that JAX keeps


@dataclasses.dataclass(frozen=True, eq=False)
class Revision:
    """One state of the functions in a pytree. Equal states have the same object."""

    roots: tuple
    has_code: bool  # whether it holds any function of a user's

    @contextlib.contextmanager
    def tracing(self) -> Iterator[None]:
        """Trace in this context. JAX then forgets what it traced at other revisions, such as a
        user's own `jit` or the branches of a `cond`. And what the functions themselves change,
        such as a cache or a count of calls, is not taken for a change."""
        with _CONTEXT(self) if self.has_code else contextlib.nullcontext():
            yield
        _remember(_State(self.roots), self)


_revisions: collections.OrderedDict[tuple, tuple[Revision, dict]] = collections.OrderedDict()


def revision(leaves: Iterable, structure: PyTreeDef) -> Revision:
    """The present revision of a flattened pytree. Its arrays are arguments, and have no part."""
    given = (x for x in leaves if not isinstance(x, (*_SCALARS, np.ndarray, jax.Array)))
    state = _State(roots := (*given, *_static_parts(structure)))
    known = _revisions.get(state.key)
    return _remember(state, Revision(roots, state.has_code) if known is None else known[0])


def user_code(value: object) -> list:
    """What defines a user's function or class, in a form that another process would also find:
    its code and the values that this reads, or its methods. Empty for anything of a library's."""
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, types.MethodType):
        return [value.__self__] if user_code(value.__func__) else []
    if isinstance(value, type):
        members = (x for kind in _user_classes(value) for x in vars(kind).items())
        return [x for name, x in members if name == "__call__" or _plain(name)]
    if not isinstance(value, types.FunctionType) or is_library(value.__globals__.get("__name__")):
        return []
    cells = [x.cell_contents for x in value.__closure__ or () if x != types.CellType()]
    read = [value.__globals__.get(name) for name in _reads(value.__code__)[0]]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *read]


def _remember(state: "_State", found: Revision) -> Revision:
    # The objects are kept, so that no other can take an `id` that is in the key.
    _revisions.pop(state.key, None)
    _revisions[state.key] = found, state.seen
    if len(_revisions) > _MOST_REVISIONS:
        _revisions.popitem(last=False)
    return found


class _Methods(NamedTuple):
    """The class of an object, as opposed to one that the code may call. If `all`, a library may
    call any of its methods."""

    kind: type
    all: bool


@functools.lru_cache(maxsize=1024)
def _static_parts(structure: PyTreeDef) -> tuple:
    """The classes of a pytree's nodes, and its static fields."""
    if (node := structure.node_data()) is None:
        return ()
    fields = node[1] if type(node[1]) is tuple else (node[1],)
    parts = [x for x in fields if not isinstance(x, _SCALARS)]
    parts += [_Methods(node[0], True)] * bool(_user_classes(node[0]))
    parts += [x for child in structure.children() for x in _static_parts(child)]
    return tuple({id(x): x for x in parts}.values())


class _State:
    """All that can be reached from some objects, as a hashable `key`."""

    def __init__(self, roots: tuple) -> None:
        self.tokens: list[Hashable] = []
        self.seen: dict[int, tuple[int, object]] = {}
        self.names: set[str] = set()  # of the attributes that the code found so far reads
        self.unread: list[tuple[dict, bool]] = []  # namespaces, and whether each is the user's
        self.has_code = False
        waiting = list(roots)
        while waiting:
            while waiting:
                waiting += self._visit(waiting.pop())
            reflects = not self.names.isdisjoint(_REFLECTION)
            for n, (space, own) in enumerate(self.unread):
                read = [x for x in space if x in self.names or (reflects and own and _plain(x))]
                self.tokens += [(n, name) for name in read]
                waiting += map(space.pop, read)
        self.key = tuple(self.tokens)

    def _visit(self, x: Any) -> Iterable:
        """Add `x` to the key, and return the objects that it holds."""
        kind: Any = type(x)
        if issubclass(kind, _SCALARS):
            self.tokens.append((kind, x if kind in (str, bytes, int) else _exact(x)))
            return ()
        if kind is _Methods:
            return self._class(*x)
        if kind is tuple:
            self.tokens.append(len(x))
            return x
        if id(x) in self.seen:
            self.tokens.append(("again", self.seen[id(x)][0]))
            return ()
        self.seen[id(x)] = len(self.seen), x
        self.tokens.append(_identity(x))
        if kind is types.FunctionType:
            return self._function(x)
        if isinstance(x, type):
            self.names |= _CONSTRUCTORS if _user_classes(x) else set()
            return self._class(x, False)
        if isinstance(x, types.ModuleType):
            self.unread += [] if is_library(x.__name__) else [(dict(vars(x)), True)]
            return ()
        if isinstance(x, np.ndarray) or hasattr(kind, "to_numpy"):
            values = np.asarray(x)
            content = repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes()
            self.tokens.append((values.shape, values.dtype, zlib.crc32(content)))
            return ()
        return () if isinstance(x, jax.Array) else self._object(x)

    def _function(self, function: types.FunctionType) -> list:
        self.tokens.append(function.__code__)
        held: list = [function.__defaults__, function.__kwdefaults__]
        for cell in function.__closure__ or ():
            held.append(None if cell == types.CellType() else cell.cell_contents)
        if not is_library(function.__globals__.get("__name__")):
            variables, modules, names = _reads(function.__code__)
            self.names |= names
            self.has_code = True
            self.unread.append((dict(vars(function)), True))
            held += [*map(function.__globals__.get, variables), *map(sys.modules.get, modules)]
        return held

    def _object(self, x: Any) -> list:
        kind: Any = type(x)
        held = [getattr(x, n) for base in kind.__mro__ for n in _HELD.get(base, ())]
        if isinstance(x, dict | types.MappingProxyType):
            held.append(tuple(x.items()))
        elif isinstance(x, tuple | list | set | frozenset | collections.deque | bytearray):
            held.append(tuple(x))
        state: Any = object.__getstate__(x)  # None, the `__dict__`, or that and the slots
        attributes = {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state or {}
        if whole := _is_read_by_library(kind):
            held.append(tuple(attributes.items()))
        elif attributes:
            own = bool(_user_classes(kind)) or kind is types.SimpleNamespace
            self.unread.append((dict(attributes), own))
        return [*held, _Methods(kind, whole)]

    def _class(self, kind: type, whole: bool) -> tuple:
        for base in _user_classes(kind):
            space = dict(vars(base))
            special = {name for name, x in space.items() if not _plain(name) and callable(x)}
            self.names |= special - _UNUSED | set(filter(_plain, space) if whole else ())
            if id(base.__mro__) not in self.seen:  # `id(base)` is for the class as a value
                self.seen[id(base.__mro__)] = len(self.seen), base
                self.unread.append((space, True))
        return ()


def _exact(x: object) -> Hashable:
    """A number in a form that equals itself even if NaN, and tells the two zeros apart."""
    return x.tobytes() if isinstance(x, np.generic) else repr(x)


def _identity(x: object) -> object:
    """Of objects that compare by value, an equal one is no change."""
    if isinstance(x, jax.Array | type) or type(x).__eq__ is object.__eq__:
        return id(x)
    if isinstance(x, tuple | list | dict | set) or dataclasses.is_dataclass(x):
        return type(x)  # its contents follow
    try:
        hash(x)
    except TypeError:
        return id(x)
    return type(x), x


def _plain(name: object) -> bool:
    return not str(name).startswith("__")


def is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


@functools.lru_cache(maxsize=1024)
def _user_classes(kind: type) -> tuple[type, ...]:
    # A class made by `exec` claims to be a built-in one, but has no source in C.
    mine = (x for x in kind.__mro__ if not is_library(x.__module__))
    return tuple(x for x in mine if "__module__" in vars(x))


@functools.lru_cache(maxsize=1024)
def _is_read_by_library(kind: type) -> bool:
    """Whether code that is not followed may read any attribute of such an object."""
    theirs = (vars(x) for x in kind.__mro__ if x not in _user_classes(kind))
    acts = any(name in x for x in theirs for name in ("__call__", "__get__", "__getitem__"))
    return acts or jax.tree_util.is_tree_node(kind)


@functools.lru_cache(maxsize=4096)
def _reads(code: types.CodeType) -> tuple[tuple[str, ...], tuple[str, ...], frozenset[str]]:
    """The globals, the imported modules and the attributes that code reads, in inner code too."""
    steps = [(x.opname, x.argval) for x in dis.get_instructions(code)]
    variables = [x for step, x in steps if step in ("LOAD_GLOBAL", "LOAD_NAME")]
    modules = [x for step, x in steps if step == "IMPORT_NAME"]
    loads = ("IMPORT_FROM", "LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
    names = {x for step, x in steps if step in loads} | _REFLECTION.intersection(variables)
    for inner in (_reads(x) for x in code.co_consts if isinstance(x, types.CodeType)):
        variables += inner[0]
        modules += inner[1]
        names |= inner[2]
    return tuple(dict.fromkeys(variables)), tuple(modules), frozenset(names)
