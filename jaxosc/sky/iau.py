"""Poles and prime meridians of the Sun, the Moon and the planets, by the IAU's 2009 model."""

from typing import NamedTuple

import erfa
import numpy as np

from jaxosc.sky.timescales import CENTURY, DAY


class Rotation(NamedTuple):
    """Angles in degrees, each at J2000 and its rate: a century for the pole, a day for W.

    A periodic term is its argument at J2000, the argument's rate a century, and its amplitudes in
    right ascension (sine), declination (cosine) and W (sine).
    """

    right_ascension: tuple[float, float]
    declination: tuple[float, float]
    meridian: tuple[float, float]
    periodic: tuple[tuple[float, float, float, float, float], ...] = ()


ROTATIONS = {
    "sun": Rotation((286.13, 0), (63.87, 0), (84.176, 14.1844)),
    "mercury": Rotation(
        (281.0097, -0.0328),
        (61.4143, -0.0049),
        (329.5469, 6.1385025),
        (
            (174.791086, 149472.535875, 0, 0, 0.00993822),
            (349.582171, 298945.07175, 0, 0, -0.00104581),
            (164.373257, 448417.607625, 0, 0, -0.0001028),
        ),
    ),
    "venus": Rotation((272.76, 0), (67.16, 0), (160.2, -1.4813688)),
    "mars": Rotation((317.68143, -0.1061), (52.8865, -0.0609), (176.63, 350.89198226)),
    "jupiter": Rotation(
        (268.056595, -0.006499),
        (64.495303, 0.002413),
        (284.95, 870.536),
        (
            (99.360714, 4850.4046, 0.000117, 0.00005, 0),
            (175.895369, 1191.9605, 0.000938, 0.000404, 0),
            (300.323162, 262.5475, 0.001432, 0.000617, 0),
            (114.012305, 6070.2476, 0.00003, -0.000013, 0),
            (49.511251, 64.3, 0.00215, 0.000926, 0),
        ),
    ),
    "saturn": Rotation((40.589, -0.036), (83.537, -0.004), (38.9, 810.7939024)),
    "uranus": Rotation((257.311, 0), (-15.175, 0), (203.81, -501.1600928)),
    "neptune": Rotation(
        (299.36, 0), (43.46, 0), (253.18, 536.3128492), ((357.85, 52.316, 0.7, -0.51, -0.48),)
    ),
    "moon": Rotation(
        (269.9949, 0.0031),
        (66.5392, 0.013),
        (38.3213, 13.17635815),
        (
            (125.045, -1935.5364525, -3.8787, 1.5419, 3.561),
            (250.089, -3871.072905, -0.1204, 0.0239, 0.1208),
            (260.008, 475263.3328725, 0.07, -0.0278, -0.0642),
            (176.625, 487269.629985, -0.0172, 0.0068, 0.0158),
            (357.529, 35999.0509575, 0, 0, 0.0252),
            (311.589, 964468.49931, 0.0072, -0.0029, -0.0066),
            (134.963, 477198.869325, 0, 0.0009, -0.0047),
            (276.617, 12006.300765, 0, 0, -0.0046),
            (34.226, 63863.5132425, 0, 0, 0.0028),
            (15.134, -5806.6093575, -0.0052, 0.0008, 0.0052),
            (119.743, 131.84064, 0, 0, 0.004),
            (239.961, 6003.1503825, 0, 0, 0.0019),
            (25.053, 473327.79642, 0.0043, -0.0009, -0.0044),
        ),
    ),
}


def equator(name: str, tt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from ICRF to a body's equator of date, with x at its node, and the angle from
    there to the prime meridian, in radians and less its steady growth since J2000."""
    model, centuries = ROTATIONS[name], tt / CENTURY
    right_ascension = model.right_ascension[0] + model.right_ascension[1] * centuries
    declination = model.declination[0] + model.declination[1] * centuries
    meridian = np.full_like(centuries, model.meridian[0])
    for phase, rate, in_right_ascension, in_declination, in_meridian in model.periodic:
        argument = np.radians(phase + rate * centuries)
        right_ascension = right_ascension + in_right_ascension * np.sin(argument)
        declination = declination + in_declination * np.cos(argument)
        meridian = meridian + in_meridian * np.sin(argument)
    node = erfa.rz(np.radians(90 + right_ascension), np.eye(3))
    return erfa.rx(np.radians(90 - declination), node), np.radians(meridian)


def spin_rate(name: str) -> float:
    """The steady rate of the prime meridian, rad/s."""
    return float(np.radians(ROTATIONS[name].meridian[1])) / DAY
