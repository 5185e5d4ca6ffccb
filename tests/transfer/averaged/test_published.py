"""Published transfers about a point mass, from no guess. Most share one set of programs."""

import contextlib
import io
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.transfer.averaged.solve import solve_averaged

MU, DAY, G0 = 398600.4418, 86400.0, 9.80665e-3
GEO = {"a": 42165.0, "e": 0.0, "i": 0.0}


def transfer(start, target, mass, thrust, isp, dry_mass=0.0, **aim):
    orbit = jo.Orbit.from_classical(jo.EARTH, **start)
    engine, aim = jo.Engine(thrust, isp, dry_mass), aim or {"minimize": "time"}
    return jo.Transfer(orbit, jo.Target.elements(**target), mass=mass, engine=engine, **aim)


def solved(problem):
    result = jo.solve(problem, method="spiral", curve=False)
    assert result.converged, result
    return result


@jax.jit
def fly(first, times, newtons, exhaust):
    """Runge and Kutta's classical rule on Newton's equations, in 24 steps a row."""

    def row(y, piece):
        width, before, after = piece

        def rates(share, y):
            r, v, stw = y[:3], y[3:6], before + share * (after - before)
            s, w = r / jnp.linalg.norm(r), jnp.cross(r, v) / jnp.linalg.norm(jnp.cross(r, v))
            push = 1e-3 * (stw[0] * s + stw[1] * jnp.cross(w, s) + stw[2] * w) / y[6]
            flow = -1e-3 * jnp.linalg.norm(stw, keepdims=True) / exhaust
            return width / 24 * jnp.concatenate([v, push - MU * s / (r @ r), flow])

        def step(n, y):
            k1 = rates(n / 24, y)
            k2 = rates((n + 0.5) / 24, y + k1 / 2)
            k3 = rates((n + 0.5) / 24, y + k2 / 2)
            return y + (k1 + 2 * k2 + 2 * k3 + rates((n + 1) / 24, y + k3)) / 6

        return jax.lax.fori_loop(0, 24, step, y), None

    return jax.lax.scan(row, first, (jnp.diff(times), newtons[:-1], newtons[1:]))[0]


@pytest.fixture(scope="module")
def gto_to_geo(tmp_path_factory):
    folder, out = tmp_path_factory.mktemp("gto") / "out", io.StringIO()
    with contextlib.redirect_stdout(out):
        assert main(["transfer", "gto-geo", "--out", str(folder), "--json"]) == 0
    return folder, json.loads(out.getvalue())


def test_gto_to_geo_is_as_quick_as_published(gto_to_geo):
    _, summary = gto_to_geo
    assert (summary["converged"], summary["status"]) == (True, "optimal")
    assert 137.3 < summary["duration_s"] / DAY < 137.7
    assert summary["delta_v_km_s"] == pytest.approx(2.1965, abs=1e-3)


def test_its_table_arrives_in_another_integrator(gto_to_geo):
    table = np.loadtxt(gto_to_geo[0] / "thrust.csv", delimiter=",", skiprows=1)
    radius, tilt = 24505.9 * (1 - 0.725), np.radians(7.05)
    speed = np.sqrt(MU * 1.725 / radius)
    first = np.array([radius, 0, 0, 0, speed * np.cos(tilt), speed * np.sin(tilt), 2000.0])
    last = np.asarray(fly(first, table[:, 0], table[:, 1:4], 2000 * G0))
    r, v, momentum = last[:3], last[3:6], np.cross(last[:3], last[3:6])
    assert 1 / (2 / np.linalg.norm(r) - v @ v / MU) == pytest.approx(42165, abs=5)
    assert np.linalg.norm(np.cross(v, momentum) / MU - r / np.linalg.norm(r)) < 2e-4
    assert np.degrees(np.arctan2(np.hypot(*momentum[:2]), momentum[2])) < 0.01
    assert np.linalg.norm(table[:, 1:4], axis=1).max() <= 0.35 * (1 + 1e-12)


def test_more_time_saves_propellant_down_to_that_of_impulses(gto_to_geo):
    days, kilograms = np.array([list(point.values()) for point in gto_to_geo[1]["curve"]]).T
    apogee, circular = np.sqrt(MU / 24505.9 * 0.275 / 1.725), np.sqrt(MU / 42272.7)
    kick = np.sqrt(apogee**2 + circular**2 - 2 * apogee * circular * np.cos(np.radians(7.05)))
    assert days[-1] > 1.9 * days[0]
    assert (np.diff(kilograms) < 0).all()
    assert 1 < kilograms[-1] / (2000 * -np.expm1(-kick / (2000 * G0))) < 1.1


def test_leo_to_geo_beats_edelbaum():
    result = solved(transfer({"a": 7e3, "i": np.radians(28.5)}, GEO | {"a": 42166.0}, 300, 1, 3100))
    assert result.delta_v == pytest.approx(5.635, rel=5e-3)


CAILLAU = {"p": 11625.0, "e": 0.75, "i": 2 * np.arctan(0.0612), "nu": np.pi}


def test_caillaus_least_time():
    assert solved(transfer(CAILLAU, GEO, 1500, 0.7, 1994.75)).duration < 1214.592 * 3600 * 1.001


def test_caillaus_least_fuel_is_on_or_off_and_keeps_its_shortest_burn():
    aim = {"duration": 1278.86 * 3600, "shortest_burn": 3600.0}
    result = solved(transfer(CAILLAU, GEO, 1500, 1, 2000, **aim))
    sizes = np.linalg.norm(result.table.stw, axis=1)
    assert result.final_mass > 1371.4
    assert np.diff(result.burns).min() >= 3600
    assert np.minimum(sizes, abs(sizes - 1)).max() < 1e-9


def test_a_transfer_whose_optimum_runs_away_in_time_is_made_steady():
    # Petropoulos's case E. Its optimum amplifies an error of the thrust by 1e9.
    angles = dict(zip(("i", "raan", "argp"), np.radians([116, 180, 270]), strict=True))
    start, target = {"a": 24505.9, "e": 0.725, "i": np.radians(0.06)}, {"a": 26500.0, "e": 0.7}
    aim = {"minimize": "time", "lowest_pericentre": 6578.0}
    result = solved(transfer(start, target | angles, 2000, 2, 2000, **aim))
    assert result.trajectory.elements["pericentre"].min() > 6577.9
    assert result.duration < 70 * DAY
    assert "made steady" in result.summary["advice"][0]


class TestBetweenCircles:
    """The least Δv is the difference of the two speeds."""

    DELTA_V = np.sqrt(MU / 7000) - np.sqrt(MU / 7500)
    PROPELLANT = 300 * -np.expm1(-DELTA_V / (2000 * G0))
    QUICKEST = PROPELLANT * 2000 * G0 / 0.2e-3

    def raising(self, **changes):
        return transfer({"a": 7000.0}, GEO | {"a": 7500.0}, 300, 0.2, 2000, **changes)

    def test_spare_time_is_spent_in_a_few_long_burns(self):
        result = solved(self.raising(duration=2 * self.QUICKEST))
        assert result.delta_v == pytest.approx(self.DELTA_V, rel=1e-3)
        assert result.revolutions > 100 > 4 * len(result.burns)

    def test_too_little_time_is_named_with_the_time_that_would_do(self):
        result = jo.solve(self.raising(duration=0.8 * self.QUICKEST), curve=False)
        assert (result.converged, result.status) == (False, "too_short")
        found = result.summary["findings"]["shortest_duration_s"]
        assert found == pytest.approx(self.QUICKEST, rel=3e-3)

    def test_the_averaged_answer_alone_tells_a_small_tank(self):
        enough = solve_averaged(self.raising())
        assert enough.status == "optimal"
        assert enough.duration == pytest.approx(self.QUICKEST, rel=1e-3)
        lacking = solve_averaged(self.raising(dry_mass=300 - 0.9 * self.PROPELLANT), enough.restart)
        assert lacking.status == "short_of_propellant"
        assert lacking.propellant == pytest.approx(self.PROPELLANT, rel=2e-3)
