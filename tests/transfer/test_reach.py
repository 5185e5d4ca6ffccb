"""The bound on the Δv is never above that of a flight, and tells what is far out of reach."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxosc as jo
from jaxosc.transfer.reach import least_delta_v, shortfall

MU, RADIUS, J2, DAY, AU = 398600.4418, 6378.137, 1.08262668e-3, 86400.0, 149597870.7
LOW = jo.Orbit.from_classical(jo.EARTH, 7000.0, 0.0, 0.9)
WEAK = jo.Engine(1e-5, 2000.0)


def kicked(generator, oblate):
    """A start, where some impulses and coasts take it, their Δv, and the time."""
    uniform, e = generator.uniform, generator.choice([0.0, 0.01, 0.3, 0.7, 1.3])
    low = uniform(9000, 30000)
    start = jo.Orbit.from_classical(jo.EARTH, low / (1 - e), e, *uniform(0, 2, 3), uniform(-1, 1))

    def rates(t, y):
        r, radius = y[:3], np.linalg.norm(y[:3])
        bulge = 1.5 * oblate * J2 * (RADIUS / radius) ** 2 * ([1, 1, 3] - 5 * (r[2] / radius) ** 2)
        return [*y[3:], *(-MU * r / radius**3 * (1 + bulge))]

    y, count = np.concatenate(start.cartesian()), generator.integers(1, 4)
    sizes = 10 ** uniform(-3, -0.6) * uniform(0, 1, count)
    coasts = uniform(0, 20, count) * np.sqrt(low**3 / MU)
    for size, coast in zip(sizes, coasts, strict=True):
        along, across = y[3:] * generator.choice([-1, 1]), np.cross(y[:3], y[3:])
        aim = (along, across, generator.normal(size=3))[generator.integers(3)]
        y[3:] += size * aim / np.linalg.norm(aim)
        y = solve_ivp(rates, (0, coast), y, "DOP853", rtol=1e-9).y[:, -1]
    return start, jo.Orbit.from_cartesian(jo.EARTH, y[:3], y[3:]), sizes.sum(), coasts.sum()


@pytest.mark.parametrize("oblate", [False, True])
def test_no_flight_takes_less_than_the_bound(oblate):
    generator, ratios = np.random.default_rng(0), []
    for _ in range(60):
        start, end, delta_v, duration = kicked(generator, oblate)
        conic = end.classical()
        given = {x: float(getattr(conic, x)) for x in ("a", "e", "i", "raan", "p")}
        given["pericentre"] = given["p"] / (1 + given["e"])
        subsets = [("a",), ("p",), ("e",), ("i", "raan"), ("pericentre",)]
        if given["e"] < 1:
            given["apocentre"] = given["p"] / (1 - given["e"])
            subsets.append(("apocentre",))
        targets = [jo.Target.elements(**{x: given[x] for x in subset}) for subset in subsets]
        options = {"mass": 100.0, "engine": WEAK, "forces": [jo.J2()] * oblate}
        for target in (end, *targets):
            problem = jo.Transfer(start, target, duration=duration, **options)
            ratios.append(least_delta_v(problem) / delta_v)
    assert (0.3 if oblate else 0.9) < max(ratios) <= 1


def ahead(angle):
    return jo.Target.moving(jo.Orbit.from_classical(jo.EARTH, 7000.0, 0.0, 0.9, nu=angle))


@pytest.mark.parametrize(
    ("target", "options"),
    [
        (jo.Target.elements(i=1.0), {}),
        (jo.Target.elements(e=(0.1, None)), {}),
        (jo.Target.elements(i=0.9, raan=0.3), {}),
        (jo.Target.geostationary(), {"forces": [jo.J2(), jo.Eclipse(sun=np.eye(3)[0])]}),
        (ahead(1.0), {}),
    ],
)
def test_each_kind_of_target_can_be_out_of_reach(target, options):
    problem = jo.Transfer(LOW, target, mass=100.0, engine=WEAK, duration=DAY, **options)
    assert shortfall(problem).status == "too_short"
    assert shortfall(problem.replace(engine=jo.Engine(10.0, 2000.0))) is None


@pytest.mark.parametrize(
    ("target", "options"),
    [
        (jo.Target.elements(a=7100.0), {"forces": [lambda t, state: jo.STW(0.0, 6e-7, 0.0)]}),
        (jo.Target.elements(a=7100.0), {"excess_speed": 0.06}),
        (jo.Target.elements(a=7100.0, tolerance={"a": 100.0}), {}),
        (jo.Target.elements(a=7100.0), {"duration": None, "minimize": "time"}),
        (jo.Target.elements(a=(-1e5, None)), {}),
        (jo.Target.elements(i=0.9, raan=-0.078), {"forces": [jo.J2()]}),
        (ahead(1.0), {"free_departure": True}),
    ],
)
def test_what_needs_no_thrust_or_has_time_enough_is_not_refused(target, options):
    options = {"mass": 100.0, "engine": WEAK, "duration": DAY} | options
    assert shortfall(jo.Transfer(LOW, target, **options)) is None


def test_solar_power_nearer_the_sun_counts():
    start, target = jo.Orbit.from_classical(jo.SUN, 0.2 * AU), jo.Target.elements(a=0.201 * AU)
    problem = jo.Transfer(start, target, mass=1e3, engine=jo.Engine(1e-3, 3e3), duration=90 * DAY)
    assert shortfall(problem).status == "too_short"
    assert shortfall(problem.replace(engine=jo.Engine(1e-3, 3e3, power=jo.SolarPower()))) is None
