"""The published and the random transfers that the other transfer experiments solve."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

import jaxosc as jo
from jaxosc import Target, Transfer
from jaxosc.thrust.engine import AU, G0

DAY, HOUR = 86400.0, 3600.0


def heliocentric(mass, thrust, isp, days, start, target, **options):
    start, target = (jo.Orbit.from_cartesian(jo.SUN, *state) for state in (start, target))
    engine = jo.Engine(thrust, isp)
    return Transfer(start, target, mass=mass, engine=engine, duration=days * DAY, **options)


def earth_mars(thrust=0.5, days=348.795, **options):
    start = (-140699693, -51614428, 980), (9.774596, -28.07828, 4.337725e-4)
    target = (-172682023, 176959469, 7948912), (-16.427384, -14.860506, 9.21486e-2)
    return heliocentric(1000.0, thrust, 2000.0, days, start, target, **options)


def earth_dionysus(thrust=0.32):
    start = (-3637871.081, 147099798.784, -2261.441), (-30.265097, -0.8486854, 0.505e-4)
    target = (-302452014.884, 316097179.632, 82872290.0755), (-4.533473, -13.110309, 0.656163)
    return heliocentric(4000.0, thrust, 3000.0, 3534.0, start, target)


def earth_venus(thrust=0.33, **options):
    units = np.array([[AU], [AU / (365.25 * DAY)]])
    start = units * [(0.9708322, 0.2375844, -1.671055e-6), (-1.598191, 6.081958, 9.443368e-5)]
    target = units * [(-0.3277178, 0.6389172, 0.02765929), (-6.598211, -3.412933, 0.3340902)]
    return heliocentric(1500.0, thrust, 3800.0, 1000.0, start, target, **options)


def launch(planet, epoch, thrust, excess_speed, coast_days, **options):
    """From the Earth, with a launcher's excess speed and a first coast to check the spacecraft."""
    earth = jo.Orbit.from_cartesian(jo.SUN, *jo.body_state("earth", epoch, "sun"), epoch=epoch)
    options |= {"excess_speed": excess_speed, "coasts": [(0.0, coast_days * DAY)]}
    engine = jo.Engine(thrust, 3000.0)
    return Transfer(earth, Target.planet(planet), mass=1200.0, engine=engine, **options)


def bryson_ho():
    """In units of 1 km, 1 s and 1 kg."""
    start = jo.Orbit.from_classical(jo.Body(mu=1.0), a=1.0)
    engine = jo.Engine(thrust=140.5, isp=0.1405 / 0.0749 / G0)
    circle = Target.elements(e=0.0)
    return Transfer(start, circle, mass=1.0, engine=engine, maximize="a", duration=3.32)


def caillau(thrust, isp, **options):
    start = jo.Orbit.from_equinoctial(jo.Body(mu=398600.47), 11625, 0.75, 0, 0.0612, 0, np.pi)
    target = Target.elements(p=42165.0, e=0.0, i=0.0)
    return Transfer(start, target, mass=1500.0, engine=jo.Engine(thrust, isp), **options)


def gto_molniya(**options):
    body = jo.Body(mu=398601.877)
    start = jo.Orbit.from_equinoctial(body, 11530.028759, 0.726543289, 0, 0, 0, 0)
    shape = 0.58312795767, -0.45558949174, 0.38024027702, 0.48668536080
    target = jo.Orbit.from_equinoctial(body, 12033.84, *shape, 90.442958616)
    engine = jo.Engine(100.0, 10 / G0)
    return Transfer(start, target, mass=2000.0, engine=engine, duration=506400.0, **options)


def flown_miss(result):
    """The verification flight's worst miss, relative or in radians."""
    final, misses = result.final, []
    sizes = {"km": np.linalg.norm(final.position), "km/s": np.linalg.norm(final.velocity)}
    sizes |= {"deg": np.degrees(1.0), "": 1.0}
    for check in result.summary["verification"]["checks"]:
        if check["name"].endswith("_miss") and check["unit"] in sizes:
            misses.append(check["value"] / sizes[check["unit"]])
    return max(misses)


def random_transfer(seed):
    """A transfer to where a random steering law ends, with that flight's duration and final mass.

    Seeds take turns: a minimum-fuel rendezvous; minimum time; minimum fuel with elements left free.
    """
    generator = np.random.default_rng(seed)
    while (flight := _random_flight(generator, jo.SUN if seed % 2 else jo.EARTH)) is None:
        pass
    start, end, mass, engine, duration, final_mass, revolutions = flight
    conic = end.classical()
    elements = {name: float(getattr(conic, name)) for name in ("a", "e", "i", "raan", "argp")}
    subsets = [
        ("a", "e", "i", "raan", "argp"),
        ("a", "e", "i"),
        ("a", "e", "i", "raan"),
        ("a", "i"),
    ]
    kind = seed % 3
    if kind == 0 or (kind == 1 and generator.random() < 0.5):
        target = Target.state(end)
    else:
        names = subsets[0 if kind == 1 else generator.integers(len(subsets))]
        target = Target.elements(**{name: elements[name] for name in names})
    options = {"minimize": "time"} if kind == 1 else {"duration": duration}
    problem = Transfer(start, target, mass=mass, engine=engine, **options)
    return problem, {"duration": duration, "final_mass": final_mass, "revolutions": revolutions}


def _random_flight(generator, body):
    """Fly Newton's equations, in units of the start's a; None if the flight does not qualify."""
    uniform = generator.uniform
    e, tilt, mass = uniform(0, 0.7), np.radians(uniform(0, 60)), uniform(100, 3000)
    size = (uniform(0.6, 2) * AU if body is jo.SUN else uniform(7500, 25000)) / (1 - e) ** 0.5
    node, apse, nu = uniform(0, 2 * np.pi, 3)
    start = jo.Orbit.from_classical(body, size, e, tilt, node, apse, nu)
    speed = np.sqrt(float(body.mu) / size)
    span, duty = 2 * np.pi * np.exp(uniform(np.log(0.5), np.log(30))), uniform(0.6, 0.95)
    push, isp = uniform(0.1, 0.6) / (duty * span), uniform(1500, 4000)
    flow = push * speed / (isp * G0)
    # A steady direction and one that turns with the orbit; one coast in each revolution.
    steady, cosine, sine = generator.normal(size=(3, 3)) * [
        [0.3, 1, 0.3],
        [0.5, 0.5, 1],
        [0.5, 0.5, 1],
    ]
    period = min(span, 2 * np.pi)
    rests = uniform(0, period) + period * (np.arange(-1, 32)[:, None] + [0, 1 - duty])
    edges = np.unique(np.clip(np.append(rests, [0, span]), 0, span))

    def rates(angle, y, on):
        r, v, m = y[:3], y[3:6], y[6]
        radius, momentum = np.linalg.norm(r), _cross(r, v)
        h = np.linalg.norm(momentum)
        aim = steady + cosine * np.cos(angle) + sine * np.sin(angle)
        axes = np.array([r / radius, _cross(momentum, r) / (h * radius), momentum / h])
        thrust = on * push / m * (aim / np.linalg.norm(aim)) @ axes
        return np.array([*v, *(thrust - r / radius**3), -on * flow, 1.0]) * radius**2 / h

    def strays(angle, y, on):
        r, v = y[:3], y[3:6]
        eccentricity = np.linalg.norm(_cross(v, _cross(r, v)) - r / np.linalg.norm(r))
        clear = np.linalg.norm(r) * size / float(body.radius) - 1.05
        return min(0.7 - eccentricity, clear, y[6] - 0.3)

    strays.terminal = True
    y = first = np.array([*start.position / size, *start.velocity / speed, 1.0, 0.0])
    if strays(0, y, 0) <= 0:
        return None
    for low, high in itertools.pairwise(edges):
        middle = (low + high) / 2
        on = not ((rests[:, 0] < middle) & (middle < rests[:, 1])).any()
        arc = solve_ivp(
            rates, (low, high), y, "DOP853", args=(on,), events=strays, rtol=1e-10, atol=1e-11
        )
        if arc.status != 0:
            return None
        y = arc.y[:, -1]
    before, after = (_cross(state[:3], state[3:6]) for state in (first, y))
    turned = np.degrees(np.arccos(before @ after / np.sqrt((before @ before) * (after @ after))))
    grown = abs(after @ after / (before @ before) - 1)
    if turned > 30 or (grown < 0.3 and turned < 5) or not 0.6 <= (1 - y[6]) / flow / y[7] <= 0.95:
        return None
    end = jo.Orbit.from_cartesian(body, y[:3] * size, y[3:6] * speed)
    engine = jo.Engine(1e3 * mass * push * speed**2 / size, isp)
    return start, end, mass, engine, y[7] * size / speed, y[6] * mass, span / (2 * np.pi)


def _cross(a, b):
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]
