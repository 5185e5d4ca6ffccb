"""Draw time against error beside heyoka: `taskset -c 0 python experiments/speed/accuracy.py`."""

from pathlib import Path

import numpy as np
import peer
import works
from matplotlib.figure import Figure

from jaxosc.report.figure import COLOURS

OURS = 10.0 ** -np.arange(7, 15)
THEIRS = 10.0 ** -np.arange(7, 15)


def main():
    figure, system = Figure(figsize=(9, 3.8), layout="constrained"), peer.equations()
    panels = figure.subplots(1, 2, sharey=True)
    for axes, most_e in zip(panels, (0.02, 0.75), strict=True):
        orbits = works.reference_orbits(most_e=most_e)
        states = works.states_of(orbits)
        truth = peer.flight(system, states, 1e-16, compact=True)()

        def ours(orbits=orbits, **settings):
            return lambda: np.asarray(works.fly(orbits, **settings).final.position)

        series = {
            "jaxosc": [ours(tolerance=x) for x in OURS],
            "heyoka": [peer.flight(system, states, x) for x in THEIRS],
            "jaxosc, mixed precision": [ours(precision="mixed")],
        }
        times = iter(works.race(*(run for runs in series.values() for run in runs)))
        for (name, runs), colour in zip(series.items(), COLOURS, strict=False):
            errors = [1e3 * works.worst(run(), truth) for run in runs]
            costs = [1e6 * next(times) / len(states) for _ in runs]
            axes.semilogx(errors, costs, "o-", color=colour, label=name)
        axes.axvline(1e-2, color="grey", linestyle=":")
        axes.set(title=f"e up to {most_e}", xlabel="worst error after a day, m")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="µs an orbit", ylim=(0, None))
    panels[0].legend()
    figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "speed.png", dpi=100)


if __name__ == "__main__":
    main()
