"""A function's revision changes with all that it reads, and with nothing else."""

import collections
import dataclasses
import functools
import logging
import types

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from jaxosc.compiler.callables import revision
from jaxosc.compiler.compiling import filter_jit

GAIN, radius = 1.0, 0.0


def current(tree):
    return revision(*jax.tree.flatten(tree))


class Law:
    offset = 0.0

    def __init__(self, k=1.0):
        self.k, self.flights = k, []

    @property
    def gain(self):
        return self.k

    def steer(self, x):
        return self.gain * x + self.offset

    def __call__(self, x):
        return self.steer(x)


class Slotted:
    __slots__ = ("k",)

    def __call__(self, x):
        return self.k * x


class Declared(eqx.Module):
    def __call__(self, x):
        return by_global(x)


class Holder(eqx.Module):
    law: Law = eqx.field(static=True)

    def __call__(self, x):
        return self.law(x)


@dataclasses.dataclass(frozen=True)
class Frozen:
    k: float

    def __call__(self, x):
        return self.k * x


def by_global(x):
    return sum(GAIN * y for y in [x])


def attribute(wrap):
    law = Law()
    return wrap(law), lambda k: setattr(law, "k", k)


def slot():
    law = Slotted()
    return law, lambda k: setattr(law, "k", k)


def class_attribute():
    class Own(Law):
        pass

    return Own(0.0), lambda k: setattr(Own, "offset", k)


def cell(convert=float):
    gain = None

    def change(k):
        nonlocal gain
        gain = convert(k)

    return lambda x: gain * x, change


def item(container, key=0, wrap=lambda f, given: lambda x: f(x, given)):
    return wrap(lambda x, p: p[key] * x, container), lambda k: container.__setitem__(key, k)


def keyword():
    function = functools.partial(lambda x, k: k * x, k=0.0)
    return function, lambda k: function.keywords.update(k=k)


def namespace(space, read=lambda space: space.k):
    return lambda x: read(space) * x, lambda k: setattr(space, "k", k)


def global_variable(function):
    return function, lambda k: globals().update(GAIN=k)


def spline():
    curve = CubicSpline([0, 1, 2], [0, 0, 0])
    return lambda x: curve(0.0) * x, lambda k: curve.c.__setitem__((-1, 0), k)


CHANGES = {
    "attribute": lambda: attribute(lambda law: law),
    "bound method": lambda: attribute(lambda law: law.steer),
    "static field": lambda: attribute(Holder),
    "Partial": lambda: attribute(jax.tree_util.Partial),
    "under grad": lambda: attribute(jax.grad),
    "under jit": lambda: attribute(jax.jit),
    "in a branch": lambda: attribute(lambda law: lambda x: jax.lax.cond(x > 0, law.steer, abs, x)),
    "slot": slot,
    "class attribute": class_attribute,
    "cell": cell,
    "cell of a JAX array": lambda: cell(jnp.asarray),
    "list": lambda: item([0.0]),
    "dict": lambda: item({}, "k"),
    "UserDict": lambda: item(collections.UserDict(), "k"),
    "array in place": lambda: item(np.zeros(5000), 2500),
    "default": lambda: item([0.0], wrap=lambda f, given: lambda x, p=given: f(x, p)),
    "partial": lambda: item(np.zeros(1), wrap=lambda f, given: functools.partial(f, p=given)),
    "keyword of a partial": keyword,
    "namespace": lambda: namespace(types.SimpleNamespace()),
    "module": lambda: namespace(types.ModuleType("settings")),
    "function attribute": lambda: namespace(lambda: None),
    "getattr": lambda: namespace(Law(), lambda law: getattr(law, "K".lower())),
    "global": lambda: global_variable(by_global),
    "global of a method": lambda: global_variable(Declared()),
    "library object": spline,
}


@pytest.mark.parametrize("case", CHANGES)
def test_a_change_is_seen(case):
    function, change = CHANGES[case]()
    call = filter_jit(lambda f, x: f(x))
    for k in (2.0, 3.0, 2.0):
        change(k)
        assert call(function, np.ones(())) == k
        assert current(function) is current(function)


def test_what_is_not_read_is_no_change():
    law, log = Law(float("nan")), logging.getLogger("flights")

    def function(state):
        log.debug("steering")
        return law(state.radius)

    before = current((function, law.steer, Frozen(1.0), np.zeros(3)))
    law.flights.append(1.0)
    law.k, law.note, globals()["radius"] = float("nan"), "flown", 7000.0
    logging.getLogger("flights.other")
    assert current((function, law.steer, Frozen(1.0), np.ones(3))) is before


def test_what_a_function_changes_as_it_is_traced_is_no_change():
    traces = []

    def function(x):
        traces.append(x.shape)
        return 2 * x

    call = filter_jit(lambda f, x: f(x))
    for size in (1, 1, 2, 1, 2):
        call(function, np.ones(size))
    assert traces == [(1,), (2,)]


def test_cycles_and_empty_cells_are_read():
    def function(x):
        return function(ring) + later

    ring = []
    ring.append(ring)
    before = current(function)
    later = 1.0
    assert current(function) is current(function) is not before
