"""A tour of intercepts, in a catalogue that hides a chain which needs no thrust at all."""

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.results.checkpoints import Checkpoints

AU, DAY = 149597870.7, 86400.0


@pytest.mark.slow
def test_a_planted_chain_is_found_after_an_interrupt(tmp_path):
    random, epoch = np.random.default_rng(1), jo.Epoch.parse("2030-01-01")
    start, speed, rocks = jo.Orbit.from_classical(jo.SUN, a=AU, epoch=epoch), 29.784691831696804, {}
    for n in range(60):
        # The first five cross the start's orbit just as it comes by; the rest, far from it.
        t = 70 * (n % 5 + 1) * DAY
        angle = speed * t / AU + (n >= 5) * random.uniform(1, 5)
        r, v = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0]])
        v = speed * v + random.normal(size=3) * 4
        rocks[f"rock {n}"] = jo.Orbit.from_cartesian(jo.SUN, AU * (r + 5e-4), v, epoch=epoch + t)
    options = {"mass": 1000.0, "engine": jo.Engine(0.05, 3000.0), "duration": (0, 400 * DAY)}
    tour, stages = jo.Tour(start, rocks, width=50, **options), []

    def interrupt(stage, fraction, figures):
        if figures.get("intercepts") == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jo.solve(tour, progress=interrupt, out=tmp_path)
    result = jo.solve(tour, progress=lambda *x: stages.append(x[2].get("intercepts")), out=tmp_path)
    assert next(x for x in stages if x is not None) == 3
    assert result.converged and result.propellant < 5
    assert [x["name"] for x in result.encounters] == [f"rock {n}" for n in range(5)]
    assert not list(tmp_path.iterdir())


def test_a_damaged_checkpoint_or_another_searchs_is_made_again(tmp_path):
    def get(fingerprint, value):
        return Checkpoints(tmp_path, fingerprint).get("0", lambda: [np.full(99, value)])[0][0]

    assert (get("a", 1), get("a", 2), get("b", 3)) == (1, 1, 3)
    content = bytearray((path := tmp_path / "search" / "a-0.npz").read_bytes())
    content[400] ^= 1
    path.write_bytes(content)
    assert get("a", 4) == 4
