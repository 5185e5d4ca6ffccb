"""Orbit files: what is written is read back."""

from pathlib import Path

import numpy as np
import pytest

import jaxosc as jo

released = pytest.mark.released
RATE = (398600.4418 / 7000**3) ** 0.5


def circle(seconds):
    date = jo.Epoch.parse("2030-01-01") + seconds
    return jo.Orbit.from_classical(jo.EARTH, a=7000.0, nu=RATE * seconds, epoch=date)


@released("read_orbits", "Catalogue", "write_csv")
def test_a_table(api, has, see, same, fleet_file):
    with open(fleet_file, "a") as file:
        file.write("broken,7000,-1,0,0,0,0\n")
    mars = jo.Body.named("mars")
    with pytest.warns(jo.JaxoscWarning):
        table = api.read_orbits(fleet_file, body=mars, frame="ICRF", epoch="2030-01-01", eop=None)
    has(table, names=["low", "middle", "high", "broken"], lines=[2, 3, 4, 5])
    has(table, ok=[True, True, True, False])
    noted = see(table)
    assert list(noted.faults) == [3] and "broken" in noted.problems()[0]
    assert "CSV" in noted.format and all(isinstance(note, str) for note in noted.notes)
    assert np.isnan(noted.spacecraft(key="mass")).all()
    assert (table["high"].name, len(list(table))) == ("high", 3)
    orbit = has(noted.orbit[:3], body=mars, frame="ICRF")
    same(orbit.position[:, 0], [6678, 7010, 7020])
    assert orbit.epoch.iso()[0] == "2030-01-01T00:00:00.000"

    api.write_csv("out.csv", orbit=orbit, names=["a", "b", "c"])
    same(has(jo.read_orbits("out.csv"), names=["a", "b", "c"]).orbit.velocity, orbit.velocity)
    with pytest.raises(jo.InputError):
        noted.only()


@released("read_orbits(eop)")
def test_an_earth_fixed_table_turns_with_ut1(api, same, fleet_file):
    late = jo.EarthOrientation([62000.0, 63000.0], 0.5, 0.0, 0.0)
    dated = {"frame": "ITRF", "epoch": "2030-01-01"}
    a, b = (api.read_orbits(fleet_file, eop=x, **dated).orbit.position[0] for x in (None, late))
    same(np.linalg.norm(a - b), 0.5 * 7.292115e-5 * 6678, rtol=1e-3)


@released("write_opm", "Entry", "Manoeuvre")
def test_an_opm(api, has, see, same):
    kick = api.Manoeuvre(time=60.0, duration=0.0, delta_v=[0, 0.01, 0], axes="tnw", mass_loss=2.0)
    burn = jo.Manoeuvre(600.0, 100.0, [0, 0.02, 0])
    stated = {"name": "PROBE", "object_id": "2030-001A", "covariance": np.diag(np.arange(1.0, 7))}
    stated["spacecraft"] = {"mass": 500.0, "drag_area": 2.0, "cd": 2.5}
    api.write_opm("out.opm", orbit=circle(0.0), manoeuvres=[kick, burn], **stated)
    entry = see(has(jo.read_orbits("out.opm").only(), ephemeris=None, **stated))
    same(entry.orbit.position, [7000, 0, 0], atol=1e-6)
    first, second = entry.manoeuvres
    same([first.time, first.duration, first.mass_loss, second.duration], [60, 0, 2, 100], atol=1e-6)
    has(entry.impulses[0], time=pytest.approx(60), delta_v=[0, 0.01, 0], axes="tnw", mass_loss=2.0)
    state = jo.State.from_cartesian(jo.EARTH, *entry.orbit.cartesian())
    same(state.to_stw(entry.burns[0](650.0, state)), [0, 2e-4, 0])


@released("write_oem", "Ephemeris")
def test_an_oem(api, has, see, same):
    named = {"name": "PROBE", "object_id": "2030-001A"}
    orbit = circle(60.0 * np.arange(21))
    api.write_oem("out.oem", orbit=orbit, jumps=[600.0], comments=["a remark"], **named)
    assert "COMMENT a remark" in Path("out.oem").read_text()
    ephemeris = see(has(jo.read_orbits("out.oem").only(), **named).ephemeris)
    assert [segment.shape for segment in ephemeris.segments] == [(11,), (11,)]
    same(ephemeris.orbit.position[-1], orbit.position[-1], atol=1e-6)
    same(ephemeris.at(epoch=circle(330.0).epoch).position, circle(330.0).position, atol=1e-5)


@released("read_gravity")
def test_a_gravity_field(api, has, gravity_file):
    field = api.read_gravity(gravity_file, degree=2, order=1, epoch="2020-01-01", eop="iers")
    has(field, mu=398600.4415, radius=6378.1363, eop="iers")
    assert np.shape(field.c) == (3, 2)
    assert [*field.c[2], field.s[2, 1]] == pytest.approx([-4.8e-4 + 1e-8, 2e-6, 1e-7], rel=1e-7)
