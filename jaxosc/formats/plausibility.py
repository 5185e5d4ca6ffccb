"""Orbits that can be flown, but that a wrong unit, centre or date more likely made."""

import numpy as np

from jaxosc.formats.measures import AU
from jaxosc.formats.records import Document
from jaxosc.sky.body import Body
from jaxosc.sky.dates import parse_tt
from jaxosc.sky.names import title

# In km, about twice the radius of each Hill sphere; for the Sun, past the farthest known body.
_REACH = {
    **{"mercury": 4e5, "venus": 2e6, "earth": 3e6, "moon": 1.3e5, "mars": 2e6},
    **{"jupiter": 1e8, "saturn": 1.3e8, "uranus": 1.4e8, "neptune": 2.3e8, "sun": 500 * AU},
}
_FASTEST = 100.0  # km/s of excess speed: interstellar comets have up to 60
_SHALLOWEST = 0.9  # of the equatorial radius: Saturn's poles are no lower
_LOWEST_PERICENTRE = 0.01  # of the radius: a speed 1000 times too small gives a millionth
_FIRST_LAUNCH = parse_tt("1957-10-04")


def warn_of_absurd_orbits(
    document: Document, states: np.ndarray, tt: np.ndarray, body: Body
) -> None:
    """Warn once of each kind. `states` (n, 6) and `tt` (n,) are NaN where there is none."""
    mu, size = float(np.max(body.mu)), float(np.min(body.radius))
    r, v = (np.linalg.norm(part, axis=1) for part in np.hsplit(states, 2))
    excess = np.sqrt(np.maximum(v**2 - 2 * mu / r, 0.0))
    p = np.sum(np.cross(states[:, :3], states[:, 3:]) ** 2, axis=1) / mu
    centre = title(body.name) or "the body"
    left = np.isfinite(r)
    for absurd, what, question in (
        (
            excess > _FASTEST,
            "moves at {v:.4g} km/s",
            "Are its numbers in metres, under a heading in km?",
        ),
        (
            r < size * (0.5 if body.name == "sun" else _SHALLOWEST),  # some comets strike it
            "is {r:.4g} km from the centre of {centre}, inside it",
            "Is that a height, or in another unit?",
        ),
        (
            r > _REACH.get(body.name, np.inf),
            "is {r:.4g} km from {centre}, too far to orbit it",
            "Is it in metres, or about another body?",
        ),
        (
            p / 2 < _LOWEST_PERICENTRE * size,
            "falls almost straight down, at {v:.4g} km/s",
            "Is its velocity in another unit, or Earth-fixed?",
        ),
        (
            (tt < _FIRST_LAUNCH) & (body.name == "earth"),
            "is dated before the first satellite",
            "Do its days count from another origin, as in MJD2000 or GMAT's?",
        ),
    ):
        if (rows := np.flatnonzero(absurd & left)).size:
            first, others = document.records[rows[0]], len(rows) - 1
            fact = what.format(r=r[rows[0]], v=v[rows[0]], centre=centre)
            more = f" (and {others} more like it)" * bool(others)
            document.warn(f"{first.name[:80]}, line {first.line}{more}, {fact}. {question}")
            left[rows] = False
