"""Solve 100 seeded random transfers, each aimed at where a random steering law ends."""

import sys
import time

import cases
import numpy as np

import jaxosc as jo

KINDS = ("least fuel, rendezvous", "least time", "least fuel, some elements free")


def attempt(seed):
    """Whether it was solved at no more than the flight's cost, whether the indirect stage finished
    it, its cost over the flight's, and the CPU seconds."""
    problem, flight = cases.random_transfer(seed)
    began = time.process_time()
    result = jo.solve(problem)
    seconds = time.process_time() - began
    ratio = result.propellant / (problem.mass - flight["final_mass"])
    if problem.objective == "time":
        ratio = result.duration / flight["duration"]
    method = result.summary["method"]
    print(seed, result.status, method, f"{ratio:.4f} {seconds:.1f} s", file=sys.stderr, flush=True)
    return result.converged and ratio <= 1, method.endswith("indirect"), ratio, seconds


def main(count=100):
    rows = np.array([attempt(seed) for seed in range(count)], dtype=float)
    print("| problems | count | solved | by the indirect stage ", end="")
    print("| cost over the flight's: median, worst | CPU seconds: median, 90% |")
    print("|---|---|---|---|---|---|")
    for name, part in (*((kind, rows[n::3]) for n, kind in enumerate(KINDS)), ("all", rows)):
        solved, indirect, ratio, seconds = part.T
        print(
            f"| {name} | {len(part)} | {solved.sum():.0f} | {(solved * indirect).sum():.0f} "
            f"| {np.median(ratio):.2f}, {ratio.max():.2f} "
            f"| {np.median(seconds):.1f}, {np.quantile(seconds, 0.9):.1f} |"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
