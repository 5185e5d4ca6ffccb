"""The tuning constants of the direct stage.

They were found by trial and depend on one another: after changing one, run
`experiments/baseline/baseline.py compare`. `iterate.Metrics` defines the miss, the violation and
the stationarity. Angles are in radians of true longitude.
"""

import math
from dataclasses import dataclass

from jaxosc.numerics import multipliers


@dataclass(frozen=True)
class DirectSettings:
    # The homotopy from least energy to least fuel. Each tuple has an entry for each level.
    smoothing: tuple = (1.0, 0.4, 0.1, 0.02, 0.0)  # ε over the mean throttle; at level 0, ε itself
    inner_steps: tuple = (40, 50, 60, 80, 80)  # of L-BFGS in one outer iteration
    inner_tolerance: tuple = (3e-3, 2e-3, 1e-3, 3e-4, 1e-5)  # on the stationarity
    user_optimizer_steps: int = 10  # times as many, as it may be of first order
    next_level_violation: float = 0.02  # small enough to go on to the next level
    settled_ends: float = 0.3  # of their largest shift: the mesh's ends have stopped moving
    level_patience: int = 5  # iterations after which the level rises even if they have not
    always_on: float = 0.99  # a mean throttle that leaves no switch to sharpen
    free_arrival_level: int = 2  # from here on the arrival longitude is never held fixed
    ranked_level: int = 3  # sharp enough to rank a candidate, and to start shooting

    # The penalty of the augmented Lagrangian.
    first_penalty: float = multipliers.FIRST_PENALTY
    penalty_growth: float = multipliers.PENALTY_GROWTH
    largest_penalty: float = 1e5
    slow_ratio: float = multipliers.SLOW_RATIO
    small_violation: float = 1e-3  # below this, a higher penalty only spoils the multipliers...
    ample_penalty: float = 2e3  # ...so it then grows no further than this

    # Convergence and failure.
    miss: float = 1e-6
    stationarity: float = 1e-3
    feasible_patience: int = 2  # last-level iterations after which the miss alone is enough
    loose_miss: float = 100 * 1e-6  # accepted from a solve that is slow or stalls...
    loose_patience: int = 9  # ...after so many iterations at the last level
    loose_stalls: int = 2  # ...or so many stalls
    stall_ratio: float = 0.8  # a stall: the violation keeps more than this share of its size
    most_stalls: int = 4  # in a row
    most_saturated_stalls: int = 2  # with a saturated engine and a large violation
    large_violation: float = 0.05
    saturated_throttle: float = 0.9  # giving up above this mean throttle means out of reach
    high_throttle: float = 0.7  # so does this one, with a large violation
    most_iterations: int = 40
    dominated_excess: float = 0.3  # of the cost scale: so far above the best, a solve is dropped
    backoff_control: float = 0.6  # factors on a control that could not be flown, and on its span
    backoff_span: float = 0.7
    most_backoffs: int = 6

    # The revolution estimate, in which a factor on every rate stands for a longer transfer.
    estimate_iterations: int = 7
    estimate_tolerance: float = 3.0  # times the inner tolerance
    largest_log_rate_factor: float = 1.4  # in one iteration
    settled_log_span: float = 0.3  # it goes on while ln(span) changes by more than this...
    settled_span: float = 0.3  # ...or the span by more than this...
    settled_span_share: float = 0.02  # ...plus this share of it
    stale_multipliers: float = 0.2  # a larger change of ln(span) resets the multipliers

    # Scaling.
    largest_end_shift: float = 0.45  # in one iteration, of a turn or a shorter span: no knots cross
    weakest_sensitivity: float = 0.02  # the least assumed of a condition to the thrust
    strongest_sensitivity: float = 2.0  # a condition above this is weighted up
    least_open_share: float = 0.05  # of a shadowed interval, whose control still needs a scale
    least_impulse: float = 0.01  # of the mean, added to that of each interval
    least_mass_flow: float = 0.02  # bounds the steps of the mesh's ends under a strong engine
    pinned_arrival_step: float = 0.03  # of the usual step, where the target fixes the longitude
    active_path_margins: int = 8  # about so many intervals lie on a path limit at once

    # Meshes.
    capacities: tuple = (768, 3072)  # intervals; each is compiled once, for all meshes that fit
    user_cost_meshes: tuple = (256, 768, 3072)  # a user's cost must see no padding
    intervals_per_turn: int = 18
    eccentric_intervals: int = 9  # over √(1 − e), if that is more: dt/dL peaks at the apocentre
    largest_eccentricity: float = 0.985  # in that formula
    fewest_intervals: int = 48
    trusted_miss: float = 0.1  # an iterate further off says little about the eccentricity
    thinning: float = 1.6  # a mesh is made so much sparser rather than compile a larger capacity
    estimate_thinning: float = 4.0  # the same, while the span is in doubt
    remesh_growth: float = 1.3  # remesh once so many times the intervals are wanted...
    remesh_drift: float = 0.7  # ...or the ends have moved by this share of their largest shift
    most_revolutions: int = 200

    # Initial guesses and the search over arrival longitudes.
    first_throttle: float = 0.01  # the largest throttle of the near-coast guess
    guess_weights: tuple = (0.9, 0.1)  # of a given thrust and a near-coast: it stays off the bounds
    arrivals_per_turn: int = 4  # where the target has no phase
    departures_per_turn: int = 4  # where the departure is free
    duration_shares: tuple = (1.0, 0.7, 0.4)  # of a range: a moving target may be best met early
    most_strides: int = 8  # on each side of the estimate
    long_span: float = 4 * 2 * math.pi  # above this there may be an optimum in each revolution
    same_candidate: float = 0.15  # a distance in the span, the departure and 10 ln(duration)
    better_cost: float = 1e-4  # the relative gains that count as an improvement
    better_miss: float = 0.05
    # Candidates with no gain, after which a side is given up: (with the target reached, without).
    rendezvous_patience: tuple = (1, 2)
    whole_turn_patience: tuple = (1, 1)
    long_span_patience: tuple = (2, 3)
    short_span_patience: tuple = (3, 3)

    # Continuation in the duration. A spacecraft that meets a moving target can coast with it, so
    # the first share tests every earlier window; the second is a fallback, and suits a fixed state.
    shorter_shares: tuple = (0.99, 0.75)  # of the least time found
    added_turns: tuple = (0.5, 1.5, 4.0, 10.0)  # of waiting, while the phase has not been met
    new_optimum: float = 0.995  # a least time below this share of the last is a new one
    settled_time: float = 0.998  # a solve ends once an iteration keeps this share of the time
    least_time_level: int = 2  # where a least-time solve from a feasible transfer begins...
    least_time_penalty: float = 400.0  # ...with a penalty that keeps it near the target
    least_time_starts: int = 2  # from the cheapest transfers of one fixed duration
    most_searches: int = 24  # bounds the loop of `optimise`, which seldom needs over 5

    # Refinement and feasibility restoration.
    refinement: int = 4  # times the intervals of the search, at most
    fine_steps: int = 3  # in each interval of the flight that is tabulated
    idle_throttle: float = 1e-3  # of the highest: below this the engine is turned off
    gate_clearance: float = 3e-5  # between a burn and a shadow or a coast
    burn_allowance: float = 1.02  # times the shortest burn, as restoration moves the knots
    restored_miss: float = 2e-9
    path_slack: float = 1e-6  # the knots give a margin between them to no more digits
    restoration_penalty: float = 1e6
    most_restorations: int = 12


DIRECT = DirectSettings()
LAST_LEVEL = len(DIRECT.smoothing) - 1
