"""The gradient loop beside plain diffrax: `python experiments/speed/gradient_loop.py [ROW …]`.

It prints a table of docs/performance.md. jaxosc runs its public call with no setting. The peer is
`diffeqsolve` with Dopri8 on the same Gauss equations, steps clipped to the knots and its default
adjoint, at the loosest tolerance that ends within 1 cm. All on one core. Linux only.
"""

import os
import sys

os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])  # before JAX starts

# ruff: noqa: E402
import subprocess
import time

import jax
import jax.numpy as jnp
import numpy as np
import plain
import works
from profiles import README, long_work
from works import race, worst

import jaxosc as jo


def show(work, ours, theirs, note="", unit="ms"):
    ours, theirs = (x * {"s": 1, "ms": 1e3, "µs": 1e6}[unit] for x in (ours, theirs))
    print(f"| {work} | {ours:.3g} {unit} | {theirs:.4g} {unit} | {theirs / ours:.2f} | {note} |")
    sys.stdout.flush()


def beside_diffrax(name, work, stw):
    ours, theirs = (jax.value_and_grad(lambda *x, f=f: f(*x)[0]) for f in (work.ours, work.theirs))
    if stw.ndim == 3:
        ours, theirs = jax.vmap(ours), jax.vmap(theirs, (0, None))
    tolerance, their_error, truth = work.peer_tolerance(stw.reshape(-1, *stw.shape[-2:]))
    errors = worst(work.ours(stw)[1], truth), their_error
    ours, theirs = jax.jit(ours), jax.jit(theirs)
    calls = 20 if stw.size < 100 else 1  # in a row, as in an optimiser's loop
    runs = (lambda: ours(stw), lambda: theirs(stw, tolerance))
    times = race(*(lambda run=run: [run() for _ in range(calls)] for run in runs), rounds=8) / calls
    slopes, true = ours(stw)[1], theirs(stw, 1e-13)[1]
    note = ", ".join(f"{1e6 * x:.1f}" for x in errors) + f" mm; peer at {tolerance:g}"
    apart = np.abs(slopes - true).max() / np.abs(true).max()
    show(name, *times, f"{note}; gradients {apart:.0e} apart")


def _first_call(name):
    stw = README.profiles(1)[0]
    function, argument = {
        "ours": (jax.value_and_grad(lambda x: README.ours(x)[0]), stw),
        "theirs": (jax.value_and_grad(lambda x: README.theirs(x, 1e-9)[0]), stw),
        "hessian": (jax.hessian(lambda x: README.ours(x[0] * stw + x[1])[0]), np.array([1.0, 0.0])),
    }[name]
    _ = jo.propagate  # its import is not timed
    start = time.perf_counter()
    jax.block_until_ready(jax.jit(function)(argument))
    print(time.perf_counter() - start)


def _in_a_new_process(name):
    clean = {x: value for x, value in os.environ.items() if not x.startswith(("JAX_", "XLA_"))}
    command = [sys.executable, __file__, "--first-call", name]
    return float(subprocess.run(command, env=clean, capture_output=True, check=True).stdout)


def first():
    times = np.array([[_in_a_new_process(x) for x in ("ours", "theirs")] for _ in range(5)])
    show("the README's gradient, first call", *times.min(axis=0), unit="s")


def later():
    beside_diffrax("its later calls", README, README.profiles(1)[0])


def batch():
    beside_diffrax("256 profiles", README, README.profiles(256))


def long():
    beside_diffrax("3,000 values, 100 revolutions, J2", work := long_work(100), work.profiles(1)[0])


def memory():
    for revolutions in (100, 400):
        work = long_work(revolutions)
        gradient = jax.jit(jax.grad(lambda stw, work=work: work.ours(stw)[0]))
        used = gradient.lower(work.profiles(1)[0]).compile().memory_analysis().temp_size_in_bytes
        print(
            f"| memory for {len(work.knots):,} knots | {used / 2**20:.2f} MiB | | | |", flush=True
        )


def hessian():
    seconds = min(_in_a_new_process("hessian") for _ in range(2))
    print(f"| `jit(hessian)` in two parameters, first call | {seconds:.3g} s | | | |", flush=True)


def scan():
    orbits, steps = works.reference_orbits(1024), 20
    pushes = np.random.default_rng(0).normal(0, 2e-7, (steps, 1024, 3))

    def ours(tolerance):
        def step(orbits, push):
            thrust = jo.ConstantAcceleration(push)
            flight = jo.propagate(
                orbits, 600.0, forces=[jo.J2()], thrust=thrust, tolerance=tolerance
            )
            return flight.final, flight.final.position

        return jax.jit(lambda orbits: jax.lax.scan(step, orbits, pushes)[1][np.array([0, -1])])

    def theirs(substeps):
        def step(y, push):
            y = plain.rk4(y, push.T, 600.0, substeps)
            return y, y[:3].T

        def run(orbits):
            states = jnp.concatenate([orbits.position.T, orbits.velocity.T])
            return jax.lax.scan(step, states, pushes)[1][np.array([0, -1])]

        return jax.jit(run)

    first_push = jo.ConstantAcceleration(pushes[0])
    truth = jo.propagate(orbits, 600.0, forces=[jo.J2()], thrust=first_push, tolerance=1e-14)

    def to_a_metre(make, settings):
        for setting in settings:
            run = make(setting)
            if (error := worst(run(orbits)[0], truth.final.position)) < 1e-3:
                return run, setting, 1e3 * error
        raise RuntimeError("No setting reaches a metre.")

    found = to_a_metre(ours, (1e-6, 1e-7, 1e-8, 1e-9)), to_a_metre(theirs, range(6, 30))
    times = race(*(lambda run=x[0]: run(orbits) for x in found), rounds=20) / steps
    (_, tolerance, our_error), (_, substeps, their_error) = found
    note = f"{our_error:.2f}, {their_error:.2f} m; at {tolerance:g}, and in {substeps} steps of RK4"
    show("ten minutes for 1,024 orbits in `lax.scan`", *times, note)


ROWS = [first, later, batch, long, memory, hessian, scan]

if __name__ == "__main__":
    if sys.argv[1:2] == ["--first-call"]:
        _first_call(sys.argv[2])
    else:
        print(works.versions())
        print(
            "| work | jaxosc | peer | times as fast | errors: jaxosc, peer |\n|---|---|---|---|---|"
        )
        for row in ROWS:
            if row.__name__ in sys.argv[1:] or not sys.argv[1:]:
                row()
