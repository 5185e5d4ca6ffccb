"""Each kind of problem takes some 15 s to compile, so the tests here keep to a few kinds."""

import pytest

import jaxosc as jo


@pytest.fixture(scope="session")
def earth_mars():
    start = (-140699693, -51614428, 980), (9.774596, -28.07828, 4.337725e-4)
    target = (-172682023, 176959469, 7948912), (-16.427384, -14.860506, 9.21486e-2)
    ends = (jo.Orbit.from_cartesian(jo.SUN, *state) for state in (start, target))
    return jo.Transfer(*ends, mass=1000.0, engine=jo.Engine(0.5, 2000.0), duration=348.795 * 86400)
