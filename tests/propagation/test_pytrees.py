"""Orbits and flights as plain batches, and `propagate` under JAX's stricter modes."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import jaxosc as jo

MU, SECONDS = 398600.4418, 3000.0
RADII = np.linspace(7000.0, 8000.0, 4 * jax.device_count())
DATED = jo.Orbit.from_classical(jo.EARTH, a=RADII, i=0.9, epoch="2030-03-01")


def test_a_batch_of_orbits_maps_and_indexes():
    speeds = np.sqrt(MU / RADII)

    def speed(orbit):
        assert orbit.shape == ()
        return jnp.sqrt(orbit.body.mu / orbit.classical().a)

    np.testing.assert_allclose(jax.vmap(speed)(DATED), speeds, rtol=1e-14)
    np.testing.assert_allclose(jax.lax.map(speed, DATED), speeds, rtol=1e-14)
    np.testing.assert_allclose([speed(x) for x in DATED], speeds, rtol=1e-14)
    last = jax.tree.map(lambda x: x[-1], DATED)
    assert speed(last) == pytest.approx(speeds[-1], rel=1e-14)
    assert last.epoch - DATED[0].epoch == 0
    assert len(DATED) == len(RADII)
    twice = jax.tree.map(lambda *x: np.concatenate(x), DATED, DATED)
    np.testing.assert_allclose(twice.classical().a, [*RADII, *RADII], rtol=1e-14)


def test_a_body_and_a_date_that_all_share_read_as_one():
    assert np.shape(DATED.body.mu) == DATED.epoch.shape == DATED[1:].epoch.shape == ()


def test_one_orbit_has_no_length_but_is_true():
    with pytest.raises(TypeError, match="one orbit, not a batch"):
        len(DATED[0])
    assert DATED[0]


def test_a_batch_of_flights_maps_and_indexes():
    flights = jo.propagate(DATED, SECONDS, times=[0.0, 1000.0, 2000.0])
    angles = np.sqrt(MU / RADII**3) * SECONDS
    assert len(flights) == len(RADII)
    for second in (flights[1], jax.tree.map(lambda x: x[1], flights), list(flights)[1]):
        assert second.longitude == pytest.approx(angles[1], rel=1e-11)
        assert second.final.epoch - DATED[0].epoch == pytest.approx(SECONDS)
        np.testing.assert_allclose(second.path.orbit.classical().a, [RADII[1]] * 3, rtol=1e-11)
    assert flights[angles > angles[2]].path.orbit.shape == (2, 3)
    found = jax.vmap(lambda x: x.path.orbit.classical().a[-1] * x.longitude)(flights)
    np.testing.assert_allclose(found, RADII * angles, rtol=1e-11)


def climb(a, push=0.0):
    """The final p. Cowell's method is a single loop, and so the quicker to compile."""
    thrust = jo.ConstantAcceleration(jnp.array([0.0, 1.0, 0.0]) * push)
    orbit = jo.Orbit.from_classical(jo.EARTH, a=a, i=0.9)
    return jo.propagate(orbit, SECONDS, thrust=thrust, formulation="cartesian").final.classical().p


SLOPES = 2 * SECONDS * np.sqrt(RADII**3 / MU)  # of p in the push, by linear theory


def mesh_of(kind):
    return jax.make_mesh((jax.device_count(),), ("d",), axis_types=(kind,))


@pytest.mark.slow
def test_shard_map_sums_the_gradient_of_what_the_devices_share():
    spread = jax.shard_map(
        climb, mesh=mesh_of(AxisType.Auto), in_specs=(P("d"), P()), out_specs=P("d")
    )
    total = jax.jit(jax.value_and_grad(lambda a, push: spread(a, push).sum(), (0, 1)))
    value, (by_radius, by_push) = total(RADII, 0.0)
    assert value == pytest.approx(RADII.sum(), rel=1e-10)
    assert by_push == pytest.approx(SLOPES.sum(), rel=1e-8)
    np.testing.assert_allclose(by_radius, 1.0, rtol=1e-8)


@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto], ids=str)
def test_a_batch_under_jit_is_shared_among_the_devices_of_a_mesh(kind):
    with jax.set_mesh(mesh := mesh_of(kind)):
        found = jax.jit(climb)(RADII)
    assert found.sharding.is_equivalent_to(NamedSharding(mesh, P("d")), 1)
    np.testing.assert_allclose(found, RADII, rtol=1e-10)


@pytest.mark.parametrize("rows", [slice(None), slice(1, None), 0])
def test_a_flight_outside_jit_works_on_a_mesh(rows):
    with jax.set_mesh(mesh_of(AxisType.Explicit)):
        np.testing.assert_allclose(climb(RADII[rows]), RADII[rows], rtol=1e-10)


def test_explicitly_sharded_input_may_be_a_batch_or_be_mapped():
    with jax.set_mesh(mesh_of(AxisType.Explicit)):
        radii = jax.device_put(RADII, P("d"))
        for function in (climb, jax.vmap(climb)):
            np.testing.assert_allclose(jax.jit(function)(radii), RADII, rtol=1e-10)


def test_strict_dtype_promotion():
    def final(stw):
        orbit = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.01, i=0.9, epoch="2030-03-01")
        forces = [jo.J2(), jo.ThirdBody("moon"), jo.Eclipse()]
        thrust = {"thrust": jo.ThrustProfile([0.0, SECONDS], stw), "engine": jo.Engine(1.0, 2e3)}
        flight = jo.propagate(orbit, SECONDS, forces=forces, mass=100.0, **thrust)
        return sum(flight.final.classical()) + sum(flight.final.equinoctial())

    with jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(jax.grad(final), np.zeros((2, 3))).shape == (2, 3)
        np.testing.assert_allclose(climb(RADII[0]), RADII[0], rtol=1e-10)


def test_one_export_serves_batches_of_any_size():
    batch = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n"), float)
    exported = jax.export.export(jax.jit(climb))(batch)
    for count in (1, 3):
        np.testing.assert_allclose(exported.call(RADII[:count]), RADII[:count], rtol=1e-10)


@pytest.mark.slow
def test_a_dated_batch_may_be_an_argument_of_jit():
    def final(orbits):
        return jo.propagate(orbits, SECONDS, forces=[jo.J2()], formulation="cartesian").final

    found = jax.jit(final)(DATED)
    np.testing.assert_allclose(found.position, final(DATED).position, atol=1e-6)
    np.testing.assert_allclose(found.epoch - DATED.epoch, SECONDS)


def test_every_orbit_of_a_kind_has_one_structure():
    rebuilt, copied = jax.tree.map(jnp.asarray, DATED), pickle.loads(pickle.dumps(DATED))
    assert len({jax.tree.structure(x) for x in (DATED, DATED[0], rebuilt, copied)}) == 1
    assert (rebuilt.epoch.shape, copied.epoch.shape) == (RADII.shape, ())


def test_a_batch_is_the_carry_of_a_scan():
    def step(orbits, _):
        return jo.propagate(orbits, 60.0, formulation="cartesian").final, None

    assert jax.eval_shape(lambda: jax.lax.scan(step, DATED, length=3)[0]).shape == RADII.shape


def test_a_path_that_jax_has_rebuilt_is_written_alike(tmp_path):
    path = jo.Orbit(jo.EARTH, *DATED.cartesian(), DATED.epoch + np.arange(len(RADII)), "GCRF")
    files = (
        jo.write_oem(tmp_path / f"{n}.oem", x) for n, x in enumerate((path, jax.device_put(path)))
    )
    first, second = (x.read_text().partition("META_START")[2] for x in files)
    assert first and first == second
