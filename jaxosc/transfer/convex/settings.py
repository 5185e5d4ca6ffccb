"""The tuning constants of the convex method.

They were found by trial: after changing one, run the studies of `experiments/missions/`. Times are
in radians of motion on the start's orbit, and costs and defects are shares of its speed.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ConvexSettings:
    # The augmented Lagrangian. At a weight of 1, a defect that costs as much as thrust would is as
    # large as the thrust.
    first_weight: float = 300.0
    warm_weight: float = 3000.0  # from a solution on another mesh
    update_gain: float = 100.0  # the gain left, over the penalty, below which multipliers move
    settled_gain: float = 0.3  # the same, below which the weight may grow...
    enough_progress: float = 0.25  # ...if the defects have not fallen to this share
    weight_growth: float = 4.0
    most_growth: float = 1e5
    greatest_acceleration: float = 0.03  # of gravity, as the unit of the defects
    near_margin: float = 0.1  # an inequality that is further from its limit is left out of a step

    # The trust region, as a proximal term. Its weight is the damping times a variable's own.
    first_damping: float = 10.0
    warm_damping: float = 1.0
    damping_range: float = 1e6  # to either side of the first
    control_damping: float = 1e-3
    excess_damping: float = 0.3
    date_damping: float = 0.1
    poor_ratio: float = 0.25  # of the gain to that predicted
    good_ratio: float = 0.7
    damping_factor: float = 3.0
    corrections: int = 2  # of second order, in one step...
    correctable: tuple = (0.2, 1e4)  # ...while the curvature's penalty is so many times the gain

    # The search.
    coarse_width: float = 0.4  # of a segment
    coarse_fewest: int = 5  # segments in a leg
    least_excess: float = 1e-9
    spiral_excess: float = 0.03  # of an object's speed: the guess at the end of a spiral
    same_date: float = 0.35  # starts whose dates are so near, and...
    same_sweep: float = 2.0  # ...whose legs sweep angles so near, are one
    most_starts: int = 36
    fewest_starts: int = 3
    start_segments: int = 2400  # over all the starts
    rounds: tuple = (10, 10, 20, 40)  # of iterations, after each of which the worse half is dropped
    patience: int = 160  # further iterations for a finalist that is nearly feasible
    search_gain: float = 1e-6
    search_defect: float = 1e-5
    feasible: float = 3e-4  # a defect that a finer mesh can remove
    finalists: int = 3
    ranking_error: float = 0.05  # of the cost: a start that is so near the best may yet beat it
    ranking_floor: float = 0.01  # and so much more, as short burns are coarse on that mesh
    most_orders: int = 4

    # The refinement.
    medium_width: float = 0.2
    medium_fewest: int = 8
    medium_passes: int = 2
    medium_turn: float = 0.35  # radians of the thrust's direction in a segment
    fine_turn: float = 0.15
    fine_passes: int = 6
    most_pieces: int = 4  # of a segment, in one pass
    iterations: int = 40
    final_gain: float = 1e-7
    optimal_gain: float = 1e-6  # above this a solution is only "feasible"
    longest_merged: float = 1.5  # of a run of partial throttle that becomes one burn
    sharp_loss: float = 5e-4  # of the cost: if sharp burns lose more, they are given up
    least_throttle: float = 2e-3  # of the greatest: less is taken for a coast
    no_throttle: float = 1e-7
    shortest_arc: float = 1e-6
    gate_width: float = 0.03  # over which the thrust fades at a gate, until the burns are sharp
    lightest: float = 0.02  # of the mass at departure
    path_slack: float = 2e-6  # of a margin, between the points at which it is kept
    tightening: tuple = (1e8, 1e3)  # the weight and the damping that turn slacks into thrust
    on_bound: float = 1e-7
    restoring: tuple = (1e13, 1e6)  # the weight and the damping that remove the last defects

    # Limits on the attitude and on the burns.
    limited_iterations: int = 80
    slowed: float = 5.0  # times the estimate, which they allow a least time with no last date
    slew_step: float = 1.5  # of the rate, in its continuation
    slew_reserve: float = 1e-3  # of the rate, for the table's chords
    pointing_slack: float = 5e-5  # radians, between the points at which a cone is kept
    burn_reserve: float = 1e-6
    most_burns: int = 1500
    many_burns: float = 2.5  # a burn that must be cut into more is first given a lower throttle...
    duty_share: float = 0.99  # ...of this share of what the rests leave

    # Shares of the tolerance on arrival.
    integration_share: float = 0.02
    table_share: float = 0.02
    reserve_share: float = 0.03  # kept inside the limits on a relative velocity
    coarsest_table: float = 1e-6  # of the thrust
    finest_table: float = 1e-9  # that a slew limit may ask for

    thrust_factors: tuple = (1.25, 1.6, 2.5, 5.0, 20.0)  # tried on a mission that fails


CONVEX = ConvexSettings()
