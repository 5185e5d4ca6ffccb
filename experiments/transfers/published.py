"""Solve the published transfers of few revolutions, with default settings and no guess."""

import time

import cases

import jaxosc as jo


def mass(result):
    return result.final_mass


def hours(result):
    return result.duration / cases.HOUR


def radius(result):
    return float(result.final.classical().a)


# The name, the problem, the figure, its published value, and the margin on each side of that.
CASES = [
    ("Earth–Mars, kg", cases.earth_mars(), mass, 603.935, (0.02, 0.02)),
    ("Earth–Venus, kg", cases.earth_venus(), mass, 1290.570, (0.02, 0.02)),
    ("Earth–Dionysus, kg", cases.earth_dionysus(), mass, 2718.33, (0.02, 0.02)),
    (
        "Earth–Venus held to 2 rev., kg",
        cases.earth_venus(revolutions=2),
        mass,
        1036.325,
        (0.05, 0.05),
    ),
    (
        "Earth–Venus held to 4 rev., kg",
        cases.earth_venus(revolutions=4),
        mass,
        1259.688,
        (0.05, 0.05),
    ),
    (
        "Earth–Venus held to 5 rev., kg",
        cases.earth_venus(revolutions=5),
        mass,
        1006.549,
        (0.05, 0.05),
    ),
    ("Bryson–Ho, largest radius", cases.bryson_ho(), radius, 1.5252777, (1e-6, 1e-6)),
    (
        "Caillau 60 N, least time, h",
        cases.caillau(60.0, 1994.75, minimize="time"),
        hours,
        14.80036,
        (14.8, 1.48e-3),
    ),
    (
        "Caillau 10 N, kg",
        cases.caillau(10.0, 2000.0, duration=126.98 * cases.HOUR),
        mass,
        1377.1,
        (0.1, 1500),
    ),
    ("GTO to Molniya, kg", cases.gto_molniya(), mass, None, None),
    ("GTO to Molniya held to 14 rev., kg", cases.gto_molniya(revolutions=14), mass, None, None),
]


def main():
    print(
        "| case | jaxosc | published | within margin | revolutions | Pontryagin residual ", end=""
    )
    print("| miss of the extremal | miss of `thrust.csv` | seconds |")
    print("|---|---|---|---|---|---|---|---|---|")
    for name, problem, figure, published, margins in CASES:
        jo.solve(problem)  # compiles, if no earlier case has
        began = time.perf_counter()
        result = jo.solve(problem)
        seconds, found = time.perf_counter() - began, figure(result)
        evidence = result.summary["verification"]["optimality"]
        residual = evidence.get("pontryagin_residual")
        good = result.converged and (
            published is None or published - margins[0] <= found <= published + margins[1]
        )
        row = (
            name,
            f"{found:.8g}",
            published or "none",
            "yes" if good else "NO",
            f"{result.revolutions:.2f}",
            "direct only" if residual is None else f"{residual:.0e}",
            f"{evidence['relative_miss']:.0e}" if "relative_miss" in evidence else result.status,
            f"{cases.flown_miss(result):.0e}",
            f"{seconds:.1f}",
        )
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
