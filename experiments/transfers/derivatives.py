"""Derivatives of the optimum beside central differences of solving again."""

import cases
import numpy as np

import jaxosc as jo


def moved(orbit, position=0.0, velocity=0.0):
    along = np.array([1.0, 0.0, 0.0])
    return jo.Orbit.from_cartesian(
        orbit.body, orbit.position + position * along, orbit.velocity + velocity * along
    )


def changes(problem):
    """For each derivative's name: a step, and the problem after a step of any size."""
    engine, start, replace = problem.engine, problem.start, problem.replace
    found = {
        "thrust_N": (
            1e-3 * engine.thrust,
            lambda d: replace(engine=jo.Engine(engine.thrust + d, engine.isp)),
        ),
        "isp_s": (2.0, lambda d: replace(engine=jo.Engine(engine.thrust, engine.isp + d))),
        "mass_kg": (1.0, lambda d: replace(mass=problem.mass + d)),
        "start_position_km": (
            1e-4 * np.linalg.norm(start.position),
            lambda d: replace(start=moved(start, position=d)),
        ),
        "start_velocity_km_s": (
            1e-4 * np.linalg.norm(start.velocity),
            lambda d: replace(start=moved(start, velocity=d)),
        ),
    }
    if problem.timing == "fixed":
        found["duration_s"] = (
            1e-4 * problem.duration,
            lambda d: replace(duration=problem.duration + d),
        )
    if problem.target.kind == "state":
        end = problem.target.motion.orbit
        found["target_position_km"] = (1e4, lambda d: replace(target=moved(end, position=d)))
        found["target_velocity_km_s"] = (3e-3, lambda d: replace(target=moved(end, velocity=d)))
    else:
        p = problem.target.values["p"]
        found["target_p_km"] = (
            10.0,
            lambda d: replace(target=jo.Target.elements(p=p + d, e=0.0, i=0.0)),
        )
    return found


def main():
    print("| optimum | with respect to | derivative | relative difference |\n|---|---|---|---|")
    for name, problem in (
        ("Earth–Mars", cases.earth_mars()),
        ("Caillau 60 N", cases.caillau(60.0, 1994.75, minimize="time")),
    ):
        ((figure, slopes),) = jo.solve(problem).derivatives.items()
        for key, (step, changed) in changes(problem).items():
            above, below = (jo.solve(changed(d)).summary[figure] for d in (step, -step))
            slope = np.ravel(slopes[key])[0]
            error = abs(slope * 2 * step / (above - below) - 1)
            print(f"| {name}, `{figure}` | `{key}` | {slope:.6g} | {error:.0e} |", flush=True)


if __name__ == "__main__":
    main()
