"""The steering laws against closed forms and published flights."""

import jax
import numpy as np
import pytest

import jaxosc as jo

MU, DAY = 398600.4418, 86400.0


def element(name, r, v):
    """From first principles."""
    momentum = np.cross(r, v)
    apse, node = np.cross(v, momentum) / MU - r / np.linalg.norm(r), np.cross([0, 0, 1], momentum)
    e, p = np.linalg.norm(apse), momentum @ momentum / MU
    return {
        **{"a": p / (1 - e * e), "p": p, "pericentre": p / (1 + e), "apocentre": p / (1 - e)},
        **{"e": e, "i": np.arccos(momentum[2] / np.linalg.norm(momentum))},
        "raan": np.arctan2(node[1], node[0]),
        "argp": np.arccos(node @ apse / (np.linalg.norm(node) * e)),
    }[name]


@pytest.mark.parametrize("name", ["a", "p", "pericentre", "apocentre", "e", "i", "raan", "argp"])
def test_an_element_law_pushes_along_the_elements_gradient_in_velocity(name):
    orbit = jo.Orbit.from_classical(jo.EARTH, a=12000.0, e=0.3, i=0.7, raan=1.0, argp=2.0, nu=0.9)
    r, v = (np.asarray(x) for x in orbit.cartesian())
    normal = np.cross(r, v) / np.linalg.norm(np.cross(r, v))
    axes = np.array([r / np.linalg.norm(r), np.cross(normal, r) / np.linalg.norm(r), normal])
    slope = np.array([element(name, r, v + x) - element(name, r, v - x) for x in 1e-6 * axes])
    law = jo.ElementLaw(name, 0.8 * element(name, r, v))
    state = jo.State.from_cartesian(jo.EARTH, r, v, mass=1000.0)
    found = law.direction(0.0, state, jo.Engine(0.01, 2000.0))
    np.testing.assert_allclose(found, -slope / np.linalg.norm(slope), atol=1e-4)


@pytest.mark.parametrize("u", [0.3, 2.0, 4.0])
def test_edelbaums_law_has_his_yaw_and_reverses_it_at_the_antinodes(u):
    orbit = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.0, i=0.5, raan=1.0, argp=0.0, nu=u)
    state = jo.State.from_cartesian(jo.EARTH, *orbit.cartesian(), mass=300.0)
    found = jo.Edelbaum(42166.0, 0.1).direction(0.0, state, jo.Engine(0.1, 3100.0))
    sweep = np.pi / 2 * 0.4
    yaw = np.arctan2(np.sin(sweep), np.sqrt(42166 / 7000) - np.cos(sweep))
    np.testing.assert_allclose(
        found, [0, np.cos(yaw), -np.sign(np.cos(u)) * np.sin(yaw)], atol=1e-5
    )


@pytest.mark.slow
def test_edelbaums_law_spends_his_delta_v_for_a_batch_of_targets():
    start, sizes = jo.Orbit.from_classical(jo.EARTH, a=7000.0, i=np.radians(28.5)), [42166, 9000]
    law = jo.Edelbaum(a=np.array(sizes), i=np.radians([0.0, 25.0]))
    craft = {"engine": jo.Engine(0.1, 3100.0), "mass": 300.0}
    flight = jo.fly_to_target(start, law, horizon=300 * DAY, **craft)
    first, last = np.sqrt(MU / 7000), np.sqrt(MU / 9000)
    second = np.sqrt(first**2 + last**2 - 2 * first * last * np.cos(np.pi / 2 * np.radians(3.5)))
    assert flight.event.tolist() == [0, 0]
    np.testing.assert_allclose(flight.delta_v, [5.78378, second], rtol=3e-3)


class TestQLaw:
    GTO = jo.Orbit.from_classical(jo.EARTH, a=24505.9, e=0.725, i=np.radians(7.05))
    CRAFT = {"engine": jo.Engine(0.35, 2000.0), "mass": 2000.0, "horizon": 400 * DAY}  # noqa: RUF012

    @pytest.mark.slow
    def test_coasting_saves_delta_v_and_costs_time(self):
        law = jo.QLaw(a=42165.0, e=0.0, i=0.0, effectivity=np.array([0.0, 0.2]), tolerance=1e-3)
        flight = jo.fly_to_target(self.GTO, law, **self.CRAFT)
        assert flight.event.tolist() == [0, 0]
        assert 137.4 < flight.time[0] / DAY < 1.1 * 137.4  # the optimum is 137.4 d
        assert flight.time[1] > 1.03 * flight.time[0]
        assert flight.delta_v[1] < 0.97 * flight.delta_v[0]

    @pytest.mark.slow
    def test_tuning_closes_on_the_optimum(self):
        law = jo.QLaw(a=42165.0, e=0.0, i=0.0, effectivity=np.zeros(2), tolerance=1e-3)
        plain = jo.QLaw(a=42165.0, e=0.0, i=0.0, tolerance=1e-3)
        tuned = jo.tune_weights(self.GTO, plain, steps=2, **self.CRAFT)
        both = jo.QLaw(
            **law.goals(), effectivity=law.effectivity, tolerance=1e-3, weights=tuned.weights
        )
        before, after = (jo.fly_to_target(self.GTO, x, **self.CRAFT).time[0] for x in (law, both))
        assert 137 * DAY < after < before - 0.5 * DAY

    @pytest.mark.slow
    def test_a_flight_has_the_derivative_in_a_weight_that_differences_give(self):
        def tilt(weight):
            law = jo.QLaw(a=42165.0, i=0.0, weights=jax.numpy.ones(5).at[2].set(weight))
            craft = {"engine": self.CRAFT["engine"], "mass": 2000.0}
            return jo.propagate(self.GTO, 3 * DAY, thrust=law, **craft).final.classical().i

        (ahead, _), (behind, _), (_, slope) = (
            jax.jvp(tilt, (x,), (1.0,)) for x in (1.01, 0.99, 1.0)
        )
        assert slope < 0
        np.testing.assert_allclose(slope, (ahead - behind) / 0.02, rtol=1e-3)

    def test_its_gradient_is_that_of_differences_and_is_finite_on_an_equatorial_circle(self):
        @jax.jit
        @jax.value_and_grad
        def push(x):
            """Of the target's a, the weight of i, and the velocity."""
            state = jo.State.from_cartesian(jo.EARTH, np.array([7000.0, 0, 0]), x[2:], mass=1000.0)
            law = jo.QLaw(a=x[0], e=0.0, i=0.0, weights=jax.numpy.ones(5).at[2].set(x[1]))
            return sum(law.direction(0.0, state, jo.Engine(1.0, 2000.0)))

        assert np.isfinite(push(np.array([8000.0, 1, 0, (MU / 7e3) ** 0.5, 0]))[1]).all()
        x = np.array([8000.0, 1, 0.3, 7.7, 0.5])
        steps = np.diag(1e-6 * x)
        differences = [(push(x + step)[0] - push(x - step)[0]) / 2 for step in steps]
        np.testing.assert_allclose(steps @ push(x)[1], differences, rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jo.QLaw(), "no target"),
        (lambda: jo.QLaw(i=28.5), "radians"),
        (lambda: jo.QLaw(a=7e3, weights=[0, 1, 1, 1, 1]), "positive"),
        (lambda: jo.QLaw(a=7e3, effectivity=1.0), "effectivity"),
        (lambda: jo.ElementLaw("nu", 1.0), "element"),
    ],
)
def test_a_bad_law_is_refused(make, message):
    with pytest.raises(jo.InputError, match=message):
        make()
