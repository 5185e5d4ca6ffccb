"""heyoka on Newton's equations, at the setting that serves it best."""

import copy
import os
from concurrent.futures import ThreadPoolExecutor

import heyoka as hy
import numpy as np
from works import DAY, PUSH

import jaxosc as jo


def equations(push=PUSH):
    """Point mass, J2 and an acceleration along T, arranged for the fewest Taylor products."""
    x, y, z, *v = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
    r, body = np.array([x, y, z]), jo.EARTH
    mu, oblate = float(body.mu), 1.5 * float(body.mu * body.j2 * body.radius**2)
    square = hy.sum([d * d for d in r])
    inverse = 1 / square
    cube = square**-1.5
    fifth = oblate * cube * inverse
    radial = fifth * (5 * (z * z) * inverse - 1) - mu * cube
    along = 0.0
    if push is not None:
        # T is along r² v − (r·v) r, whose length is r |r × v|.
        climb = hy.sum([a * b for a, b in zip(r, v, strict=True)])
        rate = climb * inverse
        along = push[1] * (hy.sum([u * u for u in v]) - climb * rate) ** -0.5
        radial -= along * rate
    total = [x * radial, y * radial, z * (radial - 2 * fifth)]
    if push is not None:
        total = [a + along * u for a, u in zip(total, v, strict=True)]
    return list(zip([*r, *v], [*v, *total], strict=True))


def flight(system, states, tolerance, *, width=8, compact=False):
    """A function that flies `states` for a day, on every core allowed, to their final variables."""
    first = hy.taylor_adaptive_batch(
        system, np.ones((6, width)), tol=tolerance, compact_mode=compact, fast_math=True
    )
    threads = len(os.sched_getaffinity(0))
    template = first.state.copy()  # with the identity, if the system is variational
    blocks = np.resize(states, (-(-len(states) // width), width, 6)).transpose(0, 2, 1).copy()
    integrators = [first, *(copy.copy(first) for _ in range(threads - 1))]
    finals = np.empty((len(blocks), *template.shape))

    def share(n):
        integrator = integrators[n]
        state = integrator.state
        for k in range(n, len(blocks), threads):
            integrator.set_time(0.0)
            state[6:], state[:6] = template[6:], blocks[k]
            integrator.propagate_until(DAY)
            finals[k] = state

    def run():
        # Even on one core: heyoka was measured a fifth slower in the main thread.
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(share, range(threads)))
        return finals.transpose(0, 2, 1).reshape(-1, len(template))[: len(states)].copy()

    return run
