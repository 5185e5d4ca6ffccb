"""Every command and flag, and what the keys of the commands' tables do."""

import json
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxosc as jo

released, slow = pytest.mark.released, pytest.mark.slow
MU, RADIUS, EXHAUST, DAY = 398600.4418, 6378.137, 2000 * 9.80665e-3, 86400.0
RATE = (MU / 7000**3) ** 0.5
COMMANDS = ("transfer", "propagate", "sensitivity", "scan", "verify", "example")
HELP = ("-h", "--help")
PROCESSES = ("--coordinator", "--processes", "--process-id")
SHARED = ("--json", "-q", "--quiet", "--device", "cpu")
# The mass of each built-in scenario's spacecraft.
EXAMPLES = {"asteroids": 22.6, "deorbit": 150, "earth-dionysus": 4000, "earth-mars": 1000}
EXAMPLES |= {"earth-venus": 1500, "gto-geo": 2000, "mars-2028": 1500, "orbit-raising": 2000}
EXAMPLES |= {"porkchop": 1000, "relocation": 2000, "thrust-bias": 300, "thrust-errors": 22.6}
EXAMPLES |= {f"constellation-{n}": 300 for n in (1, 2, 3)}


def flags(name, *but):
    """A claim of all the flags of a command but its help, and those named."""
    return released(f"jaxosc {name}", but=[f"jaxosc {name} {flag}" for flag in (*HELP, *but)])


def propellant(a):
    """To raise a circle of 7000 km, by Edelbaum's Δv and the rocket equation."""
    return -100 * np.expm1(-(MU**0.5) * (7000**-0.5 - a**-0.5) / EXHAUST)


@pytest.fixture
def run(command, saved):
    """Run a command with all the shared flags, over another result; open what it saved."""

    def run(name, *argv):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree(saved / "missed_thrust", "out")
        summary = command(name, *argv, "--out", "out", "--force", *SHARED)
        assert summary == json.loads(Path("out/result.json").read_text("utf-8"))
        assert summary["kind"] == name
        return jo.load("out")

    return run


@released("jaxosc --version", *(f"jaxosc {x}" for x in HELP))
@released(*(f"jaxosc {name} {x}" for name in COMMANDS for x in HELP))
def test_help_and_version(command):
    assert command("--version").split() == ["jaxosc", jo.__version__]
    for flag in HELP:
        for name in COMMANDS:
            assert name in command(flag)
            assert f"usage: jaxosc {name}" in command(name, flag)


@flags("example")
def test_the_examples(command):
    assert command("example", "--json")["examples"].keys() >= EXAMPLES.keys()
    for name, mass in EXAMPLES.items():
        assert f'mass = "{mass} kg"' in command("example", name)


@slow
def test_the_examples_of_transfers_load_by_name():
    for name in EXAMPLES.keys() - {"asteroids", "thrust-bias"}:
        assert jo.load_scenario(name).mass == EXAMPLES[name]


@flags("verify")
def test_verify(command, saved):
    found = command("verify", saved / "transfer", *SHARED)
    assert found["converged"]
    assert 100 - found["final_mass_kg"] == pytest.approx(propellant(7100), rel=1e-3)
    table = Path(shutil.copytree(saved / "transfer", "weak"), "thrust.csv")
    table.write_text(table.read_text().replace(",0.3,", ",0.2,"))
    assert not command("verify", "weak", "--json", status=3)["converged"]


@flags("propagate", "--lifetime", *PROCESSES)
def test_propagate_a_file(run, has, fleet_file, same):
    """A circle at 300 km under drag and sunlight, against the same flight in Python."""
    given = [fleet_file, "--name", "low", "--epoch", "2030-03-01", "--body", "earth"]
    given += ["--frame", "GCRF", "--forces", "drag,radiation", "--formulation", "equinoctial"]
    given += ["--mass", 50, "--area", 20, "--cd", 2.5, "--cr", 1.5, "--tolerance", 1e-10]
    given += ["--step", "10 min", "--stop-height", 298]
    result = has(run("propagate", *given, "--duration", "20 min"), names=["low"], time=[1200])
    start = jo.Orbit.from_classical(jo.EARTH, a=6678.0, epoch="2030-03-01")
    forces = [jo.Drag(20.0, 2.5), jo.RadiationPressure(20.0, 1.5)]
    flight = jo.propagate(start, 1200.0, forces=forces, mass=50.0)
    same(result.final.position[0], flight.final.position, atol=1e-5)
    same(result.path.times, [0, 600, 1200])
    result = run("propagate", *given, "--until", "2030-03-02", "--eop", "iers")
    same(np.linalg.norm(result.final.position), RADIUS + 298)


@slow
@released("jaxosc propagate --lifetime")
def test_propagate_to_reentry(run, scenario):
    """A circle at 300 km, where the air's density is 2e-11 kg/m³ and its scale height 45 km."""
    stated = {"forces": '["drag"]', "spacecraft": "{ mass = 100, area = 1 }", "target": None}
    stated |= {"start": "{ height = 300 }", "transfer": None}
    (mean,) = run("propagate", scenario(**stated), "--lifetime").lifetimes["mean"]
    assert mean == pytest.approx(45 / (2e-8 * 0.022 * np.sqrt(MU * 6678)), rel=0.4)
    table = '{ lifetime = { height = 250, horizon = "30 d", activity = ["low", "high"] } }'
    found = run("propagate", scenario(propagate=table, **stated)).lifetimes
    assert found["low"][0] == np.inf and found["high"][0] < 0.7 * mean


@slow
def test_propagate_with_each_kind_of_thrust(run, scenario, saved, same):
    def rise(table, **more):
        stated = {"transfer": None, "target": None, "propagate": f"{{ {table} }}"} | more
        return float(run("propagate", scenario(**stated)).final.classical().a[0]) - 7000

    kick = 'impulses = [{ time = 60, delta_v = ["1 m/s", 0, 0], axes = "tnw" }]'
    same(rise(f"duration = 1000, thrust = [0, 0.1, 0], {kick}"), 2 * 2e-3 / RATE, rtol=2e-3)
    same(rise('duration = 1000, acceleration = [0, "1 mm/s2", 0]'), 2e-3 / RATE, rtol=2e-3)
    profile = json.dumps(str(saved / "transfer" / "thrust.csv"))
    same(rise(f'profile = {profile}, over = "longitude", duration = 2e4'), 100, rtol=2e-3)
    same(rise('duration = 1e4, steering = "qlaw"', target="{ a = 7020 }"), 20, atol=0.8)


@slow
@released(*(f"jaxosc {name} {x}" for name in ("propagate", "scan") for x in PROCESSES))
def test_the_flags_of_several_processes(command, scenario, fleet_file):
    """A team of one, on this machine. `tests/cli/test_processes.py` runs two."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        team = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", "1"]
    for name, source in (("propagate", fleet_file), ("scan", scenario(scan="{ mass = [90] }"))):
        refusal = command(name, source, *team, "--process-id", 1, "--json", status=2)
        assert "--process-id is 1" in refusal["error"]
    argv = [sys.executable, "-m", "jaxosc", "propagate", fleet_file, "--forces", "none", *team]
    subprocess.run([*argv, "--process-id", "0", "--out", "out"], check=True, timeout=600)
    sizes = jo.load("out").final.classical().a
    assert np.asarray(sizes) == pytest.approx([6678, 7010, 7020])


@slow
@flags("transfer")
def test_transfer(run, command, same):
    result = run("transfer")
    assert (result.status, result.final_mass) == ("optimal", pytest.approx(603.935, abs=0.02))
    shutil.copytree("out", "first")
    more = (
        'method = "few"\nindirect = false\nwarm_start = "first"\n[report]\ntime_below = ["3 AU"]\n'
    )
    text = command("example", "earth-mars")  # it ends with [transfer]
    Path("mine.toml").write_text(text + more, "utf-8")
    direct = run("transfer", "mine.toml")
    assert (direct.converged, direct.summary["method"]) == (True, "direct")
    same(direct.summary["time_below"][0]["time_s"], 348.795 * DAY)


@slow
@flags("scan", *PROCESSES)
def test_scan(run, scenario, command, same):
    table = '{ duration = ["50 min"], thrust = { from = 0.5, to = 1, count = 2 }, verify = 3 }'
    found = run("scan", scenario(scan=table, transfer=None), "--verify", 0)
    same(found.propellant, [[propellant(7020)] * 2], rtol=5e-3)
    assert not list(Path("out").glob("rank-*"))
    Path("rocks.csv").write_text(
        "name,a_au,e,i_deg,raan_deg,argp_deg,nu_deg,body\nrock,1,0,0,0,0,0,sun\n"
    )
    refusal = command("scan", "mine.toml", "--targets", "rocks.csv", "--json", status=2)
    assert "rock, line 2" in refusal["error"]  # it is read, and is about another body


@slow
@flags("sensitivity")
def test_sensitivity(run, scenario, saved, same):
    table = f"result = {json.dumps(str(saved / 'transfer'))}, errors.position = [1, 0, 0]"
    table += ", missed_thrust = { times = [1000], replan = false }"
    blank = dict.fromkeys(("body", "spacecraft", "start", "target", "transfer"))
    found = run(
        "sensitivity",
        scenario(sensitivity=f"{{ {table} }}", **blank),
        *("--error", "thrust=2%", "--replay", "time", "--samples", 0, "--seed", 3),
        *("--outage", "10 min", "--delay", "1000 s", "--reserve", "100 g"),
    )
    same(found.budget["thrust bias"]["a"], 3 * 0.02 * 100, rtol=0.02)
    same(found.budget["initial position"]["a"], 3 * 2, rtol=0.03)
    assert (found.summary["samples"], found.summary["seed"]) == (0, 3)
    stated = found.missed_thrust.summary
    same([*stated["times_s"], *stated["outages_s"], stated["reserve_kg"]], [1000, 600, 0.1])
    same(stated["deadline_s"] - stated["duration_s"], 1000)
