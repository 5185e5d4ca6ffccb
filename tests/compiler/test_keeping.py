"""Programs on disk are found without tracing, and a stale one never is."""

import shutil
import time

import jax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.compiler import keeping, runtime


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Programs are kept here, for a package of one file."""
    for name in ("programs", "package"):
        (tmp_path / name).mkdir()
    (tmp_path / "package" / "model.py").write_text("gain = 2")
    monkeypatch.setattr(runtime, "_folders", [tmp_path / "programs"])
    monkeypatch.setattr(runtime, "STARTED", np.inf)
    monkeypatch.setattr(keeping, "_PACKAGE", tmp_path / "package")
    yield tmp_path / "programs"
    keeping._installation.cache_clear()


def in_a_new_process(gain, *static, x=1.0):
    """x times `gain`, which is no part of the key: the result tells which program ran."""
    keeping._installation.cache_clear()

    def scaled(x):
        return {"y": gain * x}

    return np.max(keeping.kept(jax.jit(scaled), *static)(np.asarray(x))["y"])


def test_a_program_is_kept_and_serves_new_numbers(folder):
    structure = jax.tree.structure(jo.load_scenario("earth-mars"))
    assert in_a_new_process(2, structure, jo.propagate) == 2
    assert in_a_new_process(3, structure, jo.propagate, x=5.0) == 10


def test_a_program_that_jax_has_cached_too_is_kept_whole(folder):
    def scaled(x):
        return {"y": 7 * x}

    name = "jax_persistent_cache_min_compile_time_secs"
    least = jax.config.values[name]
    jax.config.update(name, 0.0)
    jax.jit(scaled)(np.asarray(1.0))
    jax.config.update(name, least)
    assert in_a_new_process(7) == 7 and in_a_new_process(8) == 7


CHANGES = {
    "source": lambda folder, patch: (folder.parent / "package/model.py").write_text("gain = 3"),
    "new table": lambda folder, patch: (folder.parent / "package/table.txt").write_text("1"),
    "setting": lambda folder, patch: patch.setenv("JAXOSC_FUSION", "0"),
    "library": lambda folder, patch: patch.setattr("importlib.metadata.version", lambda _: "99"),
    "processor": lambda folder, patch: patch.setattr(keeping, "_processor", lambda: 1),
    "damage": lambda folder, patch: [x.write_bytes(x.read_bytes()[:-9]) for x in folder.iterdir()],
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_program_is_made_again_after_a_change_of(change, folder, monkeypatch):
    assert in_a_new_process(2) == 2
    CHANGES[change](folder, monkeypatch)
    assert in_a_new_process(3) == 3
    assert in_a_new_process(4) == 3


def test_each_static_part_and_each_type_has_its_own_program(folder):
    profiles = (jo.ThrustProfile([0.0, 1.0], np.ones((2, 3)), x) for x in ("time", "longitude"))
    statics = [1, 1.0, True, "1", (1,), [1], ((1,), 2), ((1, 2),), {"a": 1}, {"b": 1}, None]
    statics += [jo.propagate, jo.solve, jo.J2, jo.Drag, *map(jax.tree.structure, profiles)]
    gains = range(2, 2 + len(statics))
    assert [in_a_new_process(*pair) for pair in zip(gains, statics, strict=True)] == list(gains)
    assert in_a_new_process(50, 1, x=[1.0]) == 50 and in_a_new_process(60, 1, x=1) == 60


class Mine(jo.Force):
    pass


@pytest.mark.parametrize(
    "static",
    [
        lambda: 0,
        jax.jacfwd(jo.gauss_rates),
        in_a_new_process,
        jax.tree.structure(Mine()),
        object(),
        np.ones(2),
    ],
)
def test_what_another_process_would_not_recognise_is_not_kept(static, folder):
    assert in_a_new_process(2, static) == 2 and not list(folder.iterdir())


def test_nothing_is_kept_once_the_source_is_newer_than_the_process(folder, monkeypatch):
    monkeypatch.setattr(runtime, "STARTED", time.time() - 60)
    assert in_a_new_process(2) == 2 and not list(folder.iterdir())


def test_a_folder_that_has_gone_stops_nothing(folder):
    shutil.rmtree(folder)
    assert in_a_new_process(2) == 2
