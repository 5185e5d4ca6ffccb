"""The collision probability against SciPy's adaptive quadrature, on seeded random cases.

    python experiments/operations/probability.py [CASES]

The reference integrates in the other order, across the major axis, with its own error control.
"""

import sys
import time
from pathlib import Path

import numpy as np

import jaxosc  # noqa: F401  (turns on float64)
from jaxosc.orbit.collision import log_probability

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "orbit"))
from test_conjunction import adaptive_log_probability, random_cases, turned


def main(count: int) -> None:
    cases = random_cases(count, seed=1)
    expected = np.array([adaptive_log_probability(*case) for case in zip(*cases, strict=True)])
    found = np.asarray(log_probability(*turned(*cases, seed=2)))
    error = abs(np.expm1(found - expected))
    print("probability      cases  largest relative error")
    for high, low in ((1, -3), (-3, -10), (-10, -100), (-100, -1000)):
        chosen = (expected <= high * np.log(10)) & (expected > low * np.log(10))
        print(f"above 1e{low:<8} {chosen.sum():5}  {error[chosen].max(initial=0):.1e}")
    many = turned(*random_cases(10_000, seed=3), seed=4)
    log_probability(*many).block_until_ready()
    start = time.process_time()
    log_probability(*many).block_until_ready()
    print(f"{100 * (time.process_time() - start):.0f} µs of CPU a case, in a batch of 10,000")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
