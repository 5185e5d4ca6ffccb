"""What a scan's cells are. Nothing here is solved."""

import functools

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.planning.scan.answer import Answer
from jaxosc.planning.scan.grid import Grid
from jaxosc.scenario import examples
from jaxosc.scenario.read import read_scenario
from jaxosc.studies.scan import grid_of

DAY = 86400.0
PLAIN = examples.text("earth-mars")


def test_the_porkchop_leaves_the_earth_on_each_date():
    grid = grid_of(read_scenario("porkchop"))
    cell = grid.transfer(3 * 20 + 5)
    date = jo.Epoch.parse("2028-06-30")
    assert grid.shape == (20, 20)
    assert (cell.duration, float(cell.start.epoch - date)) == pytest.approx(
        (320 * DAY, 0), abs=1e-3
    )
    np.testing.assert_allclose(cell.start.position, jo.body_state("earth", date, "sun")[0], atol=1)


def test_the_asteroid_job_has_its_craft_and_its_window():
    grid = grid_of(read_scenario("asteroids"))
    cell = grid.transfer(grid.size - 1)
    assert np.ptp(grid.axes["departure"]) == pytest.approx(730 * DAY)
    assert (cell.duration, cell.mass - cell.engine.dry_mass) == pytest.approx((1095.75 * DAY, 2.8))
    assert (cell.target.kind, cell.engine.power.cap) == ("moving", 1.2)


def test_a_small_body_table_gives_the_targets(formats):
    table = {"file": str(formats / "asteroids" / "gtoc4_500.txt"), "first": 100}
    grid = grid_of(read_scenario("asteroids").replace({"scan.targets": table}))
    assert grid.shape == (100, 9, 5)
    assert grid.axes["target"][1] == "1620"
    assert grid.transfer(45).target.motion.orbit.classical().e == pytest.approx(0.335510678)


def test_the_fingerprint_follows_the_cells_alone():
    scenario = read_scenario("porkchop")
    changes = ({}, {"name": "other"}, {"spacecraft.isp": 2001.0}, {"target.body": "venus"})
    first, renamed, *others = (grid_of(scenario.replace(x)).fingerprint() for x in changes)
    assert first == renamed
    assert len({first, *others}) == 3


def push(t, state, size=1e-9):
    return jo.STW(0.0, size, 0.0)


def closed_over(size):
    return lambda t, state: jo.STW(0.0, size * np.cos(0.0), 0.0)


def force_class(size):
    class Push(jo.Force):
        def __call__(self, t, state):
            return jo.STW(0.0, size, 0.0)

    return Push()


class Callable:
    def __init__(self, size):
        self.size = size

    def __call__(self, t, state):
        return jo.STW(0.0, self.size, 0.0)


@pytest.mark.parametrize(
    "make",
    [
        lambda size: functools.partial(push, size=size),
        lambda size: eval(f"lambda t, state: jo.STW(0.0, {size}, 0.0)"),
        lambda size: Callable(size).__call__,
        closed_over,
        force_class,
        Callable,
    ],
)
def test_the_fingerprint_follows_a_users_force(make):
    problem = jo.load_scenario("earth-mars")
    first, same, other = (
        Grid(problem.replace(forces=[make(size)]), None, None, None, thrust=[0.3]).fingerprint()
        for size in (1e-9, 1e-9, 2e-9)
    )
    assert first == same != other


def test_a_journal_of_the_first_release_is_resumed_unless_its_least_times_were_unchecked():
    start, there = (jo.Orbit.from_cartesian(jo.EARTH, [r, 0, 0], [0, 7.5, 0]) for r in (7e3, 7.1e3))
    problem = jo.Transfer(start, jo.Target.moving(there), mass=100.0, engine=jo.Engine(0.3, 2000.0))
    fuel, time = (
        Grid(problem.replace(minimize=x), None, None, None, thrust=[0.3]).fingerprint()[:12]
        for x in ("fuel", "time")
    )
    assert fuel == "70680735de66"  # both are as that release computes them
    assert time != "49a3869a7de1"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing to scan over"),
        ({"durations": [100.0, -1.0]}, "holds -1.0"),
        ({"thrusts": []}, "list of values"),
        ({"targets": []}, "is empty"),
        ({"targets": 5}, "result of read_orbits"),
        ({"departures": ["2030-01-01"]}, "Give it an epoch"),
        ({"origin": "earth", "isps": [1.0]}, "give departures"),
        ({"isps": np.ones(2000), "masses": np.ones(2000)}, "the limit is"),
    ],
)
def test_bad_axes_are_named(options, message):
    with pytest.raises(jo.InputError, match=message):
        jo.scan(jo.load_scenario("earth-mars"), **options)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("", "Add a [scan] table"),
        ("[scan]\ndurations = [1]", "Did you mean 'duration'"),
        ('[scan]\nduration = { from = "9 d", to = "3 d", count = 3 }', "to must be above from"),
        ('[scan]\nduration = { from = "3 d", to = "9 d" }', "a count or a step"),
        ('[scan]\nduration = { from = "3 d", to = "9 d", step = 1 }', "lack a unit"),
        ('[scan]\ntargets = "absent.csv"', "no such file"),
        ('[scan]\ntargets = ["mars", "mars"]', "same name"),
    ],
)
def test_the_command_says_what_it_needs(tmp_path, monkeypatch, capsys, section, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(PLAIN + section)
    assert main(["scan", "mine.toml"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "mine-scan").exists()


def test_a_stalled_cell_is_unreachable_only_if_an_easier_one_is(monkeypatch):
    def solve_all(tasks):
        def status(problem):
            edge = problem.duration == 300 * DAY and problem.engine.thrust == 0.4
            return "unreachable" if edge else "not_converged"

        yield {n: Answer(status(task.make())) for n, task in enumerate(tasks)}

    monkeypatch.setattr("jaxosc.planning.scan.scan.solve_all", solve_all)
    axes = {"durations": DAY * np.array([100, 200, 300, 400]), "thrusts": [0.5, 0.4, 0.3]}
    mars, point = (jo.scan(jo.load_scenario(x), **axes) for x in ("porkchop", "earth-mars"))
    assert (mars.status == "unreachable").tolist() == [[False, True, True]] * 3 + [[False] * 3]
    assert np.argwhere(point.status == "unreachable").tolist() == [[2, 1], [2, 2]]
