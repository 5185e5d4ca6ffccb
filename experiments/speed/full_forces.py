"""8×8 gravity, the Sun, the Moon and drag over a day, beside heyoka.

The orbits are those of the reference work. heyoka gets every help that a day's flight allows: the
Sun and the Moon are short polynomials in time, the pole is held still, and it runs at the loosest
tolerance that keeps 1 cm. jaxosc runs `propagate` with no setting. Each one's error is against its
own run at the tightest tolerance. Times are CPU times: pin the run to one core.
"""

import sys
import time

import erfa
import heyoka as hy
import numpy as np

import jaxosc as jo
from jaxosc.forces import atmosphere

DAY, LIMIT = 86400.0, 1e-5
EPOCH = jo.Epoch.parse("2030-03-01")
AREA, CD, MASS = 2.0, 2.2, 300.0
DEGREE = 8


def orbits(count):
    rng = np.random.default_rng(0)
    e, angles = rng.uniform(0, 0.02, count), rng.uniform(0, 2 * np.pi, (3, count))
    a, i = rng.uniform(6900, 7600, count) / (1 - e), np.radians(rng.uniform(0, 100, count))
    return jo.Orbit.from_classical(jo.EARTH, a, e, i, *angles, epoch=EPOCH)


def forces():
    c, s = np.zeros((2, DEGREE + 1, DEGREE + 1))
    n, m = (index[3:] for index in np.tril_indices(DEGREE + 1))
    c[n, m], s[n, m] = hy.model.get_egm2008_CS()[: len(n)].T
    field = jo.GravityField(hy.model.get_egm2008_mu() / 1e9, hy.model.get_egm2008_a() / 1e3, c, s)
    return [field, jo.ThirdBody("sun"), jo.ThirdBody("moon"), jo.Drag(AREA, CD, MASS)]


def equations(axes, angle):
    """The same physics for heyoka, in the Earth's equatorial `axes`, where it starts at `angle`."""
    x, y, z, *v = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
    r, rate, radius = np.array([x, y, z]), float(jo.EARTH.rotation), float(jo.EARTH.radius)
    cos, sin = hy.cos(angle + rate * hy.time), hy.sin(angle + rate * hy.time)
    mu, reference = float(jo.EARTH.mu), hy.model.get_egm2008_a() / 1e3
    fixed = [cos * x + sin * y, cos * y - sin * x, z]
    gx, gy, gz = hy.model.egm2008_acc(fixed, DEGREE, DEGREE, mu=mu, a=reference)
    total = np.array([cos * gx - sin * gy, sin * gx + cos * gy, gz])

    for name, degree in (("sun", 3), ("moon", 5)):
        nodes = np.linspace(0, 1, 25)
        places = jo.body_state(name, EPOCH + DAY * nodes, "earth")[0] @ axes.T
        indirect = places / np.linalg.norm(places, axis=1, keepdims=True) ** 3
        place, indirect = (
            np.array([horner(column, hy.time / DAY) for column in np.polyfit(nodes, f, degree).T])
            for f in (places, indirect)
        )
        apart, pull = place - r, float(jo.Body.named(name).mu)
        total += apart * (pull * hy.sum([d * d for d in apart]) ** -1.5) - pull * indirect

    distance = hy.sqrt(hy.sum([d * d for d in r]))
    above = atmosphere.geodetic_height(radius, distance, z / distance) - 100
    soft = 0.5 * (above + hy.sqrt(above * above + 400))
    profile = atmosphere.mean_profile(140.0, 140.0, 15.0)
    powers = np.polynomial.chebyshev.cheb2poly(profile[1:])[::-1]
    density = hy.exp(profile[0] * (soft - above) + horner(powers, (soft - 300) / (soft + 300)))
    wind = np.array([v[0] + rate * y, v[1] - rate * x, v[2]])
    total += wind * (-500 * CD * AREA / MASS * density * hy.sqrt(hy.sum([u * u for u in wind])))
    return list(zip([*r, *v], [*v, *total], strict=True))


def horner(powers, x):
    total = float(powers[0])
    for power in powers[1:]:
        total = total * x + float(power)
    return total


def heyoka_flight(start, tolerance, compact):
    """A function that flies every orbit and returns the final positions, in GCRF."""
    axes = erfa.c2i06a(*(EPOCH + DAY / 2).julian("TT"))
    system = equations(axes, erfa.era00(*EPOCH.julian("UTC")))
    integrator = hy.taylor_adaptive_batch(
        system, np.ones((6, 8)), tol=tolerance, compact_mode=compact, fast_math=True
    )
    states = np.hstack([np.asarray(x) @ axes.T for x in start.cartesian()]).reshape(-1, 8, 6)

    def fly():
        finals = []
        for state in states:
            integrator.set_time(0.0)
            integrator.state[:] = state.T
            integrator.propagate_until(DAY)
            finals.append(integrator.state[:3].T @ axes)
        return np.concatenate(finals)

    return fly


def worst(found, truth):
    return float(np.linalg.norm(found - truth, axis=-1).max())


def measure(count=512, repeats=3, compact=False):
    """Microseconds an orbit and worst errors in km, of jaxosc and of heyoka."""
    start, acting = orbits(count), forces()

    def ours(**settings):
        return np.asarray(jo.propagate(start, DAY, forces=acting, **settings).final.position)

    our_truth, their_truth = ours(tolerance=1e-15), heyoka_flight(start, 1e-15, True)()
    for tolerance in (1e-9, 1e-10, 1e-11, 1e-12, 1e-13):
        if worst(heyoka_flight(start, tolerance, True)(), their_truth) < LIMIT:
            break
    runs = {"jaxosc": ours, "heyoka": heyoka_flight(start, tolerance, compact)}
    result = {"heyoka tolerance": tolerance, "models apart": worst(our_truth, their_truth)}
    for _ in range(repeats):
        for (name, run), truth in zip(runs.items(), (our_truth, their_truth), strict=True):
            before = time.process_time()
            found = run()
            spent = 1e6 * (time.process_time() - before) / count
            result[name] = min(result.get(name, np.inf), spent)
            result[f"{name} error"] = worst(found, truth)
    return result


if __name__ == "__main__":
    figures = measure(compact="--compact" in sys.argv)
    for name in ("jaxosc", "heyoka"):
        print(f"{name}: {figures[name]:.0f} µs an orbit, {1e6 * figures[f'{name} error']:.2f} mm")
    print(f"jaxosc is {figures['heyoka'] / figures['jaxosc']:.2f} times as fast")
    print(f"heyoka's tolerance: {figures['heyoka tolerance']:g}")
    print(f"The two models end {1e3 * figures['models apart']:.2f} m apart at most")
