import erfa
import jax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.sky import frames, iau
from jaxosc.sky.spin import Spin, spin
from jaxosc.sky.table import window

EPOCHS = jo.Epoch.parse("2021-01-01") + np.linspace(0, 3e7, 53)
MILLIARCSECOND = erfa.DAS2R / 1000


def matrices(model):
    return np.stack([axis.array() for axis in jax.jit(Spin.axes)(model, EPOCHS.tt)], axis=1)


@pytest.mark.parametrize(("frame", "eop"), [("GCRF", None), ("GCRF", "iers"), ("ECLIPJ2000", None)])
def test_the_earths_axes_are_those_of_itrf(frame, eop):
    found = matrices(spin("earth", frame, window(EPOCHS.tt), eop))
    assert (
        np.abs(found - frames.rotation(EPOCHS, frame, "ITRF", eop=eop)).max() < 4 * MILLIARCSECOND
    )


def test_the_pole_far_from_j2000():
    tt = jo.Epoch.parse("2190-01-01").tt
    pole = spin("earth", "GCRF", window(tt), turning=False).pole(tt).array()
    assert np.abs(pole - erfa.pnm06a(erfa.DJ00, tt / 86400)[2]).max() < 20 * MILLIARCSECOND


@pytest.mark.parametrize("name", ["mars", "moon", "uranus", "mercury"])
def test_other_bodies_follow_their_angles(name):
    equator, meridian = iau.equator(name, EPOCHS.tt)
    expected = erfa.rz(meridian + iau.spin_rate(name) * EPOCHS.tt, equator)
    assert np.abs(matrices(spin(name, "ICRF", window(EPOCHS.tt))) - expected).max() < 2e-6


def test_the_moon_keeps_its_face_to_the_earth():
    earth = jo.body_state("earth", EPOCHS, "moon")[0]
    x, y, z = np.einsum("nij,nj->in", matrices(spin("moon", "ICRF", window(EPOCHS.tt))), earth)
    longitude, latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    assert 5 < np.abs(longitude).max() < 8.2 and 6.4 < np.abs(latitude).max() < 6.9


@pytest.mark.parametrize(
    ("name", "obliquity"),
    [
        ("mercury", 0.03),
        ("venus", 177.36),
        ("earth", 23.44),
        ("mars", 25.19),
        ("jupiter", 3.13),
        ("saturn", 26.73),
        ("uranus", 97.77),
        ("neptune", 28.32),
    ],
)
def test_obliquities(name, obliquity):
    normal = np.cross(*jo.body_state(name, "2000-01-01"))
    pole = np.sign(jo.Body.named(name).rotation) * spin(name, "ECLIPJ2000", None).pole(None).array()
    angle = np.degrees(np.arccos(pole @ normal / np.linalg.norm(normal)))
    # Neptune's usual figure leaves out the 0.5° by which Triton holds its pole aside.
    assert angle == pytest.approx(obliquity, abs=0.6 if name == "neptune" else 0.03)
