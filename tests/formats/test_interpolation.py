"""An ephemeris gives the right state, or says that its rows cannot."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo

START = jo.Epoch.parse("2030-01-01T00:00:00")


def as_oem(made, t, states, method="HERMITE"):
    extra = f"INTERPOLATION = {method}\nINTERPOLATION_DEGREE = 7\n"
    return made.OEM_HEAD + made.segment([int(x) for x in t], states, extra)


def as_sp3(made, t, states):
    rows = "".join(
        f"*  2030 1 1 {s // 3600} {s // 60 % 60} {s % 60}.0\nPL01{x:14.6f}{y:14.6f}{z:14.6f}\n"
        for s, (x, y, z) in zip(t, states[:, :3], strict=True)
    )
    return f"#cP2030  1  1  0  0  0.00000000      24 ORBIT GCRF  FIT TEST\n%c L  cc UTC\n{rows}EOF"


def as_horizons(made, t, states):
    head = made.HORIZONS.partition("$$SOE")[0].replace("Sun (10)", "Earth (399)")
    rows = "".join(
        f"{2462502.5 + s / 86400:.10f}, {', '.join(map(str, state))}\n"
        for s, state in zip(t, states, strict=True)
    )
    columns = ", ".join(["JDUT", "X", "Y", "Z", "VX", "VY", "VZ"][: 1 + states.shape[1]])
    return head.replace("JDTDB", columns) + f"$$SOE\n{rows}$$EOE\n"


FORMS = {
    "hermite": as_oem,
    "lagrange": lambda *given: as_oem(*given, "LAGRANGE"),
    "sp3": as_sp3,
    "horizons": as_horizons,
    "positions": lambda made, t, states: as_horizons(made, t, states[:, :3]),
}


def attempt(ephemeris, t):
    """The position, or None if there is a warning or a refusal."""
    with warnings.catch_warnings(action="error"):
        try:
            return ephemeris.at(START + t).position
        except (jo.InputError, jo.JaxoscWarning):
            return None


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(6))
def test_only_the_interval_of_an_unmarked_jump_is_in_doubt(made, read, form, seed):
    rng = np.random.default_rng(seed)
    t, row = 60 * np.arange(30), rng.integers(11, 19)
    when, step = t[row] + rng.uniform(10, 50), rng.normal(size=3) * 10 ** rng.uniform(-0.5, 1.5)

    def truth(t):
        after = (t > when)[:, None]
        change = np.r_[step, 0, 0, 0] + 0 * after
        if seed % 2:  # a burn, and not a step in position
            change = np.hstack([(t - when)[:, None] * step, step + 0 * after]) / 100
        return made.circle(t) + after * change

    ephemeris = read(FORMS[form](made, t, truth(t))).only().ephemeris
    assert [arc.shape[0] for arc in ephemeris.segments] == [row + 1, 29 - row]
    middles = np.delete(t[:-1], row) + 30.0
    assert_allclose(attempt(ephemeris, middles), truth(middles)[:, :3], atol=2e-3, rtol=0)
    with pytest.warns(jo.JaxoscWarning, match="may be off by"):
        ephemeris.at(START + t[row] + 30.0)


@pytest.mark.parametrize("form", FORMS)
def test_a_gap_is_not_bridged(made, read, form):
    t = 60 * np.r_[0:14, 150:164]
    ephemeris = read(FORMS[form](made, t, made.circle(t))).only().ephemeris
    assert len(ephemeris.segments) == 2
    beside = np.array([750.0, 9030.0])
    assert_allclose(attempt(ephemeris, beside), made.circle(beside)[:, :3], atol=1e-3, rtol=0)
    with pytest.raises(jo.InputError, match="cannot be interpolated at 2030-01-01T01:20"):
        ephemeris.at(START + 4800.0)


@pytest.mark.parametrize("form", ["hermite", "lagrange", "horizons"])
@pytest.mark.parametrize("rows", [2, 3, 5, 14])
def test_no_step_gives_a_silent_error_or_a_needless_warning(made, read, form, rows):
    """The longest step is a period, at which the rows hardly differ."""
    for step in (2, 60, 200, 500, 1000, 2500, 5828):
        t = step * np.arange(rows)
        ephemeris = read(FORMS[form](made, t, made.circle(t))).only().ephemeris
        assert_allclose(attempt(ephemeris, 1.0 * t[0]), made.circle(0)[:3], atol=1e-3)
        middle = t[rows // 2] - step / 2
        if (found := attempt(ephemeris, middle)) is not None:
            assert np.linalg.norm(found - made.circle(middle)[:3]) < 0.03
        assert found is not None or step > (2 if form == "lagrange" and rows < 5 else 60)


def test_a_velocity_from_positions_comes_with_its_error(made, write):
    t = 60 * np.arange(4)
    with pytest.warns(jo.JaxoscWarning, match="may be off by 0.[4-6] m/s"):
        velocity = jo.read_orbits(write(as_sp3(made, t, made.circle(t)))).only().orbit.velocity
    assert 4e-4 < np.linalg.norm(velocity - made.circle(0)[3:]) < 6e-4
    t = 5828 * np.arange(12)
    with pytest.raises(jo.InputError, match="too far apart to give a velocity"):
        jo.read_orbits(write(as_sp3(made, t, made.circle(t))))
