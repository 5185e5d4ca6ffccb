"""Time and memory against the size of a batch and the cores: `python experiments/speed/scaling.py`.

Each figure is from a process of its own, on the reference work. Linux only.
"""

import resource
import subprocess
import sys


def measure(count):
    import works

    orbits = works.reference_orbits(count)
    [seconds] = works.race(lambda: works.fly(orbits), rounds=2 if count > 10**5 else 7)
    print(1e6 * seconds / count, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


def main():
    print(
        "| orbits | µs each, one core | two cores | ratio | peak memory, GB |\n" + "|---" * 5 + "|"
    )
    for count in (10**4, 10**5, 10**6):
        runs = (["taskset", "-c", x, sys.executable, __file__, str(count)] for x in ("0", "0,1"))
        (one, first), (two, second) = (map(float, subprocess.check_output(x).split()) for x in runs)
        row = f"{one:.1f} | {two:.1f} | {one / two:.2f} | {max(first, second):.2f}"
        print(f"| {count:,} | {row} |", flush=True)


if __name__ == "__main__":
    measure(int(sys.argv[1])) if sys.argv[1:] else main()
