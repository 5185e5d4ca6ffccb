"""What release 0.1 promised, and the bookkeeping which shows that each part of it is exercised.

Three lists are frozen: `interface.txt` (names and signatures), `commands.txt` (each command, then
its flags) and `scenario.txt` (each key, then its choices). Together they give the items, such as
`Orbit.to_frame`, `Orbit.to_frame(eop)`, `jaxosc scan --verify` and `scenario body=mars`.

A test claims items with `@pytest.mark.released(NAME, ...)`, where a name stands for itself and all
under it. The fixtures note each item that the test uses, and it fails if it leaves a claimed one
out. `test_frozen.py` fails if no test claims an item. Only public names are used in this folder.
"""

import inspect
import json
import os
import runpy
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import jax
import numpy as np
import pytest

import jaxosc as jo

HERE = Path(__file__).parent


def _lines(name):
    return (HERE / name).read_text("utf-8").splitlines()


def _signature(arguments):
    return inspect.signature(eval(f"lambda {arguments[:-1].replace('…', '*args')}: None"))


NAMES = {
    name: _signature(arguments) if arguments else None
    for name, _, arguments in (line.partition("(") for line in _lines("interface.txt"))
}
ITEMS = set(NAMES)
ITEMS |= {f"{name}({x})" for name, call in NAMES.items() if call for x in call.parameters}
for _name, *_flags in map(str.split, _lines("commands.txt")):
    ITEMS |= {f"jaxosc {_name} {flag}".replace("jaxosc jaxosc", "jaxosc") for flag in _flags}
for _key, *_choices in map(str.split, _lines("scenario.txt")):
    ITEMS |= {f"scenario {_key}", *(f"scenario {_key}={choice}" for choice in _choices)}


def claimed(mark):
    """The items under the names of a mark, less those under its `but`."""

    def under(name):
        starts = tuple(name + sign for sign in ".(= ")
        found = {item for item in ITEMS if item == name or item.startswith(starts)}
        assert found, f"{name} was not released"
        return found

    return set().union(*map(under, mark.args)).difference(*map(under, mark.kwargs.get("but", ())))


def pytest_configure(config):
    config.addinivalue_line("markers", "released(*names, but=()): the test exercises all of these")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    result = yield
    for mark in item.iter_markers("released"):
        unused = claimed(mark) - item.funcargs["used"]
        assert not unused, f"claimed but not exercised: {sorted(unused)}"
    return result


@pytest.fixture(autouse=True)
def used(tmp_path, monkeypatch):
    """The items that the test has used. It runs in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return set()


@pytest.fixture
def frozen():
    return SimpleNamespace(names=NAMES, items=ITEMS, claimed=claimed)


class _Noted:
    """Stands in for the package, a class, an object or a function, and notes what is used."""

    def __init__(self, subject, prefix, used):
        self._subject, self._prefix, self._used = subject, prefix, used

    def __getattr__(self, member):
        name, value = self._prefix + member, getattr(self._subject, member)
        assert name in NAMES, f"{name} was not released"
        self._used.add(name)
        return _Noted(value, f"{name}.", self._used) if NAMES[name] else value

    def __call__(self, *args, **kwargs):
        """Whatever the release took by position is passed by position, in the released order."""
        name = self._prefix[:-1]
        bound = NAMES[name].bind(*args, **kwargs)
        self._used.update(f"{name}({argument})" for argument in bound.arguments)
        return self._subject(*bound.args, **bound.kwargs)


@pytest.fixture
def api(used):
    """`api.propagate(...)` is `jo.propagate(...)`, noted."""
    return _Noted(jo, "", used)


@pytest.fixture
def see(used):
    """`see(orbit).shape` is `orbit.shape`, noted. It takes a class too."""
    values = {name: getattr(jo, name) for name in NAMES if "." not in name}
    public = {value: name for name, value in values.items() if inspect.isclass(value)}

    def see(subject):
        kind = subject if inspect.isclass(subject) else type(subject)
        name = next(public[base] for base in kind.__mro__ if base in public)
        used.add(name)
        return _Noted(subject, f"{name}.", used)

    return see


def _same(found, expected, rtol=1e-9, atol=1e-12):
    leaves, structure = jax.tree.flatten(expected)
    if hasattr(expected, "expected"):  # a pytest.approx
        assert np.asarray(found) == expected
    elif isinstance(expected, str):
        assert found == expected
    elif isinstance(expected, list | tuple) and leaves and all(map(np.isscalar, leaves)):
        _same(np.asarray(found), np.asarray(expected), rtol, atol)
    else:
        assert jax.tree.structure(found) == structure
        for ours, theirs in zip(jax.tree.leaves(found), leaves, strict=True):
            if np.asarray(theirs).dtype.kind in "fi":
                np.testing.assert_allclose(ours, theirs, rtol, atol)
            else:
                np.testing.assert_array_equal(ours, theirs)


@pytest.fixture
def same():
    """Assert that two numbers, arrays or models are the same, to rounding."""
    return _same


@pytest.fixture
def has(see):
    """Assert the value of each field or property that is named, and return the object."""

    def has(subject, **expected):
        noted = see(subject)
        for name, value in expected.items():
            try:
                _same(getattr(noted, name), value)
            except AssertionError as error:
                raise AssertionError(f"{type(subject).__name__}.{name}: {error}") from None
        return subject

    return has


@pytest.fixture
def make(has):
    """Call a class, and assert that it keeps each argument as the field of that name."""
    return lambda kind, **arguments: has(kind(**arguments), **arguments)


@pytest.fixture
def command(used, capsys):
    """Run `python -m jaxosc` in this process. It returns the output, parsed if that is JSON."""

    def command(*argv, status=0):
        argv = [str(word) for word in argv]
        capsys.readouterr()
        with (
            mock.patch.object(sys, "argv", ["jaxosc", *argv]),
            mock.patch.dict(os.environ),
            pytest.raises(SystemExit) as stop,
        ):
            runpy.run_module("jaxosc", run_name="__main__")
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == status, err
        used.update([f"jaxosc {argv[0]}", *(f"jaxosc {argv[0]} {word}" for word in argv[1:])])
        return json.loads(out) if "--json" in argv else out

    return command


def _keys(value, key):
    if isinstance(value, list):
        for item in value:
            if key == "forces":  # a force's options stand under its name
                options = dict(item) if isinstance(item, dict) else {"name": item}
                item = {options.pop("name"): options}
            yield from _keys(item, key)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield (inner := f"{key}.{name}".removeprefix("."))
            yield from _keys(item, inner)
    else:
        yield f"{key}={value}"


@pytest.fixture
def scenario(used):
    """Write a raise of a circle by 20 km, with some top-level keys replaced by TOML text or
    removed by None, and return the file's name."""

    def scenario(**changes):
        stated = {
            "body": '"earth"',
            "spacecraft": "{ mass = 100, thrust = 0.5, isp = 2000 }",
            "start": '{ a = 7000, i = "0.5 rad" }',
            "target": "{ a = 7020 }",
            "transfer": "{ duration = 6000 }",
        } | changes
        lines = (f"{key} = {' '.join(x.split())}\n" for key, x in stated.items() if x is not None)
        Path("mine.toml").write_text(text := "".join(lines), "utf-8")
        used.update(f"scenario {key}" for key in _keys(tomllib.loads(text), ""))
        return "mine.toml"

    return scenario


@pytest.fixture(scope="session")
def saved():
    """The folder of the results that the release saved."""
    return HERE.parent / "files" / "saved"


@pytest.fixture
def gravity_file():
    """An ICGEM file whose C20 is -4.8e-4 in 2010, and rises by 1e-9 a year."""
    rows = ["gfc 0 0 1 0", "gfct 2 0 -4.8e-4 0 0 0 20100101", "trnd 2 0 1e-9 0 0 0"]
    rows += [
        f"gfc {n} {m} {n}e-6 {m}e-7" for n, m in ((2, 1), (2, 2), (3, 0), (3, 1), (3, 2), (3, 3))
    ]
    Path("field.gfc").write_text(
        "product_type gravity_field\nmodelname TEST\nearth_gravity_constant 3.986004415E+14\n"
        "radius 6378136.3\nmax_degree 3\nend_of_head\n" + "\n".join(rows) + "\n"
    )
    return "field.gfc"


@pytest.fixture
def fleet_file():
    """Three circles, with no date, frame or body."""
    Path("fleet.csv").write_text(
        "name,a_km,e,i_deg,raan_deg,argp_deg,nu_deg\n"
        "low,6678,0,0,0,0,0\nmiddle,7010,0,30,0,0,0\nhigh,7020,0,30,0,0,0\n"
    )
    return "fleet.csv"
