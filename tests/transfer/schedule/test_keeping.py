"""Station keeping, against forces whose Δv is known in closed form."""

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.planning.solve import _methods
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

MU, RADIUS, DAY = 398600.4418, 6378.137, 86400.0
SPIN = float(jo.EARTH.rotation)
GEO = (MU / SPIN**2) ** (1 / 3)
ENGINE, HALF = jo.Engine(0.1, 1500.0), np.radians(0.05)


def in_box(keep, *, days=2.0, forces=(), **elements):
    start = jo.Orbit.from_classical(jo.EARTH, **{"a": GEO} | elements)
    target = jo.Target.geostationary(0.0)
    options = {"duration": days * DAY, "forces": forces, "constraints": [keep]}
    return jo.Transfer(start, target, mass=1000.0, engine=ENGINE, **options)


def test_the_verification_finds_a_coast_s_extremes():
    keep = jo.Keep(HALF, HALF, height=(35780.0, 35790.0), radial=30.0, normal=50.0)
    found = verify(
        in_box(keep, e=5e-4, i=5e-4), ThrustTable([0, 2 * DAY], np.zeros((2, 3)), [0, 13])
    )
    expected = {
        "longitude": np.degrees([-1e-3, 1e-3]),  # twice the eccentricity
        "latitude": np.degrees([-5e-4, 5e-4]),
        "height": [GEO - RADIUS] * 2,
        "radial": [-5e-4 * GEO, 5e-4 * GEO],
        "normal": [-5e-4 * GEO, 5e-4 * GEO],
    }
    for name, record in found.records["keeping"].items():
        np.testing.assert_allclose(
            record["range"], expected[name], rtol=1e-3 if name != "height" else 1e-9
        )
    broken = {check.name for check in found.failures if check.name.endswith(("offset", "height"))}
    assert broken == {"least_longitude_offset", "greatest_longitude_offset"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (jo.Keep, "keep is empty"),
        (lambda: jo.Keep(longitude=-1.0), "keep's longitude is -1.0"),
        (lambda: jo.Keep(latitude=5.0), "below π/2"),
        (lambda: jo.Keep(height=(255.0, 245.0)), r"\(lowest, highest\)"),
        (
            lambda: in_box(jo.Keep(HALF)).replace(target=jo.Target.geostationary()),
            "with a longitude",
        ),
        (
            lambda: in_box(jo.Keep(phase=0.1)).replace(target=jo.Target.elements(a=GEO)),
            "that moves",
        ),
        (lambda: in_box(jo.Keep(HALF)).replace(duration=None), "Give one duration"),
        (lambda: jo.solve(in_box(jo.Keep(HALF)), method="spiral"), "takes no keep"),
        (lambda: jo.solve(in_box(jo.Keep(HALF), days=3000.0)), "Plan it in parts"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(jo.InputError, match=message):
        make()


def test_only_a_start_near_its_target_goes_first_to_the_schedule():
    def first(problem):
        return _methods(problem, estimate(problem), None, set())[0]

    start = jo.Orbit.from_classical(jo.EARTH, a=6700.0, i=1.0)
    options = {"mass": 500.0, "engine": ENGINE, "duration": 5 * DAY, "forces": [jo.Drag(1.0)]}
    near = jo.Transfer(start, jo.Target.elements(a=6702.0, e=0.0), **options)
    assert first(near) == "schedule"
    assert first(near.replace(target=jo.Target.elements(a=6900.0))) == "spiral"
    assert first(near.replace(forces=[])) == "spiral"


class Tilting(jo.Force):
    """Turns the plane and brakes, as the Moon and the equator's ellipse do."""

    def __call__(self, t, state):
        return jo.STW(0.0, -1e-11, 4e-9 * state.r.x / state.radius)


@pytest.mark.slow
def test_a_box():
    stated = in_box(jo.Keep(HALF / 10, HALF / 5), days=20.0, forces=[Tilting()])
    result = jo.solve(stated.replace(engine=jo.Engine(0.5, 1500.0)))
    # The normal force acts with cos² on the plane, and so as half of itself.
    sides = result.summary["delta_v_by_direction_km_s"]
    assert result.converged and len(result.burns) <= 30
    assert sides["+W"] + sides["-W"] == pytest.approx(2e-9 * 20 * DAY, rel=0.02)
    assert sides["+T"] - sides["-T"] == pytest.approx(1e-11 * 20 * DAY, rel=0.02)
    x, y, z = result.trajectory.position.T
    east = np.unwrap(np.arctan2(y, x)) - SPIN * result.trajectory.times
    assert np.abs(east).max() < HALF / 10 and np.abs(z).max() < GEO * HALF / 5
    thrust = np.linalg.norm(result.table.stw, axis=1)
    assert thrust[thrust > 0].min() > 0.499

    weak = jo.solve(stated.replace(engine=jo.Engine(1e-3, 1500.0)))
    assert not weak.converged and "too weak to meet" in weak.summary["advice"][0]
    # Running all the time, it acts with |cos|, and so as 2/π of itself.
    assert weak.summary["findings"]["thrust_needed_N"] == pytest.approx(2e-3 * np.pi / 2, rel=0.03)
    with pytest.raises(jo.InputError, match=r"the start is at 0\.57"):
        jo.solve(in_box(jo.Keep(HALF), forces=[Tilting()], nu=0.01))


BAND = """
body = "earth"
forces = [
    "j2",
    { name = "drag", rotating = false, atmosphere = { density = 5e-11 } },
    { name = "eclipse", sun = [1, 0, 0] },
]
[spacecraft]
mass = "500 kg"
thrust = "30 mN"
isp = "2500 s"
area = "1 m2"
[start]
elements = "mean"
height = "250 km"
i = 60
[transfer]
duration = "1 d"
keep = { height = ["249.5 km", "250.5 km"] }
starts_per_day = 8
shortest_burn = "5 min"
"""


@pytest.mark.slow
def test_a_band_against_drag_is_saved_and_verified(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "band.toml").write_text(BAND)
    assert main(["transfer", "band.toml", "-q"]) == 0
    result = jo.load("band")
    drag = 500 * 5e-11 * 2.2 / 500 * MU / (RADIUS + 250)
    assert result.delta_v == pytest.approx(drag * DAY, rel=0.02)
    assert len(result.burns) <= 8 and np.diff(result.burns).min() >= 300
    assert "Station keeping" in (tmp_path / "band" / "report.html").read_text("utf-8")
    assert main(["verify", "band", "-q"]) == 0
    free = jo.solve(result.problem.replace(constraints=None))
    assert free.converged and free.summary["method"] == "schedule"
    assert free.delta_v == pytest.approx(drag * DAY, rel=0.02)
    beyond = jo.solve(result.problem.replace(target=jo.Target.elements(a=RADIUS + 300)))
    assert not beyond.converged and "the target is at 300 km" in beyond.summary["advice"][0]
