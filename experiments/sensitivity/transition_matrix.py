"""The transition matrix against heyoka's variational equations, and how symplectic it is."""

import heyoka as hy
import numpy as np

import jaxosc as jo

DAY = 86400.0
MU, RADIUS, J2 = (float(x) for x in (jo.EARTH.mu, jo.EARTH.radius, jo.EARTH.j2))
CASES = {  # a, e, i, days, T in km/s²
    "low orbit, 1 d": (7000.0, 0.01, 0.9, 1, 0.0),
    "low orbit, 30 d": (7000.0, 0.01, 0.9, 30, 0.0),
    "circular equatorial, 1 d": (7000.0, 0.0, 0.0, 1, 0.0),
    "retrograde equatorial, 1 d": (7000.0, 0.01, np.pi, 1, 0.0),
    "transfer orbit, 5 d": (24505.9, 0.725, 0.123, 5, 0.0),
    "hyperbola, 1 d": (-14000.0, 1.5, 0.5, 1, 0.0),
    "low orbit with thrust, 1 d": (7000.0, 0.01, 0.9, 1, 2e-7),
}
FORM = np.block([[np.zeros((3, 3)), np.eye(3)], [-np.eye(3), np.zeros((3, 3))]])


def peer():
    """Newton's equations with J2 and a transverse acceleration, and their first variations."""
    names = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
    r, v = np.array(names[:3]), np.array(names[3:])
    square = r @ r
    oblate = 1.5 * J2 * RADIUS**2 / square * (np.array([1.0, 1.0, 3.0]) - 5 * r[2] ** 2 / square)
    transverse = v * square - r * (r @ v)
    push = hy.par[0] * transverse / hy.sqrt(transverse @ transverse)
    rates = [*v, *(push - MU * r * square**-1.5 * (1 + oblate))]
    system = hy.var_ode_sys(list(zip(names, rates, strict=True)), hy.var_args.vars)
    return hy.taylor_adaptive(system, np.ones(6), compact_mode=True)


def main():
    integrator = peer()
    print("| case | difference from heyoka | symplectic defect |\n|---|---|---|")
    for name, (a, e, i, days, push) in CASES.items():
        orbit = jo.Orbit.from_classical(jo.EARTH, a=a, e=e, i=i, raan=0.4, argp=1.1, nu=0.2)
        thrust = jo.ConstantAcceleration([0.0, push, 0.0])
        ours = jo.transition_matrix(orbit, days * DAY, forces=[jo.J2()], thrust=thrust)
        integrator.time, integrator.pars[0] = 0.0, push
        integrator.state[:] = [*orbit.position, *orbit.velocity, *np.eye(6).ravel()]
        integrator.propagate_until(days * DAY)
        # In units of the first radius and speed, so that no block hides another.
        units = np.repeat([np.linalg.norm(x) for x in orbit.cartesian()], 3)
        theirs = integrator.state[6:].reshape(6, 6)
        ours, theirs = (np.asarray(x) * units / units[:, None] for x in (ours, theirs))
        difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
        defect = np.linalg.norm(ours.T @ FORM @ ours - FORM) / np.linalg.norm(ours) ** 2
        print(f"| {name} | {difference:.0e} | {'not conservative' if push else f'{defect:.0e}'} |")


if __name__ == "__main__":
    main()
