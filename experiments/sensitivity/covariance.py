"""Linear covariance against 100,000 samples, on six hours of orbit raising."""

import numpy as np

import jaxosc as jo

SAMPLES = 100_000
ERRORS = {
    "thrust": [0.01, jo.Noise(0.02, 1800.0)],
    "pointing": [np.radians(0.1), jo.Noise(np.radians(0.2), 600.0)],
    "position": 0.02,
    "velocity": 2e-5,
    "mass": 0.5,
}


def main():
    orbit = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.02, i=0.9, raan=0.4, argp=1.1, nu=0.0)
    craft = {"thrust": jo.AlongVelocity(), "engine": jo.Engine(0.06, 1500.0), "mass": 300.0}
    found = jo.dispersion(
        orbit, 6 * 3600.0, forces=[jo.J2()], errors=ERRORS, samples=SAMPLES, **craft
    )
    names = [name for name in found.names if found.linear[name] > 0]
    error = (2 * SAMPLES) ** -0.5  # of a sample's σ, as a share
    print("| quantity | 3σ, linear | 3σ, samples | difference, in standard errors |")
    print("|---|---|---|---|")
    for name in names:
        linear, sampled = found.linear[name], found.sampled[name]
        print(f"| {name} | {linear:.5g} | {sampled:.5g} | {(sampled / linear - 1) / error:+.1f} |")

    rows = [found.names.index(name) for name in names]
    linear, sampled = (
        found.covariance[np.ix_(rows, rows)],
        np.cov([found.samples[x] for x in names]),
    )
    variances = np.diag(linear)
    errors = np.sqrt((np.outer(variances, variances) + linear**2) / SAMPLES)
    worst, count = np.abs((sampled - linear) / errors).max(), len(rows) * (len(rows) + 1) // 2
    print(f"\nThe worst of the {count} covariances is {worst:.1f} standard errors off.")


if __name__ == "__main__":
    main()
