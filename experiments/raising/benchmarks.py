"""The published many-revolution transfers: the optimiser, beside Q-law and the published figure.

Q-law flies the osculating equations to within 0.1% of the target, with equal weights and with
those that `tune` finds. The optimiser's flights are verified at the default tolerances.
"""

import sys

import numpy as np
from cases import DAY, published, q_law_days

import jaxosc as jo

PUBLISHED = {
    "GTO to GEO": "at most 137.7 d",
    "LEO to GEO": "5.784 km/s by Edelbaum's law",
    "Caillau, 0.7 N": "50.608 d",
    "Caillau, 1 N, fuel": "a final mass of 1371.4 kg",
    "Petropoulos A": "14.600 d by Q-law",
}

print("| case | revolutions | days | Δv, km/s | final mass, kg | Q-law | tuned | published |")
print("|---" * 8 + "|")
for name, problem in published().items():
    if sys.argv[1:] and name not in sys.argv[1:]:
        continue
    result = jo.solve(problem, method="spiral", curve=False)
    assert result.converged, result
    days = [np.nan] * 2
    if problem.objective == "time":
        goals = {x: problem.target.values[x] for x in problem.target.stated}
        days = q_law_days(problem, goals, 3 * result.duration)
    figures = [result.duration / DAY, result.delta_v, result.final_mass, *days]
    cells = [f"{x:.{n}f}" * bool(x == x) for x, n in zip(figures, (3, 4, 2, 2, 2), strict=True)]
    row = [name, f"{result.revolutions:.0f}", *cells, PUBLISHED.get(name, "")]
    print(f"| {' | '.join(row)} |", flush=True)
