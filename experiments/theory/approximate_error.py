"""The approximate system's error at a given u, against W acting alone.

python experiments/theory/approximate_error.py
"""

import warnings
from pathlib import Path

import numpy as np

import jaxosc as jo
from jaxosc.report.figure import panels

ORBIT = jo.Orbit.from_classical(jo.EARTH, a=8000.0, e=0.1, i=0.9, raan=1.0, argp=1.0, nu=0.0)
W = np.geomspace(1e-8, 1e-4, 9)  # km/s²
LATITUDE = 1.0 + 2 * np.pi * 5.3


def at_latitude(formulation: str) -> dict[str, np.ndarray]:
    thrust = jo.ConstantAcceleration(np.outer(W, [0, 0, 1]))
    flight = jo.propagate(
        ORBIT, 1e6, thrust=thrust, until_latitude=LATITUDE, formulation=formulation, tolerance=1e-14
    )
    conic = flight.final.classical()
    turned = 2 * np.pi * flight.time / ORBIT.classical().period
    return {"Ω": conic.raan, "i": conic.i, "ω": conic.argp, "time × mean motion": turned}


def main() -> None:
    warnings.simplefilter("ignore", jo.JaxoscWarning)  # the largest W are outside the range
    exact, approximate = at_latitude("latitude"), at_latitude("latitude-approximate")
    figure, (axes,) = panels(height=3.4, width=7.5)
    print(f"{'':20}{'slope':>6}{'error at W = 1 mm/s², rad':>28}")
    for (name, value), marker in zip(exact.items(), "os^D", strict=True):
        error = np.abs(approximate[name] - value)
        slope = np.polyfit(np.log(W), np.log(error), 1)[0]
        axes.loglog(1e6 * W, error, marker=marker, markersize=4, label=f"{name}: slope {slope:.2f}")
        print(f"{name:20}{slope:6.3f}{error[4]:28.2e}")
    axes.set(xlabel="W, mm/s²", ylabel="error after 5.3 revolutions, radians")
    axes.legend(frameon=False, fontsize=9)
    figure.savefig(Path(__file__).parents[2] / "docs/figures/approximate-error.png")


if __name__ == "__main__":
    main()
