"""The derivatives of `optimise`, against central differences of solving again."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo

DAY = 86400.0


def figures(problem):
    found = jo.optimise(problem, knots=48)
    return jnp.stack([found.final_mass, found.propellant, found.duration, found.delta_v])


def by_both(function, numbers, step):
    """The changes of the figures with the logarithm of each number: by autodiff, by differences."""
    both = jax.jit(lambda x: (function(x), jax.jacrev(function)(x)))
    steps = step * np.diag(numbers)
    again = [(both(numbers + x)[0] - both(numbers - x)[0]) / (2 * step) for x in steps]
    return both, np.asarray(both(numbers)[1]) * numbers, np.transpose(again)


@pytest.mark.slow
def test_the_least_fuel(earth_mars):
    def function(x):
        thrust, isp, mass, duration, faster, farther, heavier = x
        sun = dataclasses.replace(jo.SUN, mu=jo.SUN.mu * (1 + 0.1 * (heavier - 1)))
        start = jo.Orbit(sun, earth_mars.start.position, faster * earth_mars.start.velocity)
        end = earth_mars.target.motion.orbit
        target = jo.Orbit(sun, farther * end.position, end.velocity)
        changes = {"engine": jo.Engine(thrust, isp), "mass": mass, "duration": duration}
        return figures(earth_mars.replace(start=start, target=target, **changes))

    numbers = np.array([0.5, 2000.0, 1000.0, 348.795 * DAY, 1.0, 1.0, 1.0])
    both, found, wanted = by_both(function, numbers, 2e-3)
    wanted[2] = np.eye(7)[3] * numbers  # a fixed duration, which a solve only meets roughly
    np.testing.assert_allclose(found, wanted, rtol=0.01)
    assert np.isnan(both(numbers * [0.2, 1, 1, 1, 1, 1, 1])[1][0]).all()  # out of reach


@pytest.mark.slow
def test_the_least_time_to_a_moving_target_on_solar_power(earth_mars):
    date = jo.Epoch.parse("2007-04-10")
    mars = dataclasses.replace(earth_mars.target.motion.orbit, epoch=date + 348.795 * DAY)

    def function(x):
        start = dataclasses.replace(earth_mars.start, epoch=date + (x[1] - 1) * 100 * DAY)
        engine, target = (
            jo.Engine(x[0], 2000.0, power=jo.SolarPower(cap=1.0)),
            jo.Target.moving(mars),
        )
        return figures(jo.Transfer(start, target, mass=1000.0, engine=engine, minimize="time"))

    _, found, wanted = by_both(function, np.array([0.8, 1.0]), 1e-2)
    np.testing.assert_allclose(found[2], wanted[2], rtol=0.01)
    assert np.isnan(found[[0, 1, 3]]).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["planet", "slot", "drifting"])
def test_a_target_with_a_table_is_prepared_under_jit(kind):
    low = jo.Orbit.from_classical(jo.EARTH, a=41000.0, i=0.01, epoch="2030-03-01")
    earth = jo.Orbit.from_classical(jo.SUN, a=1.5e8, epoch="2030-03-01")
    start, target = {
        "planet": (earth, jo.Target.planet("mars")),
        "slot": (low, jo.Target.geostationary(0.5)),
        "drifting": (low, jo.Target.drifting(low)),
    }[kind]

    def mass(isp):
        engine = jo.Engine(0.5, isp)
        problem = jo.Transfer(start, target, mass=1000.0, engine=engine, duration=3 * DAY)
        return jo.optimise(problem).final_mass

    assert jax.eval_shape(jax.grad(mass), 2000.0).shape == ()


def test_what_the_multipliers_do_not_give_is_refused(earth_mars):
    def mass(isp, **changes):
        return jo.optimise(earth_mars.replace(engine=jo.Engine(0.5, isp), **changes)).final_mass

    with pytest.raises(jo.InputError, match="only first derivatives"):
        jax.eval_shape(jax.hessian(mass), 2000.0)
    with pytest.raises(jo.InputError, match="least fuel or the least time"):
        jax.eval_shape(jax.grad(lambda isp: mass(isp, minimize="energy")), 2000.0)
