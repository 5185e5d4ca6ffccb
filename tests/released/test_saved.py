"""The results that the release saved: each opens whole, and can be drawn and saved again.

"Whole" is judged against the files themselves, read here with the standard library.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxosc as jo

released = pytest.mark.released
POSITION, VELOCITY = ("x_km", "y_km", "z_km"), ("vx_km_s", "vy_km_s", "vz_km_s")
THRUST = ("S_N", "T_N", "W_N")
QUANTITIES = (
    "radial_km along_track_km normal_km a_km e i_deg raan_deg argp_deg f g h k mass_kg delay_s"
)
# For each key in a file, the name in Python and the size of the file's unit there.
UNITS = {
    key: (key.rpartition("_")[0] or key, np.pi / 180 if key.endswith("_deg") else 1.0)
    for key in QUANTITIES.split()
}


def columns(path, *names):
    with path.open(encoding="utf-8", newline="") as file:
        table = np.array([[float(row[x] or "nan") for x in names] for row in csv.DictReader(file)])
    return table if len(names) > 1 else table[:, 0]


def by_name(figures):
    return {name: np.multiply(figures[key], unit) for key, (name, unit) in UNITS.items()}


def holds(found, stated):
    """Whether all that a file states is in a summary, which may have gained keys since."""
    if isinstance(stated, dict):
        return all(key in found and holds(found[key], value) for key, value in stated.items())
    if isinstance(stated, list):
        return len(found) == len(stated) and all(map(holds, found, stated))
    return found == stated


def drawn(figure):
    """The lengths of a figure's bars, and the heights of the points of its lines."""
    bars = [bar.get_width() for axes in figure.axes for bars in axes.containers for bar in bars]
    lines = [line.get_ydata() for axes in figure.axes for line in axes.lines]
    return np.concatenate([bars, *lines]).astype(float)


@pytest.fixture
def opened(api, see, saved):
    """A sample's result, its folder and its result.json."""

    def opened(kind):
        result = api.load(folder=saved / kind)
        stated = json.loads((saved / kind / "result.json").read_text("utf-8"))
        assert holds(see(result).summary, {x: stated[x] for x in stated if x != "format_version"})
        return result, saved / kind, stated

    return opened


@pytest.fixture
def saved_again(see, saved):
    """Save a result over another, and open it."""

    def saved_again(result):
        shutil.copytree(saved / "propagate", "out")
        again = jo.load(see(result).save(folder="out", overwrite=True))
        assert type(again) is type(result) and Path("out/report.html").is_file()
        return again

    return saved_again


@released("load", "TransferResult")
def test_a_transfer(opened, saved_again, has, see, same):
    result, folder, stated = opened("transfer")
    noted, duration = see(result), stated["duration_s"]
    has(result, converged=True, status="optimal", duration=duration, steering=None, derivatives={})
    has(result, final_mass=stated["final_mass_kg"], propellant=stated["propellant_kg"])
    has(result, delta_v=stated["delta_v_km_s"], revolutions=stated["revolutions"])
    has(result, burns=[[0.0, duration]])
    assert noted.eclipses.shape == (0, 2)
    for orbit, end in ((noted.departure, stated["departure"]), (noted.final, stated["final"])):
        has(orbit, body=jo.EARTH, position=end["position_km"], velocity=end["velocity_km_s"])
    has(noted.problem, mass=100.0, engine=jo.Engine(0.3, 2000.0), objective="time")
    has(noted.problem, target=jo.Target.elements(a=7100.0), start=noted.departure)

    thrust, path = folder / "thrust.csv", folder / "trajectory.csv"
    has(noted.plan, knots=columns(thrust, "t_s"), stw=columns(thrust, *THRUST))
    for name, keys in {"times": ["t_s"], "stw": THRUST, "longitudes": ["L_rad"]}.items():
        same(getattr(noted.table, name), columns(thrust, *keys))
    tables = {"position": POSITION, "velocity": VELOCITY, "thrust": THRUST}
    for name, keys in (tables | {"times": ["t_s"], "mass": ["mass_kg"]}).items():
        same(getattr(noted.trajectory, name), columns(path, *keys))
    same(noted.trajectory.elements["a"], columns(path, "a_km"))

    same(noted.time_below(radius=7050.0), duration / 2, rtol=0.03)
    assert "0.27" in dict(noted.key_figures())["Propellant"]
    same(saved_again(result).table.stw, result.table.stw)


@released("PropagationResult")
def test_a_propagation(opened, has, see, same):
    result, folder, stated = opened("propagate")
    final, noted = folder / "final.csv", see(result)
    has(result, names=["CIRCLE"], status=["ok"], ok=[True], lifetimes={})
    keys = {"time": "t_s", "mass": "mass_kg", "delta_v": "delta_v_km_s"}
    keys |= {name: name for name in ("revolutions", "peak_perturbation")}
    has(result, **{name: columns(final, key) for name, key in keys.items()})
    has(noted.final, position=columns(final, *POSITION), velocity=columns(final, *VELOCITY))
    assert noted.final.epoch.iso("UTC", 6)[0] == stated["final"]["epoch_utc"]

    axes = ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
    lower = [f"C{axes[m]}_{axes[n]}" for m, n in zip(*np.tril_indices(6), strict=True)]
    same(noted.covariances[0][np.tril_indices(6)], columns(folder / "covariance.csv", *lower)[0])
    path = folder / "trajectory.csv"
    has(noted.path.orbit, position=columns(path, *POSITION), velocity=columns(path, *VELOCITY))
    tables = {"times": ["t_s"], "mass": ["mass_kg"], "thrust": THRUST, "longitude": ["L_rad"]}
    for name, keys in (tables | {"delta_v": ["delta_v_km_s"]}).items():
        same(getattr(noted.path, name), columns(path, *keys))

    entry = has(jo.read_orbits(folder / "final.opm").only(), covariance=noted.covariances[0])
    same(entry.orbit.position, noted.final.position[0], atol=1e-6)
    ephemeris = jo.read_orbits(folder / "trajectory.oem").only().ephemeris
    same(ephemeris.orbit.position, noted.path.orbit.position, atol=1e-6)


@released("ScanResult", but=["ScanResult.problem"])
def test_a_scan(opened, saved_again, has, see, same):
    result, folder, stated = opened("scan")
    has(result, complete=True, status=[["unreachable", "solved"], ["solved", "solved"]])
    same({name: np.asarray(x) for name, x in see(result).axes.items()},
         {"duration": np.array([1500.0, 3000.0]), "thrust": np.array([0.5, 1.0])})  # fmt: skip
    keys = {"propellant": "propellant_kg", "final_mass": "final_mass_kg", "objective": "objective"}
    keys |= {"duration": "flight_time_s", "delta_v": "delta_v_km_s", "revolutions": "revolutions"}
    for name, key in keys.items():
        column = columns(folder / "scan.csv", key)
        has(result, **{name: column.reshape(2, 2)})
        same(see(result).columns(cells=np.array([3, 1]))[key], column[[3, 1]])
    assert holds(see(result).ranking(most=2), stated["ranking"][:2])
    same(saved_again(result).propellant, result.propellant)


@released("Dispersion")
def test_a_dispersion(opened, saved_again, has, see, same):
    result, folder, stated = opened("sensitivity")
    noted, units = see(result), np.array([unit for _, unit in UNITS.values()])
    has(result, **{name: by_name(stated[name]) for name in ("linear", "sampled", "mean")})
    has(result, budget={"thrust bias": by_name(stated["budget"][0]["three_sigma"])})
    has(result, holds={name: True for name, _ in UNITS.values()})
    has(result, samples=by_name({key: columns(folder / "samples.csv", key) for key in UNITS}))
    same(noted.covariance, np.array(stated["covariance"]) * np.outer(units, units), atol=0)
    same(noted.history.times, columns(folder / "history.csv", "t_s"))
    for name in ("linear", "sampled"):
        keys = (f"{name}_{key}" for key in UNITS)
        same(getattr(noted.history, name), columns(folder / "history.csv", *keys) * units)
    keys = (f"{key}_per_{axis}_km_s" for key in UNITS for axis in "STW")
    values = columns(folder / "influence.csv", *keys).reshape(-1, len(UNITS), 3)
    same(noted.influence.values, values * units[:, None])
    has(noted.missed_thrust, longest=stated["missed_thrust"]["longest_outage_s"])
    has(saved_again(result), samples=result.samples, linear=result.linear)


@released("MissedThrust")
def test_missed_thrust(opened, saved_again, has):
    result, _, stated = opened("missed_thrust")
    keys = {"times": "times_s", "outages": "outages_s", "status": "status", "limit": "limit"}
    keys |= {"extra_propellant": "extra_propellant_kg", "delay": "delay_s"}
    figures = {name: stated[key] for name, key in (keys | {"longest": "longest_outage_s"}).items()}
    miss = by_name(stated["miss"]) | {"distance": np.array(stated["miss"]["distance_km"])}
    has(saved_again(has(result, miss=miss, **figures)), miss=miss, **figures)


@released("plot_conics", "plot_elements", "plot_thrust", "plot_trajectory", "write_report")
def test_the_plots_of_a_transfer(api, saved):
    result = jo.load(saved / "transfer")
    sizes = api.plot_elements(result, elements=["a"], over="revolutions")
    assert np.ptp(drawn(sizes)) == pytest.approx(100, rel=1e-3)
    assert sizes.axes[0].lines[0].get_xdata()[-1] == pytest.approx(result.revolutions, rel=1e-3)
    assert np.isclose(drawn(api.plot_thrust(result))[:, None], [0.3, 300]).any()  # N or mN
    conics = (api.plot_conics(result, count=count).axes[0] for count in (2, 6))
    few, many = (len(x.lines) + sum(len(y.get_paths()) for y in x.collections) for x in conics)
    assert many >= few + 4
    above, aside = (api.plot_trajectory(result, view=(0.0, x)) for x in (np.pi / 2, 0.0))
    assert above.axes[0].dataLim.height > 14000 > aside.axes[0].dataLim.height  # i is 30°
    page = api.write_report(result, path="page.html", title="My raise").read_text("utf-8")
    assert "My raise" in page and "<svg" in page


@released("plot_budget", "plot_dispersion", "plot_influence", "plot_missed_thrust", "plot_scan")
def test_the_plots_of_the_other_results(api, saved):
    spread, outages = jo.load(saved / "sensitivity"), jo.load(saved / "missed_thrust")
    miss = pytest.approx(spread.linear["along_track"], rel=1e-3)
    assert miss in list(drawn(api.plot_budget(spread)))
    assert miss in list(drawn(api.plot_dispersion(spread)))
    assert drawn(api.plot_influence(spread, names=["a"])).max() == pytest.approx(1.86, rel=0.01)
    assert pytest.approx(185.9, rel=1e-3) in list(drawn(api.plot_missed_thrust(outages)))
    axes = api.plot_scan(jo.load(saved / "scan"), index=(1, 0)).axes[0]
    assert "thrust" in axes.get_xlabel() + axes.get_ylabel()
