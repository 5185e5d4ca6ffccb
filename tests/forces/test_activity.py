import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo
from jaxosc.forces.activity import msis_indices

START = jo.Epoch.parse("2031-07-01")
DAYS = START + 86400.0 * np.arange(5)


def test_the_atmosphere_takes_the_previous_days_flux():
    activity = jo.SolarActivity([100, 110, 120, 130, 140], [1, 2, 3, 4, 5], 115, dates=DAYS)
    state = jo.State.from_cartesian(jo.EARTH, [7e3, 0, 0], [0, 7.0, 0], epoch=START)
    assert_allclose(msis_indices(activity, 2 * 86400.0, state), [110, 115, 3])


@pytest.mark.parametrize(("flare", "mean", "expected"), [(260, 115, 115), (700, None, 120)])
def test_a_flare_is_replaced_by_its_neighbours(flare, mean, expected):
    with pytest.warns(jo.JaxoscWarning, match=rf"2031-07-03 \({flare}\)"):
        activity = jo.SolarActivity([100, 110, flare, 130, 140], 5, mean, dates=DAYS)
    assert_allclose([activity.f107[2], activity.f107_mean[2]], [120, expected])


def test_another_bad_value_is_refused_with_its_date():
    with pytest.raises(jo.InputError, match="f107 is 0 on 2031-07-02"):
        jo.SolarActivity([100, 0, 100, 100, 100], 5, dates=DAYS)
    with pytest.raises(jo.InputError, match=r"3\.00 times f107_mean on 2032-01-01"):
        jo.SolarActivity([100, 300, 100], 5, 100, dates=["2031-01-01", "2032-01-01", "2033-01-01"])
