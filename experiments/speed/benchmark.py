"""The table of docs/performance.md: `python experiments/speed/benchmark.py [--cores N] [ROW …]`.

jaxosc runs its public call with no setting. Each peer runs at the loosest tolerance that keeps
every orbit within 1 cm of heyoka's answer at 1e-16, and heyoka at the better of two batch widths.
Runs take turns on the same cores, and the best of several counts. Linux only.
"""

import argparse
import os
from pathlib import Path

_parser = argparse.ArgumentParser(description=__doc__)
_parser.add_argument("rows", nargs="*", help="some of the rows; by default all")
_parser.add_argument("--cores", type=int, default=1)
OPTIONS = _parser.parse_args()
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-OPTIONS.cores :])  # before JAX starts

# ruff: noqa: E402
import full_model
import heyoka as hy
import numpy as np
import peer
import plain
import waits
import works
from works import DAY, fly, loosest, race, states_of, worst

import jaxosc as jo

CATALOGUE = Path(__file__).parents[3] / "shared" / "formats" / "tle" / "active_2026_03.tle"


def show(work, ours, theirs, name, errors="", unit=1e-6):
    sign = {1e-6: "µs", 1e-3: "ms"}[unit]
    times = f"{ours / unit:.3g} {sign} | {name}, {theirs / unit:,.4g} {sign}"
    print(f"| {work} | {times} | {theirs / ours:.3g} | {errors} |", flush=True)


def millimetres(*errors):
    return ", ".join(f"{1e6 * error:,.1f}" for error in errors) + " mm"


def tuned_peer(system, states):
    """heyoka's answer at its tightest, and the loosest tolerance that is as good as the limit."""
    truth = peer.flight(system, states, 1e-16, compact=True)()
    return truth, loosest(lambda x: peer.flight(system, states, x, compact=True)(), truth)


def beside_heyoka(work, run, system, states, own_truth=None, widths=(8, 16)):
    truth, tolerance = tuned_peer(system, states)
    peers = [peer.flight(system, states, tolerance, width=width) for width in widths]
    ours, *theirs = race(run, *peers, rounds=15) / len(states)
    errors = worst(run(), truth if own_truth is None else own_truth), worst(peers[0](), truth)
    show(work, ours, min(theirs), f"heyoka at {tolerance:g}", millimetres(*errors))


def positions(orbits, **settings):
    return lambda: np.asarray(fly(orbits, **settings).final.position)


def reference():
    orbits = works.reference_orbits()
    beside_heyoka("reference", positions(orbits), peer.equations(), states_of(orbits))


def eccentric():
    orbits = works.reference_orbits(most_e=0.75)
    beside_heyoka("eccentric", positions(orbits), peer.equations(), states_of(orbits))


def mixed():
    orbits = works.reference_orbits()
    run = positions(orbits, precision="mixed")
    ours, theirs = race(run, positions(orbits)) / 2048
    error = worst(run(), positions(orbits, tolerance=1e-15)())
    show('reference, `precision="mixed"`', ours, theirs, "float64", f"{1e3 * error:.1f} m")


def catalogue():
    if not CATALOGUE.is_file():
        return
    states = states_of(jo.read_orbits(CATALOGUE).orbit)
    states = states[np.isfinite(states).all(axis=1)]
    # heyoka's batches too get orbits of like period, and that sorting is not timed.
    periods = jo.Orbit.from_cartesian(jo.EARTH, states[:, :3], states[:, 3:]).classical().period
    order = np.argsort(periods)
    run = positions(jo.Orbit.from_cartesian(jo.EARTH, states[:, :3], states[:, 3:]), push=None)
    work = f"catalogue of {len(states)}, J2"
    beside_heyoka(work, lambda: run()[order], peer.equations(None), states[order])


def matrix():
    orbits = works.reference_orbits()
    states, system = states_of(orbits), peer.equations()
    variational = hy.var_ode_sys(system, hy.var_args.vars)
    truth, tolerance = tuned_peer(system, states)
    theirs = peer.flight(variational, states, tolerance)
    if worst(theirs(), truth) > works.LIMIT:
        raise RuntimeError("heyoka's variational equations miss the limit.")
    options = {"forces": [jo.J2()], "thrust": jo.ConstantAcceleration(works.PUSH)}

    def ours():
        return jo.transition_matrix(orbits, DAY, **options)

    sizes = np.repeat([7000, 7.5], 3)
    true = peer.flight(variational, states[:256], 1e-15, compact=True)()[:, 6:].reshape(-1, 6, 6)

    def error(found):
        apart, whole = (np.abs(x * sizes / sizes[:, None]) for x in (found[:256] - true, true))
        return f"{(apart.max(axis=(1, 2)) / whole.max(axis=(1, 2))).max():.0e}"

    errors = f"{error(np.asarray(ours()))}, {error(theirs()[:, 6:].reshape(-1, 6, 6))} relative"
    times = race(ours, theirs, rounds=3) / 2048
    show("reference with the 6×6 matrix", *times, f"heyoka at {tolerance:g}", errors)


def forces():
    orbits, acting = works.reference_orbits(512, epoch=full_model.EPOCH), full_model.forces()

    def run(**settings):
        return np.asarray(jo.propagate(orbits, DAY, forces=acting, **settings).final.position)

    states = (states_of(orbits).reshape(-1, 2, 3) @ full_model.AXES.T).reshape(-1, 6)
    # The two models end half a metre apart, so each is held against its own tightest run.
    system, truth = full_model.equations(), run(tolerance=1e-15)
    beside_heyoka("8×8 gravity, Sun, Moon, drag", run, system, states, truth, widths=(8,))


def dopri8():
    orbits = works.reference_orbits()
    truth = peer.flight(peer.equations(), states_of(orbits), 1e-16, compact=True)()
    elements, run = orbits[:256].equinoctial(), positions(orbits)
    tolerance = loosest(lambda x: plain.dopri8(elements, x), truth[:256])
    ours, theirs = race(run, lambda: plain.dopri8(elements, tolerance), rounds=3) / [2048, 256]
    errors = millimetres(worst(run(), truth), worst(plain.dopri8(elements, tolerance), truth[:256]))
    show("reference", ours, theirs, f"`vmap(diffeqsolve(Dopri8))` at {tolerance:g}", errors)


def single():
    orbit = works.reference_orbits()[0]
    state, run = states_of(orbit), positions(orbit)
    truth = peer.flight(peer.equations(), state[None], 1e-16, compact=True)()[0]
    tolerance = loosest(lambda x: plain.dop853(state, x), truth)
    errors = millimetres(worst(run(), truth), worst(plain.dop853(state, tolerance), truth))
    times = race(
        lambda: [run() for _ in range(30)], lambda: plain.dop853(state, tolerance), rounds=20
    )
    times /= [30, 1]
    show("one orbit, from Python", *times, f"SciPy's DOP853 at {tolerance:g}", errors, 1e-3)


def first():
    for name, seconds in waits.first_calls():
        print(f"| {name} | {seconds:.1f} s | | | |", flush=True)


def commands():
    for name, seconds in waits.commands():
        print(f"| {name} | {seconds:.2f} s | | | |", flush=True)


ROWS = [reference, eccentric, matrix, catalogue, forces, dopri8, mixed, single]

if __name__ == "__main__":
    print(works.versions())
    print("| work | jaxosc | peer | times as fast | worst errors |\n|---|---|---|---|---|")
    for row in (*ROWS, first, commands):
        if row.__name__ in OPTIONS.rows or not OPTIONS.rows:
            row()
