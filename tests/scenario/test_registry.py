"""One line in the registry gives a constraint, or a kind of propulsion, its scenario key."""

import dataclasses
import json
from pathlib import Path
from typing import ClassVar

import equinox as eqx
import pytest

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.scenario import build
from jaxosc.scenario.describe import describe
from jaxosc.scenario.fields import Quantity
from jaxosc.scenario.read import check_scenario, read_scenario
from jaxosc.scenario.registry import CONSTRAINTS, CONTROL_SETS, ModelKey
from jaxosc.thrust.control_set import ControlSet
from jaxosc.transfer.constraints.constraint import Constraint

SAVED = Path(__file__).parents[1] / "files" / "saved" / "transfer"


class LowestMass(Constraint):
    limit: float = jo.number()

    def margin(self, t, state):
        return state.mass / self.limit - 1


class HighestLatitude(Constraint):
    angle: float = jo.number()
    after: float = jo.number(default=0.0)
    unlisted: float = jo.number(default=1.0)


class ColdGas(ControlSet):
    thrust: float = jo.number()
    speed: float = jo.number()
    dry_mass: float = jo.number(default=0.0)
    duty: ClassVar[float] = 1.0

    @property
    def isp(self):
        return self.speed / 9.80665e-3

    def available(self, state):
        return self.thrust

    def exhaust_speed(self, state):
        return self.speed


class Tether(ControlSet):
    thrust: float = jo.number()
    isp: ClassVar[float] = 1e30
    dry_mass: ClassVar[float] = 0.0
    duty: ClassVar[float] = 1.0


@pytest.fixture
def registered(monkeypatch):
    def add(table, key, kind, **arguments):
        monkeypatch.setitem(table, key, ModelKey(f"{__name__}:{kind.__name__}", **arguments))

    force = Quantity("force", "positive")
    add(CONSTRAINTS, "lowest_mass", LowestMass, limit=Quantity("mass", "positive"))
    latitude = {"angle": Quantity("angle"), "after": Quantity("time"), "optional": ["after"]}
    add(CONSTRAINTS, "highest_latitude", HighestLatitude, **latitude)
    add(CONTROL_SETS, "cold_gas", ColdGas, thrust=force, speed=Quantity("speed", "positive"))
    add(CONTROL_SETS, "tether", Tether, thrust=force)


def test_each_constraint_is_listed_under_its_own_key():
    assert all(entry.model_class().key() == key for key, entry in CONSTRAINTS.items())


@pytest.mark.parametrize(
    ("stated", "engine"),
    [
        ('propellant = 20\ncold_gas = {thrust = "5 mN", speed = "500 m/s"}', (5e-3, 0.5, 280)),
        ('tether = "5 mN"', (5e-3,)),
    ],
)
def test_they_are_built_and_come_back_from_their_description(registered, scenario, stated, engine):
    limits = 'lowest_mass = "0.29 t"\nlowest_height = 200\nhighest_latitude = {angle = "1 rad"}'
    problem = jo.load_scenario(scenario(spacecraft=f"mass = 300\n{stated}", transfer=limits))
    assert eqx.tree_equal(problem.engine, (ColdGas if engine[1:] else Tether)(*engine))
    assert eqx.tree_equal(problem.constraints, (LowestMass(290), HighestLatitude(1)))
    again = build.transfer(check_scenario(json.loads(json.dumps(describe(problem))), "saved"))
    assert eqx.tree_equal(again, problem)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"transfer": "lowest_mas = 1"}, "line 12: Unknown key .* Did you mean 'lowest_mass'"),
        ({"transfer": 'lowest_mass = "1 km"'}, "transfer.lowest_mass is .*kg"),
        ({"transfer": "lowest_mass = -1"}, "must be above zero"),
        ({"transfer": "highest_latitude = {angel = 1}"}, "Did you mean 'angle'"),
        ({"transfer": "highest_latitude = {after = 1}"}, "highest_latitude.angle is missing"),
        ({"target": "a = 7200\nlowest_mass = 1"}, r"is a key of \[transfer\]"),
        ({"spacecraft": "coldgas = 1"}, "Did you mean 'cold_gas'"),
        ({"spacecraft": "tether = 1\nduty = 1"}, "tether and duty cannot be given together"),
        ({"spacecraft": "tether = 1\ncold_gas = {thrust = 1, speed = 1}"}, "given together"),
    ],
)
def test_they_are_checked_without_importing_their_classes(registered, scenario, sections, message):
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(ModelKey, "model_class")
        with pytest.raises(jo.InputError, match=message):
            read_scenario(scenario(**sections))


def test_propulsion_without_a_tank_refuses_one(registered, scenario):
    with pytest.raises(jo.InputError, match="tether has no tank"):
        jo.load_scenario(scenario(spacecraft="mass = 300\npropellant = 20\ntether = 1"))


@pytest.mark.parametrize(
    "constraints",
    [
        [HighestLatitude(1, unlisted=2)],
        [LowestMass(1), LowestMass(2)],
        [type("Mine", (LowestMass,), {})(1)],
        [CONSTRAINTS["lowest_pericentre"].model_class()(6500)],
    ],
)
def test_what_a_scenario_cannot_state_is_never_dropped(registered, scenario, constraints):
    with pytest.raises(jo.InputError, match=r"constraint .* is code"):
        describe(jo.load_scenario(scenario()).replace(constraints=constraints))


@pytest.fixture
def resaved(tmp_path, monkeypatch):
    """Saves the released transfer as the solution of a changed problem, and gives its folder."""
    monkeypatch.setattr("jaxosc.results.transfer.page_file", lambda _: {})

    def save(**changes):
        result = jo.load(SAVED)
        summary = {key: x for key, x in result.summary.items() if key != "problem"}
        changed = result.problem.replace(**changes)
        return dataclasses.replace(result, summary=summary, _problem=changed).save(tmp_path / "out")

    return save


def test_they_are_loaded_and_verified_with_a_saved_result(registered, resaved, capsys):
    result = jo.load(SAVED)
    old = result.problem.engine
    engine, limit = ColdGas(old.thrust, old.isp * 9.80665e-3), LowestMass(result.final_mass + 0.1)
    folder = resaved(engine=engine, constraints=[limit])
    problem = jo.load(folder).problem
    assert eqx.tree_equal((problem.engine, problem.constraints), (engine, (limit,)))
    assert main(["verify", str(folder), "--json"]) == 3
    checks = json.loads(capsys.readouterr().out)["verification"]["checks"]
    assert [check["name"] for check in checks if not check["passed"]] == ["lowest_mass_margin"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"constraints": [LowestMass(1)]}, "the constraint LowestMass is code"),
        ({"engine": ColdGas(1, 20)}, "the engine ColdGas is code"),
    ],
)
def test_a_users_own_class_is_recorded_as_code_and_not_verified(resaved, capsys, changes, reason):
    folder = resaved(**changes)
    result = jo.load(folder)
    assert result.summary["problem_not_saved"] == reason
    with pytest.raises(jo.InputError, match=reason):
        _ = result.problem
    assert main(["verify", str(folder)]) == 2
    assert reason in capsys.readouterr().err
