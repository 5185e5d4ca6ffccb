"""What is done on a GPU, with CPU devices given its programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.numerics import chunks, placement
from jaxosc.propagation import batch
from jaxosc.studies.propagation import run

DURATION, FALLING = 6000.0, 3
RADII = np.linspace(7000.0, 9000.0, 150)
R = RADII[:, None] * [0.6, 0.0, 0.8]
V = np.sqrt(398600.0 / RADII)[:, None] * [0.0, 1.01, 0.02]
V[FALLING] = 10 * R[FALLING] / RADII[FALLING]  # radial: it needs the second pass


@pytest.fixture(autouse=True)
def _as_a_gpu(monkeypatch):
    monkeypatch.setenv("JAXOSC_FUSION", "gpu")


@pytest.fixture(scope="module", autouse=True)
def _no_program_is_shared_with_other_tests():
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.fixture
def check(newton):
    def check(flight):
        assert np.all(flight.ok)
        for row in (0, FALLING, 77, 149):
            expected = newton(R[row], V[row], DURATION)[:3]
            assert_allclose(flight.final.position[row], expected, rtol=0, atol=1e-5)

    return check


def fly():
    orbits = jo.Orbit.from_cartesian(jo.EARTH, jnp.asarray(R), jnp.asarray(V))
    return jo.propagate(orbits, DURATION, forces=[jo.J2()])


@pytest.mark.slow
def test_results_that_fit_stay_on_the_device(check, monkeypatch):
    monkeypatch.setattr("jaxosc.numerics.sharding.to_host", pytest.fail)
    monkeypatch.setattr(batch, "_GPU_SIZES", (8, 256))
    with jax.default_device(jax.devices()[0]):
        check(flight := fly())
    assert not flight.final.position.committed


@pytest.mark.slow
def test_a_batch_too_large_for_the_memory_streams_to_the_host(check, monkeypatch):
    monkeypatch.setattr(batch, "gpu_room", lambda: 2**13)
    assert batch.block_sizes() == [8]
    check(flight := fly())
    assert not flight.final.position.committed


def exhausted(*_):
    raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")


@pytest.mark.slow
def test_a_device_that_is_nearly_full_gets_smaller_blocks(check, monkeypatch):
    def call(program, numbers, real=batch._call):
        rows = max(np.shape(x)[0] for x in numbers if np.ndim(x))
        return (exhausted if rows > 8 * program.devices else real)(program, numbers)

    monkeypatch.setattr(batch, "_call", call)
    check(fly())


def test_a_full_device_gives_a_message(monkeypatch):
    monkeypatch.setattr(batch, "_call", exhausted)
    with pytest.raises(MemoryError, match="no memory left for even 8 orbits"):
        fly()


def test_sizes_follow_the_memory(monkeypatch):
    def largest(memory):
        monkeypatch.setattr(batch, "gpu_room", lambda: memory // 8)
        return batch.block_sizes()[-1]

    assert largest(2**36) == 8 * largest(2**33) > 10**6
    orbits = lambda rows: jo.Orbit(jo.EARTH, np.ones((len(rows), 3)), np.ones((len(rows), 3)))  # noqa: E731
    first = next(run.chunks(np.arange(10**5), orbits, work=1e6))
    assert len(first[0]) >= 16384


def test_a_loop_takes_as_many_rows_as_fit(monkeypatch):
    def total(cost, x):
        return [(x * jnp.arange(1000.0)).sum()]

    x = jnp.arange(100.0)
    for memory, loops in ((2**34, 0), (2**23, 1)):
        monkeypatch.setattr(chunks, "gpu_room", lambda memory=memory: memory // 8)
        mapped = chunks.vmap_on_gpu(total, 100, [True, True])
        assert str(jax.make_jaxpr(mapped)(x, x)).count("scan[") == loops
        assert_allclose(mapped(-x, x)[0], 499500 * x)


def test_a_symbolic_batch_inside_another_is_left_whole():
    inner = chunks.vmap_on_gpu(
        lambda x: [2 * x], (size := jax.export.symbolic_shape("b")[0]), [True]
    )
    outer = jax.jit(chunks.vmap_on_gpu(inner, 3, [True]))
    exported = jax.export.export(outer)(jax.ShapeDtypeStruct((3, size), float))
    assert_allclose(exported.call(np.ones((3, 5)))[0], 2.0)


@pytest.mark.skipif(
    jax.default_backend() != "cpu", reason="it needs a CPU's program beside a GPU's"
)
def test_a_gravity_field_is_the_same_with_all_its_orders_at_once(monkeypatch):
    c, s = np.tril(np.random.default_rng(0).normal(size=(2, 7, 7))) * 1e-6
    start = jo.Orbit.from_cartesian(jo.EARTH, R[0], V[0], epoch="2030-01-01")
    field = jo.GravityField(398600.0, 6378.0, c, s).prepare(start, 1.0)

    def pull(r):
        state = jo.State.from_cartesian(jo.EARTH, r, V[0], epoch=start.epoch)
        return jnp.array([*field(0.0, state)])

    points = np.array([R[0], [0, 0, 7e3], [-5e3, 4e3, -3e3]])
    found = jax.jit(jax.vmap(pull))(points)
    assert "while" not in jax.jit(jax.vmap(pull)).lower(points).as_text()
    monkeypatch.delenv("JAXOSC_FUSION")
    assert "while" in jax.jit(jax.vmap(pull)).lower(points).as_text()
    assert_allclose(found, jax.jit(jax.vmap(pull))(points), rtol=0, atol=1e-19)


def test_serial_work_goes_to_the_cpu_unless_the_user_has_chosen(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with placement.serial_work():
        assert jax.default_device.value == "cpu"
    with jax.default_device(chosen := jax.devices()[-1]), placement.serial_work():
        assert jax.default_device.value is chosen


@pytest.mark.parametrize(
    ("error", "said"),
    [
        ("Unknown backend: 'gpu' requested", "JAX finds none"),
        ("Unable to initialize backend 'cuda': CUDA_ERROR_OUT_OF_MEMORY", "memory is full"),
        ("Unable to initialize backend 'cuda': driver is too old", "driver is too old"),
    ],
)
def test_a_gpu_that_is_missing_or_will_not_start_gives_a_message(error, said, monkeypatch, capsys):
    def devices(*_):
        raise RuntimeError(error)

    monkeypatch.setattr(jax, "devices", devices)
    monkeypatch.setattr("jaxosc.cli.backend.configure", lambda _: None)
    assert main(["transfer", "--device", "gpu"]) == 2
    assert said in (message := capsys.readouterr().err) and "--device cpu" in message
