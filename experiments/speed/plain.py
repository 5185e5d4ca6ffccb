"""The obvious ways to fly the reference work: diffrax's Dopri8 under `vmap`, and SciPy."""

import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from works import DAY, PUSH

import jaxosc as jo
from jaxosc.gauss.equinoctial import rates
from jaxosc.orbit.elements import Equinoctial, equinoctial_to_cartesian

MU, RADIUS, J2 = (float(x) for x in (jo.EARTH.mu, jo.EARTH.radius, jo.EARTH.j2))


@jax.jit
def dopri8(elements, tolerance):
    """Final positions, from equinoctial elements integrated in time."""

    def field(t, y, _):
        y = Equinoctial(*y)
        trig = jnp.sin(y.L), jnp.cos(y.L)
        state = jo.State.from_equinoctial(jo.EARTH, y, trig=trig)
        return jnp.stack(rates(MU, y, jo.J2()(t, state).plus(jo.STW(*PUSH)), trig))

    def one(y):
        control = diffrax.PIDController(rtol=tolerance, atol=tolerance)
        term, solver = diffrax.ODETerm(field), diffrax.Dopri8()
        found = diffrax.diffeqsolve(
            term, solver, 0.0, DAY, None, jnp.stack(y), stepsize_controller=control, throw=False
        )
        return equinoctial_to_cartesian(MU, Equinoctial(*found.ys[0]))[0].array()

    return jax.vmap(one)(elements)


def dop853(state, tolerance):
    """The final position of one orbit, from Newton's equations in plain floats."""

    def field(t, state):
        x, y, z, vx, vy, vz = state.tolist()
        square, climb = x * x + y * y + z * z, x * vx + y * vy + z * vz
        pull, oblate = MU * square**-1.5, 1.5 * J2 * RADIUS**2 / square
        along = PUSH[1] / math.sqrt(vx * vx + vy * vy + vz * vz - climb * climb / square)
        radial = pull * (oblate * (5 * z * z / square - 1) - 1) - along * climb / square
        polar = radial - 2 * pull * oblate
        return vx, vy, vz, x * radial + along * vx, y * radial + along * vy, z * polar + along * vz

    found = solve_ivp(field, (0, DAY), state, "DOP853", rtol=tolerance, atol=tolerance)
    return np.array(found.y[:3, -1])
