"""The derivatives of `optimise`, against central differences of solving again."""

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
        thrust, isp, mass, duration, faster = x
        start = jo.Orbit(jo.SUN, earth_mars.start.position, faster * earth_mars.start.velocity)
        changes = {"engine": jo.Engine(thrust, isp), "mass": mass, "duration": duration}
        return figures(earth_mars.replace(start=start, **changes))

    numbers = np.array([0.5, 2000.0, 1000.0, 348.795 * DAY, 1.0])
    both, found, wanted = by_both(function, numbers, 2e-3)
    wanted[2] = [0, 0, 0, numbers[3], 0]  # a fixed duration, which a solve only meets roughly
    np.testing.assert_allclose(found, wanted, rtol=0.01)
    assert np.isnan(both(numbers * [0.2, 1, 1, 1, 1])[1][0]).all()  # out of reach


@pytest.mark.slow
def test_the_least_time(earth_mars):
    def function(x):
        engine = jo.Engine(x[0], x[1])
        return figures(earth_mars.replace(engine=engine, duration=None, minimize="time"))[2:3]

    _, found, wanted = by_both(function, np.array([0.5, 2000.0]), 5e-3)
    np.testing.assert_allclose(found, wanted, rtol=0.01)


def test_what_the_multipliers_do_not_give_is_refused(earth_mars):
    def mass(isp, **changes):
        return jo.optimise(earth_mars.replace(engine=jo.Engine(0.5, isp), **changes)).final_mass

    with pytest.raises(jo.InputError, match="only first derivatives"):
        jax.eval_shape(jax.hessian(mass), 2000.0)
    with pytest.raises(jo.InputError, match="least fuel or the least time"):
        jax.eval_shape(jax.grad(lambda isp: mass(isp, minimize="energy")), 2000.0)
