"""Linear covariance and samples, against closed forms. A flight by the clock is `spread`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo
from jaxosc.sensitivity.budget import GaussMarkovStep, error_sources
from jaxosc.sensitivity.quantities import deviations

MU = 398600.4418
MOTION = (MU / 7010.0**3) ** 0.5


def test_a_thrust_bias_scales_the_raise_and_the_propellant(spread, known):
    line = spread[0].budget["thrust bias"]
    assert line["a"] == pytest.approx(3 * 0.01 * 20.0, rel=5e-3)
    assert line["mass"] == pytest.approx(3 * 0.01 * known.propellant, rel=1e-9)


def test_pointing_and_injection_follow_hills_equations(spread, known):
    budget, turn = spread[0].budget, MOTION * known.duration
    swing = np.cos(turn - MOTION * known.burn) - np.cos(turn)
    normal = 0.002 * 0.5e-3 / 100 / MOTION**2 * abs(swing)
    assert budget["pointing bias"]["normal"] == pytest.approx(3 * normal, rel=0.02)
    drift = 1e-5 / MOTION * abs(4 * np.sin(turn) - 3 * turn)
    assert budget["initial velocity"]["along_track"] == pytest.approx(3 * drift, rel=0.02)


def test_the_budget_is_ranked_and_adds_in_squares(spread):
    found = spread[0]
    misses = [sum(line[x] ** 2 for x in found.names[:3]) for line in found.budget.values()]
    assert len(misses) == 4
    assert misses == sorted(misses, reverse=True)
    for n, name in enumerate(found.names):
        total = sum(line[name] ** 2 for line in found.budget.values())
        assert total == pytest.approx(9 * found.covariance[n, n], rel=1e-9, abs=1e-40)


def test_samples_agree_with_linear_covariance_within_sampling_error(spread):
    found = spread[0]
    for name in ("radial", "along_track", "normal", "a", "f", "g", "h", "k", "mass"):
        assert found.holds[name]
        assert found.sampled[name] == pytest.approx(found.linear[name], rel=3.5 / 2000**0.5)


def test_samples_depend_on_the_seed_and_not_on_the_devices(transfer, spread):
    # A batch this small runs on one device, and the large one on all of them.
    found, errors = spread
    few = jo.dispersion(transfer, errors=dict(reversed(errors.items())), samples=16, seed=3)
    other = jo.dispersion(transfer, errors=errors, samples=16, seed=4)
    first = found.samples["along_track"][:16]
    np.testing.assert_allclose(few.samples["along_track"], first, atol=1e-7)
    assert np.abs(other.samples["along_track"] - first).min() > 1e-4


@pytest.mark.parametrize("correlation", [20.0, 1000.0, 1e7])
def test_noise_spreads_the_mass_as_an_integrated_gauss_markov_process(transfer, known, correlation):
    found = jo.dispersion(transfer, errors={"thrust": jo.Noise(0.01, correlation)})
    x = known.burn / correlation
    expected = 3 * 0.01 * known.propellant * np.sqrt(2 * (x + np.expm1(-x))) / x
    assert found.linear["mass"] == pytest.approx(expected, rel=0.01)
    assert found.sampled["mass"] == pytest.approx(expected, rel=3.5 / 2000**0.5)


def test_it_says_when_the_linear_answer_fails(transfer):
    # To first order pointing does not move a; to second order it lowers it by σ² of the raise.
    found = jo.dispersion(transfer, errors={"pointing": 0.1})
    assert found.holds["a"] is False
    assert found.mean["a"] == pytest.approx(-(0.1**2) * 20.0, rel=0.12)
    assert "does not hold for" in repr(found)


def test_with_no_samples_nothing_is_claimed(transfer):
    found = jo.dispersion(transfer, errors={"thrust": 0.01}, samples=0)
    assert set(found.holds.values()) == {None}
    assert np.isnan(found.sampled["a"])
    assert "unchecked" in repr(found)


def test_samples_that_crash_are_counted_and_spoil_no_other(transfer):
    with pytest.warns(jo.JaxoscWarning, match="left out"):
        found = jo.dispersion(transfer, errors={"velocity": [0, 0.15, 0]})
    # The pericentre is below the surface for a loss of over 178 m/s, which is 1.19σ.
    assert found.summary["lost"] == pytest.approx(1000 * 0.117, abs=35)
    assert np.isnan(found.samples["a"]).sum() == found.summary["lost"]
    assert np.isfinite(found.sampled["a"])


def test_a_covariance_equals_the_same_errors_by_axis(transfer):
    axes = np.array([[1, 0, 0], [0, np.cos(0.5), np.sin(0.5)], [0, -np.sin(0.5), np.cos(0.5)]])
    covariance = np.zeros((6, 6))
    covariance[3:, 3:] = axes.T @ np.diag([0, 1e-10, 4e-10]) @ axes
    whole = jo.dispersion(transfer, errors={"covariance": covariance}, samples=0)
    by_axis = jo.dispersion(transfer, errors={"velocity": [0, 1e-5, 2e-5]}, samples=0)
    assert whole.linear == pytest.approx(by_axis.linear, rel=1e-6, abs=1e-12)


def test_influence_functions_are_the_gauss_equations(transfer):
    found = jo.influence(transfer, elements=["a", "i"])
    turn = MOTION * found.times
    np.testing.assert_allclose(found.values[:, 0, 1], 2 / MOTION, rtol=0.01)
    np.testing.assert_allclose(found.values[:, 1, 2] * MOTION * 7010, np.cos(turn), atol=0.015)
    assert np.abs(found.values[:, 0, 2]).max() < 1e-6


def test_influence_at_chosen_times_keeps_their_order(transfer):
    times = np.linspace(6000.0, 0.0, 40)
    found = jo.influence(transfer, elements=["i"], times=times)
    np.testing.assert_array_equal(found.times, times)
    expected = np.cos(MOTION * times) / (MOTION * 7010)
    np.testing.assert_allclose(found.values[:, 0, 2], expected, atol=0.015 / (MOTION * 7010))


def test_the_miss_is_curvilinear_over_whole_turns():
    def on_circle(angle):
        c, s, speed = np.cos(angle), np.sin(angle), (MU / 7000) ** 0.5
        return [7000 * c, 7000 * s, 0, -speed * s, speed * c, 0, 1.0, 0.0, angle]

    found = deviations(
        MU, np.array([on_circle(1.0), on_circle(-9.0)]), np.array(on_circle(0)), False
    )
    np.testing.assert_allclose(found[:, :3], [[0, 7000, 0], [0, -63000, 0]], atol=1e-8)


@given(st.floats(-7, 3))
def test_a_step_of_noise_keeps_its_variance_and_has_that_of_its_mean(power):
    x = 10.0**power
    step = GaussMarkovStep.over(np.array([x]))
    of_mean = 1 - x / 3 + x * x / 12 if x < 1e-3 else 2 * (x + np.expm1(-x)) / x**2
    assert step.end_z**2 + step.end_a**2 == pytest.approx(1, rel=1e-12)
    assert step.mean_z**2 + step.mean_a**2 + step.mean_b**2 == pytest.approx(of_mean, rel=1e-8)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({}, "must be a dict"),
        ({"thrust": 2}, "1% is 0.01"),
        ({"thrust": -0.01}, "zero or positive"),
        ({"thrust": "1%"}, "must be a number"),
        ({"pointing": 0.5}, "20°"),
        ({"position": [1, 2]}, "one number or three"),
        ({"mass": jo.Noise(1.0, 10.0)}, "cannot be Noise"),
        ({"covariance": np.eye(3)}, "6 × 6"),
        ({"covariance": np.triu(np.ones((6, 6)))}, "not symmetric"),
        ({"covariance": 2 * np.ones((6, 6)) - np.eye(6)}, "not positive"),
    ],
)
def test_bad_errors_are_named(errors, message):
    with pytest.raises(jo.InputError, match=message):
        error_sources(errors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": {"trust": 0.01}}, "Did you mean 'thrust'"),
        ({"errors": {"drag": 0.1}}, "must be one of"),
        ({"replay": "clock"}, "replay is 'clock'"),
        ({"samples": 1}, "two or more"),
        ({"seed": -1}, "whole number"),
        ({"mass": [100.0, 101.0]}, "must be just one"),
    ],
)
def test_bad_arguments_are_named(transfer, options, message):
    with pytest.raises(jo.InputError, match=message):
        jo.dispersion(transfer, **{"errors": {"thrust": 0.01}} | options)
