import pytest

import jaxosc as jo


def test_a_complex_number_is_refused():
    with pytest.raises(jo.InputError, match=r"r is \[\(7000\+1j\)"):
        jo.Orbit.from_cartesian(jo.EARTH, [7000 + 1j, 0, 0], [0, 7.5, 0])
