import numpy as np
import pytest
from scipy.integrate import quad

import jaxosc as jo

AU, YEAR, G0 = 149597870.7, 365.25 * 86400, 9.80665e-3
TABLE = np.array([[0.5, 0.02, 1e-6], [1.0, 0.04, 1.5e-6], [2.0, 0.09, 3e-6]])


def at_power(engine, power):
    """The state at which the arrays give `power`."""
    r = AU * np.sqrt(float(engine.power) / power)
    return jo.State.from_cartesian(jo.SUN, np.array([r, 0, 0]), np.array([0, 30.0, 0]))


@pytest.mark.parametrize(
    ("power", "thrust", "flow"),
    [
        (0.75, 0.03, 1.25e-6),
        (2.0, 0.09, 3e-6),
        (2.05, (0.09 + 2 * 0.04125) / 2, (3e-6 + 2 * 1.5375e-6) / 2),  # half way through the change
        (3.0, 2 * 0.065, 2 * 2.25e-6),
        (4.5, 3 * 0.065, 3 * 2.25e-6),
        (9.0, 3 * 0.09, 3 * 3e-6),
    ],
)
def test_as_few_run_as_can_take_the_power(power, thrust, flow):
    engine = jo.Thrusters(8.0, TABLE, count=3, duty=0.9)
    state = at_power(engine, power)
    assert engine.available(state) == pytest.approx(0.9 * thrust)
    assert engine.exhaust_speed(state) == pytest.approx(1e-3 * thrust / flow)


def test_the_bus_and_the_margin_come_first_and_the_gate_shuts_below_the_table():
    engine = jo.Thrusters(8.0, TABLE, bus=0.5, margin=0.2, ageing=0.1)
    assert engine.supplied(at_power(engine, 3.0)) == pytest.approx(2.0)
    assert engine.gates(0.0, at_power(engine, 1.125)) == pytest.approx((0,), abs=1e-14)
    assert engine.gates(2 * YEAR, at_power(engine, 1.125 / 0.81)) == pytest.approx((0,), abs=1e-14)


def test_the_edge_changes_sign_at_every_kink():
    engine, powers = jo.Thrusters(8.0, TABLE, count=2), [0.7, 1.5, 2.05, 3.0, 5.0]
    signs = np.sign([engine.edges(0.0, at_power(engine, x))[0] for x in powers])
    assert (signs[1:] == -signs[:-1]).all()


def test_a_flight_spends_what_the_ageing_array_allows():
    engine = jo.Thrusters(1.9, TABLE, ageing=0.3)
    start = jo.Orbit.from_classical(jo.EARTH, a=2e6)  # about the Earth the Sun is 1 AU away
    flight = jo.propagate(start, 2 * YEAR, thrust=jo.AlongVelocity(), engine=engine, mass=1e6)
    flow = lambda t: np.interp(1.9 * 0.7 ** (t / YEAR), TABLE[:, 0], TABLE[:, 2])  # noqa: E731
    kink = YEAR * np.log(1 / 1.9) / np.log(0.7)
    assert 1e6 - flight.mass == pytest.approx(quad(flow, 0, 2 * YEAR, points=[kink])[0], rel=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": TABLE[[0, 2, 1]]}, "not monotonic: its power goes from 2 kW in row 2"),
        ({"table": TABLE * [[1, 1, 1], [1, 0.4, 1], [1, 1, 1]]}, "its thrust goes from 0.02 N"),
        ({"table": TABLE * [1, 1, -1]}, "Row 1 of the table"),
        ({"table": TABLE * [1, 1, 1e6]}, "check the units"),
        ({"table": TABLE[:, :2]}, r"table has shape \(3, 2\)"),
        ({}, "Give a table, or else"),
        ({"table": TABLE, "bus": 7.8}, "must leave a thruster its lowest 0.5 kW"),
        ({"table": TABLE, "count": 1.5}, "count is 1.5"),
        ({"table": TABLE, "ageing": 2}, "ageing is 2"),
        (
            {"thrust_curve": [0.05, -0.04], "flow_curve": [1e-6], "power_range": (0.5, 2)},
            "thrust_curve is not positive at 1.25",
        ),
    ],
)
def test_bad_hardware_is_named(options, message):
    with pytest.raises(jo.InputError, match=message):
        jo.Thrusters(8.0, **options)
