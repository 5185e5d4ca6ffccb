"""The problem, its target and its thrust table, apart from any optimiser."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.table import ThrustTable, tabulate

START = jo.Orbit.from_classical(jo.EARTH, a=7000.0, i=np.radians(28.5))
ENGINE = jo.Engine(thrust=1.0, isp=3100.0)
GEO = jo.Target.elements(a=42166.0, e=0.0, i=0.0)


def problem(target=GEO, **options):
    return jo.Transfer(START, target, **{"mass": 300.0, "engine": ENGINE} | options)


@pytest.mark.parametrize(
    "names",
    [
        "a",
        "pericentre apocentre",
        "e i",
        "a e i raan argp nu",
        "p f g h k L",
        "apocentre u",
        "argp",
    ],
)
def test_residuals_vanish_on_the_target_and_nowhere_near(names):
    def orbit(shift):
        angles = {"i": 0.4 + shift, "raan": 1 + shift, "argp": 5 + shift, "nu": 4 + shift}
        return jo.Orbit.from_classical(jo.EARTH, 9000 * (1 + shift), 0.2 + shift / 3, **angles)

    def element(name):
        exact = orbit(0.0)
        return getattr(exact.equinoctial() if name in "f g h k L" else exact.classical(), name)

    target = jo.Target.elements(**{name: element(name) for name in names.split()})
    assert len(target.conditions) == len(names.split())
    assert np.abs(target.residuals(orbit(0.0).equinoctial(), 0.0)).max() < 1e-10
    assert np.abs(target.residuals(orbit(1e-3).equinoctial(), 0.0)).min() > 1e-5


def test_a_circle_on_the_equator_is_five_regular_conditions():
    arrival = jo.Orbit.from_classical(jo.EARTH, a=42166.0).equinoctial()
    slopes = jax.jacfwd(lambda x: GEO.residuals(x, 0.0))(arrival)
    assert np.linalg.matrix_rank(jnp.stack(slopes)) == 5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problem(mass=-1.0), "mass is -1"),
        (lambda: problem(minimize="feul"), "Did you mean 'fuel'"),
        (lambda: problem(minimize="time", duration=1.0), "duration is fixed"),
        (lambda: problem(duration=(5.0, 1.0)), "shortest duration"),
        (lambda: problem(engine=jo.Engine(1.0, 3100.0, 300.0)), "dry mass"),
        (lambda: problem(jo.Target.elements()), "target is empty"),
        (lambda: problem("mars"), "Orbit or a Target"),
        (lambda: jo.Target.elements(i=28.5), "radians"),
        (lambda: jo.Target.elements(inc=0.1), "target element is 'inc'"),
        (lambda: jo.Target.elements(a=7000.0, pericentre=8000.0), "No orbit has"),
        (lambda: jo.Target.planet("mrs"), "Did you mean 'mars'"),
        (lambda: jo.solve(problem(mass=np.array([1.0, 2.0]))), "use scan"),
        (lambda: jo.solve(problem(mass=3e8, minimize="time")), "Check the units"),
    ],
)
def test_a_bad_statement_is_refused(make, message):
    with pytest.raises(jo.InputError, match=message):
        make()


def test_a_problem_prints_readably():
    text = repr(problem(duration=86400.0, forces=[jo.J2()]))
    assert "300 kg, 1 N at 3100 s: minimize fuel in 86400 s" in text
    assert "<Target.elements(a=42166, e=0, i=0)>" in text


def test_the_estimate_is_edelbaums_time():
    exhaust = 3100 * 9.80665e-3
    expected = 300e3 * exhaust * (1 - np.exp(-5.78378 / exhaust))
    assert estimate(problem(minimize="time")).duration == pytest.approx(expected, rel=1e-5)
    hold = problem(jo.Target.elements(i=0.5), duration=10 * float(START.classical().period))
    assert estimate(hold).revolutions == pytest.approx(10)


def test_a_table_follows_a_curve_to_its_tolerance_and_keeps_its_jumps():
    def sample(arc, t):
        return t, np.stack([np.sin(t), np.cos(t), 0 * t], axis=-1) * (arc != 1)[:, None], t

    table = tabulate(sample, [0.0, 2.0, 3.0, 7.0], tolerance=1e-5)
    t = np.linspace(0, 7, 5001)
    assert np.abs(table.at(t) - sample(np.digitize(t, [2, 3]), t)[1]).max() < 1.3e-5
    assert table.jumps().tolist() == [2, 3]
    assert table.burns().tolist() == [[0, 2], [3, 7]]
    assert len(table.times) < 1.5 * 6 / np.sqrt(8e-5)


def test_a_coast_has_no_burns():
    assert ThrustTable([0, 1], np.zeros((2, 3)), [0, 1]).burns().shape == (0, 2)
