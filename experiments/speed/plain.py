"""The obvious ways to fly the same works: diffrax's Dopri8, a hand-written RK4, and SciPy."""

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


def profile_flight(elements, knots, stw, mass, forces, tolerance):
    """The final equinoctial elements under a thrust profile, at an Isp of 2000 s."""

    def field(t, y, _):
        elements, trig = Equinoctial(*y[:6]), (jnp.sin(y[5]), jnp.cos(y[5]))
        thrust = jax.vmap(lambda column: jnp.interp(t, knots, column), 1)(stw)
        push = jo.STW(*(1e-3 * thrust / y[6]))
        for force in forces:
            push = push.plus(force(t, jo.State.from_equinoctial(jo.EARTH, elements, trig=trig)))
        flow = -jnp.sqrt(thrust @ thrust + 1e-30) / (2000 * 9.80665)
        return jnp.stack([*rates(MU, elements, push, trig), flow])

    control = diffrax.PIDController(rtol=tolerance, atol=tolerance)
    control = diffrax.ClipStepSizeController(control, step_ts=knots)
    term, first = diffrax.ODETerm(field), jnp.array([*elements, mass])
    found = diffrax.diffeqsolve(
        term, diffrax.Dopri8(), 0.0, knots[-1], None, first, stepsize_controller=control,
        max_steps=max(4096, 16 * len(knots)),
    )  # fmt: skip
    return Equinoctial(*found.ys[0, :6])


def rk4(y, push, seconds, steps):
    """States of shape (6, orbits) after some `seconds` under J2 and an acceleration in S, T, W."""

    def field(y):
        r, v = y[:3], y[3:]
        square = (r * r).sum(axis=0)
        radial, normal = r / jnp.sqrt(square), jnp.cross(r, v, axis=0)
        normal /= jnp.sqrt((normal * normal).sum(axis=0))
        oblate = 1.5 * J2 * RADIUS**2 / square * (np.c_[[1.0, 1.0, 3.0]] - 5 * radial[2] ** 2)
        thrust = push[0] * radial + push[1] * jnp.cross(normal, radial, axis=0) + push[2] * normal
        return jnp.concatenate([v, thrust - MU / square * radial * (1 + oblate)])

    def step(_, y):
        h = seconds / steps
        k1 = field(y)
        k2 = field(y + h / 2 * k1)
        k3 = field(y + h / 2 * k2)
        return y + h / 6 * (k1 + 2 * k2 + 2 * k3 + field(y + h * k3))

    return jax.lax.fori_loop(0, steps, step, y)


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
