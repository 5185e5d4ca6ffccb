"""Every key of a scenario, and each of its choices.

A key that bears on the `Transfer` must give what the same words give in Python. The keys of the
commands' own tables are read here, and `test_commands.py` checks what they do.
"""

import json

import numpy as np
import pytest

import jaxosc as jo

released = pytest.mark.released
MU, RADIUS, AU, DAY, DEGREE = 398600.4418, 6378.137, 149597870.7, 86400.0, np.pi / 180
BODIES = ["sun", "mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune"]
BODIES += ["moon"]
DATE = "2030-03-01"
DATED = {"epoch": f'"{DATE}"'}
# One ellipse, in a scenario's units.
ELEMENTS = {"a": 10000, "e": 0.2, "i": 30, "raan": 40, "argp": 50, "nu": 60, "u": 110, "L": 150}
ELEMENTS |= {"p": 9600, "pericentre": 8000, "apocentre": 12000, "f": 0.0, "g": 0.2}
ELEMENTS |= {x: np.tan(15 * DEGREE) * f(40 * DEGREE) for x, f in (("h", np.cos), ("k", np.sin))}
HEIGHTS = {"height": "a", "pericentre_height": "pericentre", "apocentre_height": "apocentre"}
ECCENTRIC = np.arccos((0.2 + 0.5) / (1 + 0.2 * 0.5))
STATED = ELEMENTS | {height: ELEMENTS[name] - RADIUS for height, name in HEIGHTS.items()}
STATED["mean_anomaly"] = (ECCENTRIC - 0.2 * np.sin(ECCENTRIC)) / DEGREE


def unit(name):
    return DEGREE if name in ("i", "raan", "argp", "nu", "u", "L") else 1.0


def ellipse(**dating):
    return jo.Orbit.from_classical(jo.EARTH, 1e4, 0.2, *np.radians([30, 40, 50, 60]), **dating)


def table(keys, more=""):
    return "{ " + ", ".join(f"{key} = {STATED[key]}" for key in keys.split()) + more + " }"


def cartesian(orbit, more=""):
    return f"{{ position = {orbit.position.tolist()}, velocity = {orbit.velocity.tolist()}{more} }}"


@pytest.fixture
def load(api, scenario):
    return lambda **changes: api.load_scenario(source=scenario(**changes))


@released("load_scenario", *(f"scenario {x}" for x in ("name", "body", "epoch", "frame")))
def test_the_top_level(load, has):
    for name in BODIES:
        far = {"start": "{ a = 1e6 }", "target": "{ a = 2e6 }"}
        has(load(name='"Mine"', body=f'"{name}"', **far).start, body=jo.Body.named(name))
    own = '{ name = "own", mu = 4e5, radius = 6000, j2 = 1e-3, rotation = "1e-4 rad/s" }'
    has(load(body=own).start, body=jo.Body(4e5, 6000.0, 1e-3, 1e-4, "own"))
    has(load(**DATED, frame='"EME2000"').start, epoch=jo.Epoch.parse(DATE), frame="EME2000")


@released("scenario spacecraft")
def test_the_spacecraft(load, has, same):
    craft = "mass = 100, thrust = 0.5, isp = 2000"
    problem = load(spacecraft=f"{{ {craft}, dry_mass = 80, duty = 0.9, solar_power = true }}")
    has(problem, mass=100.0, engine=jo.Engine(0.5, 2000.0, 80.0, jo.SolarPower(), 0.9))
    power = "{ cap = 1.2, cutoff = 0.3, thrust_curve = [1, 2], isp_curve = [3, 0, 1] }"
    engine = load(spacecraft=f"{{ {craft}, propellant = 30, solar_power = {power} }}").engine
    power = has(has(engine, dry_mass=70.0).power, cap=1.2, cutoff=0.3)
    same([power.thrust_curve(2.0), power.isp_curve(2.0)], [5, 7])
    surfaces = {"spacecraft": f"{{ {craft}, area = 2, cd = 2.5, cr = 1.5 }}"} | DATED
    drag, light = load(forces='["drag", "radiation"]', **surfaces).forces
    same([drag.area, drag.cd, light.area, light.cr], [2, 2.5, 2, 1.5])


@released("scenario forces", "scenario ephemeris")
def test_the_forces(load, same, gravity_file):
    layer = jo.ExponentialAtmosphere(1e-12, 400.0, 60.0)
    c, s, sun = [[0.0], [0.0], [-4e-4]], [[0.0]] * 3, [1.0, 0.0, 0.0]
    forces = {
        '"j2"': jo.J2(),
        '"zonal", degree = 4': jo.Zonal(4),
        '"zonal", coefficients = [1e-3, 2e-6]': jo.Zonal(coefficients=[1e-3, 2e-6]),
        f'"gravity", mu = 4e5, radius = 6e3, c = {c}, s = {s}': jo.GravityField(4e5, 6e3, c, s),
        f'"gravity", file = "{gravity_file}", degree = 2, order = 1, eop = "iers"': jo.read_gravity(
            gravity_file, 2, 1, epoch="2020-01-01", eop="iers"
        ),
        '"drag", area = 2, cd = 2.5, mass = 50, rotating = false, atmosphere = '
        "{ density = 1e-12, height = 400, scale_height = 60 }": jo.Drag(
            2.0, 2.5, 50.0, layer, rotating=False
        ),
    }
    days = ["2019-01-01", "2021-01-01"]
    activity = f"{{ f107 = [100, 150], ap = 15, f107_mean = 120, dates = {days} }}"
    forces[f'"drag", area = 2, activity = {activity}'] = jo.Drag(
        2.0, activity=jo.SolarActivity([100.0, 150.0], 15.0, 120.0, days)
    )
    for air, level in (("table", "low"), ("table", "high"), ("nrlmsis", "mean")):
        stated = f'"drag", area = 2, atmosphere = "{air}", activity = "{level}"'
        forces[stated] = jo.Drag(2.0, atmosphere=air, activity=level)
    for shadow in ("conical", "cylindrical", "none"):
        stated = f'"radiation", area = 2, cr = 1.5, mass = 50, shadow = "{shadow}", sun = {sun}'
        forces[stated] = jo.RadiationPressure(2.0, 1.5, 50.0, shadow, sun)
    for shadow in ("conical", "cylindrical", "umbra"):
        forces[f'"eclipse", shadow = "{shadow}", sun = {sun}'] = jo.Eclipse(shadow, sun)
    for stated, force in forces.items():
        same(load(forces=f"[{{ name = {stated} }}]", epoch="2020-01-01").forces[0], force)
    for name in BODIES:
        stated = f'[{{ name = "{name}", mu = 5e3, ephemeris = "de440" }}]'
        centre = '"venus"' if name == "earth" else '"earth"'
        third = load(forces=stated, body=centre, frame='"ICRF"', **DATED).forces[0]
        same(third, jo.ThirdBody(name, 5e3, ephemeris="de440"))
    assert load(forces='["moon"]', ephemeris='"de440"', **DATED).forces[0].ephemeris == "de440"


@released("scenario start")
def test_the_start(load, has, same, saved, fleet_file):
    orbit = ellipse()
    for stated in (
        cartesian(orbit),
        table("a e i raan argp nu", ', elements = "osculating"'),
        table("p f g h k L"),
        table("pericentre apocentre i raan argp u"),
        table("height e i raan argp mean_anomaly"),
        table("pericentre_height apocentre_height i raan argp nu"),
    ):
        has(load(start=stated).start, position=orbit.position, velocity=orbit.velocity)
    mean = load(start='{ a = 7000, i = "0.9 rad", elements = "mean" }', forces='["j2"]').start
    same(
        mean.position, jo.Orbit.from_mean(jo.EARTH, [jo.J2()], a=7000.0, i=0.9).position, atol=1e-6
    )
    for name in BODIES:
        centre = "earth" if name in ("sun", "moon") else "sun"
        stated = {"start": f'{{ body = "{name}", ephemeris = "de440" }}', "target": "{ e = 0.5 }"}
        start = load(body=f'"{centre}"', **stated, **DATED).start
        has(start, position=jo.body_state(name, DATE, centre, ephemeris="de440")[0])
    slot = load(start='{ orbit = "geostationary", longitude = 90 }', **DATED).start
    same(slot.to_frame("ITRF").position, [0, 42164.2, 0], atol=0.5)
    start = load(start=f'{{ file = "{fleet_file}", name = "middle" }}').start
    has(start, position=[7010, 0, 0])
    earlier, craft = jo.load(saved / "transfer"), "{ thrust = 0.5, isp = 2000 }"
    problem = load(start=f"{{ result = {json.dumps(str(saved / 'transfer'))} }}", spacecraft=craft)
    has(problem, start=earlier.final, mass=earlier.final_mass)


@released("scenario target", but=["scenario target.match", "scenario target.motion"])
def test_a_target_of_elements_or_a_planet(load, has, same, fleet_file):
    def check(stated, target, **more):
        same(load(target=stated, **more).target, target, atol=1e-8)

    for name, value in ELEMENTS.items():
        aim = {"tolerance": {name: 0.01 * unit(name)}, name: value * unit(name)}
        check(table(name, f", tolerance.{name} = 0.01"), jo.Target.elements(**aim))
    for key in ("a", "p", "pericentre", "apocentre", "e", "i", *HEIGHTS):
        name, value = HEIGHTS.get(key, key), STATED[key]
        low, high = (unit(name) * (x + RADIUS * (key in HEIGHTS)) for x in (value, 1.1 * value))
        stated = f"{{ {key} = {{ min = {value}, max = {1.1 * value} }} }}"
        check(stated, jo.Target.elements(**{name: (low, high)}))
    for word, mean in (("mean", True), ("osculating", False)):
        check(table("a", f', elements = "{word}"'), jo.Target.elements(a=1e4, mean=mean))
    stated = cartesian(ellipse(), ", tolerance = { position = 2, velocity = 0.01 }")
    check(stated, jo.Target.state(ellipse(), tolerance={"position": 2.0, "velocity": 0.01}))
    stated = '{ orbit = "geostationary", longitude = 13, tolerance.longitude = 0.1 }'
    check(stated, jo.Target.geostationary(13 * DEGREE, tolerance={"longitude": 0.1 * DEGREE}))
    for name in BODIES:
        centre = '"earth"' if name in ("sun", "moon") else '"sun"'
        stated, far = f'{{ body = "{name}", ephemeris = "de440" }}', "{ a = 1e6 }"
        check(stated, jo.Target.planet(name, ephemeris="de440"), body=centre, start=far, **DATED)
    arriving = load(target='{ body = "moon", epoch = "2030-03-11" }', transfer=None, **DATED)
    has(arriving, duration=10 * DAY)
    stated = table("a e i raan argp mean_anomaly", ', epoch = "2030-03-02", frame = "EME2000"')
    check(stated, jo.Target.moving(ellipse(epoch="2030-03-02", frame="EME2000")), **DATED)
    stated = f'{{ file = "{fleet_file}", name = "high" }}'
    check(stated, jo.Target.moving(jo.read_orbits(fleet_file)["high"].orbit))


@released("scenario target.match", "scenario target.motion")
def test_a_target_in_motion(load, same):
    orbit = ellipse()
    for motion, kind in (("fixed", jo.Target.state), ("kepler", jo.Target.moving)):
        same(load(target=cartesian(orbit, f', motion = "{motion}"')).target, kind(orbit))
    for match in ("a e i raan argp nu", "p f g h k L", "pericentre apocentre i raan u"):
        stated = cartesian(orbit, f', motion = "drifting", match = {match.split()}')
        target = load(target=stated, forces='["j2"]').target
        same(target, jo.Target.drifting(orbit, match=match.split()))


_SOLVER = ["scenario transfer.method", "scenario transfer.indirect", "scenario transfer.warm_start"]


@released("scenario transfer", but=_SOLVER)
def test_the_transfer(load, has):
    for name in ("fuel", "time", "energy"):
        problem = load(transfer=f'{{ minimize = "{name}", duration = {{ min = 10, max = 6e3 }} }}')
        has(problem, objective=name, maximizing=False, shortest=10.0, longest=6e3)
    for name in ELEMENTS.keys() - {"nu", "u", "L"}:
        target = "{ i = 20 }" if name in ("a", "p", "pericentre", "apocentre") else "{ a = 7020 }"
        for key in ("minimize", "maximize"):
            problem = load(transfer=f'{{ {key} = "{name}", duration = 6000 }}', target=target)
            has(problem, objective=name, maximizing=key == "maximize", duration=6000.0)
    has(load(transfer='{ arrival = "2030-03-02" }', **DATED), duration=DAY)
    problem = load(transfer='{ arrival = { min = "2030-03-02", max = "2030-03-03" } }', **DATED)
    has(problem, shortest=DAY, longest=2 * DAY)
    stated = {"revolutions": 1, "free_departure": True, "excess_speed": 0.01, "shortest_burn": 60}
    stated |= {"coasts": [[10, 20]], "duration": 6000}
    stated |= {"lowest_radius": 6500, "lowest_pericentre": 6600, "highest_apocentre": 9000}
    has(load(transfer=json.dumps(stated).replace(":", " =")), **stated)
    heights = "lowest_height = 100, lowest_pericentre_height = 200, highest_apocentre_height = 900"
    problem = load(transfer=f"{{ {heights} }}")
    has(problem, lowest_radius=RADIUS + 100, lowest_pericentre=RADIUS + 200)
    has(problem, highest_apocentre=RADIUS + 900)


def _tables_of_the_commands(folder, fleet):
    """(top-level key, its value) pairs that together hold each key and choice of these tables."""
    for name in ("equinoctial", "classical", "latitude", "latitude-approximate", "averaged"):
        yield "formulation", f'"{name}"'
    for method in ("few", "spiral"):
        yield "transfer", f'{{ method = "{method}" }}'
    yield "transfer", f"{{ indirect = false, warm_start = {folder} }}"
    life = 'lifetime = { height = 150, horizon = "25 yr", activity = ["low", "mean", "high"] }'
    yield "report", f"{{ time_below = [7010], {life} }}"

    flights = [life, 'until = "2030-03-02", step = 60, tolerance = 1e-9, stop_height = 200']
    flights += [
        'duration = "1 d", eop = "iers"',
        "thrust = [0, 0.1, 0]",
        "acceleration = [0, 1e-7, 0]",
    ]
    flights += [f'profile = "{fleet}", over = "{over}"' for over in ("time", "longitude")]
    for law in ("along_velocity", "against_velocity", "qlaw", "edelbaum", "element"):
        flights += [f'steering = "{law}"', f'steering.law = "{law}"']
    flights += ['steering = { law = "qlaw", effectivity = 0.2, lowest_pericentre_height = 200 }']
    for axes in ("stw", "tnw", "inertial"):
        flights += [f'impulses = [{{ time = 60, delta_v = [0, 1e-3, 0], axes = "{axes}" }}]']
    yield from (("propagate", f"{{ {keys} }}") for keys in flights)

    studies = [f'replay = "{replay}"' for replay in ("time", "longitude", "steering")]
    studies += [f"result = {folder}, samples = 10, seed = 1", "missed_thrust = true"]
    studies += [
        "missed_thrust = { outages = [60], times = 4, replan = true, delay = 9, reserve = 1 }"
    ]
    studies += ["errors = { position = 1, velocity = [0, 1e-3, 0], mass = 2 }"]
    studies += [f"errors.covariance = {np.eye(6).tolist()}"]
    errors = "thrust pointing acceleration isp mu j2 zonal gravity drag radiation"
    for name in (*errors.split(), *BODIES):
        studies += [f"errors.{name} = {{ bias = 0.01, noise = 0.01, correlation = 60 }}"]
    yield from (("sensitivity", f"{{ {keys} }}") for keys in studies)

    scans = [f'targets = "{fleet}", verify = 0', 'targets = [{ name = "far", a = 7060 }]']
    scans += [f'targets = {{ file = "{fleet}", names = ["high"], first = 1 }}']
    for axis in ("departure", "duration", "thrust", "isp", "mass", "excess_speed"):
        low, high = ("2030-03-01", "2030-03-02") if axis == "departure" else (1000, 2000)
        scans += [
            f"{axis} = {{ from = {low}, to = {high}, {x} }}" for x in ("count = 2", "step = 500")
        ]
    yield from (("scan", f"{{ {keys} }}") for keys in scans)


@released(*(f"scenario {x}" for x in ("formulation", "propagate", "sensitivity", "scan", "report")))
@released(*_SOLVER)
def test_the_tables_of_the_commands_are_read(load, has, saved, fleet_file):
    craft = {"spacecraft": "{ mass = 100, thrust = 0.5, isp = 2000, area = 2 }"}
    for key, value in _tables_of_the_commands(json.dumps(str(saved / "transfer")), fleet_file):
        more = {"forces": '["drag"]'} if "lifetime" in value else {}
        has(load(**{key: value}, **craft, **more), mass=100.0)
    for key in ("propagate", "sensitivity", "scan", "report"):  # so a lost key would be noticed
        with pytest.raises(jo.InputError, match="never_released"):
            load(**{key: "{ never_released = 1 }"})


def test_the_units(load):
    def each(units, key, stated, figure, value):
        for name, size in units.items():
            problem = load(**{key: stated.replace("?", f'"{value / size!r} {name}"')})
            assert figure(problem) == pytest.approx(value, rel=1e-12), name

    year = 365.25 * DAY
    lengths = {"km": 1, "m": 1e-3, "cm": 1e-5, "mm": 1e-6, "um": 1e-9, "AU": AU}
    each(lengths, "transfer", "{ lowest_radius = ? }", lambda x: x.lowest_radius, 6500)
    times = {"s": 1, "min": 60, "h": 3600, "d": DAY, "days": DAY, "week": 7 * DAY, "yr": year}
    each(times, "transfer", "{ duration = ? }", lambda x: x.duration, 6000)
    speeds = {"km/s": 1, "m/s": 1e-3, "cm/s": 1e-5, "mm/s": 1e-6, "km/h": 1 / 3600}
    speeds |= {"km/d": 1 / DAY, "AU/d": AU / DAY, "AU/yr": AU / year}
    each(speeds, "transfer", "{ excess_speed = ? }", lambda x: x.excess_speed, 0.1)
    craft = "{ mass = ?, thrust = 1, isp = 2000 }"
    each({"kg": 1, "g": 1e-3, "t": 1e3}, "spacecraft", craft, lambda x: x.mass, 100)
    craft, forces = "{ mass = 100, thrust = ?, isp = 2000 }", {"N": 1, "kN": 1e3, "mN": 1e-3}
    each(forces | {"uN": 1e-6, "µN": 1e-6}, "spacecraft", craft, lambda x: x.engine.thrust, 0.5)
    angles = {"deg": DEGREE, "°": DEGREE, "rad": 1, "mrad": 1e-3}
    angles |= {"arcmin": DEGREE / 60, "arcsec": DEGREE / 3600}
    each(angles, "target", "{ i = 9, tolerance.i = ? }", lambda x: x.target.tolerance["i"], 0.01)
    rates = {f"{x}/{y}": angles[x] / times[y] for x in ("deg", "rad") for y in "shd"}
    each(rates, "body", "{ mu = 4e5, rotation = ? }", lambda x: x.start.body.rotation, 1e-4)
    sizes = {"km3/s2": 1, "km^3/s^2": 1, "m3/s2": 1e-9, "AU3/d2": AU**3 / DAY**2}
    each(sizes, "body", "{ mu = ? }", lambda x: x.start.body.mu, MU)
    drag = '[{ name = "drag", area = ? }]'
    each({"m2": 1, "m²": 1, "cm2": 1e-4}, "forces", drag, lambda x: x.forces[0].area, 2)
