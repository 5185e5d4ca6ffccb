"""The tuning constants of the many-revolution method.

They work as a set: after changing one, run the groups `many`, `jobs` and `raisings` of
`experiments/baseline/baseline.py`.
"""

from typing import NamedTuple


class AveragedSettings(NamedTuple):
    # The averaged equations
    nodes: int = 96  # of the average over a revolution
    blur: float = 1.4475  # nodes: the half-width at which a quintic step sums smoothly on a grid
    perturbation_step: float = 1e-4  # of the finite differences of the natural forces
    perturbation_reuse: float = 0.03  # how far the variables may move before those are retaken

    # The initial guess
    sunlit_fraction: float = 0.85  # of the time, if there are eclipses
    guess_step: float = 0.3  # the longest Gauss–Newton step, in any element
    least_tan_half_i: float = 0.02  # tan(i/2) below which the node is not worth moving by drift

    # The averaged optimum, which is reached in five stages
    smoothings: tuple[float, ...] = (0.2, 0.07, 0.02, 0.005, 0.001)  # of the throttle
    penalties: tuple[float, ...] = (0.1, 0.03, 0.01, 0.003, 0.001)  # a defect c costs c²/(2 this)
    coarse_stages: slice = slice(0, 3)  # from a guess
    phasing_stages: slice = slice(1, 3)  # from an optimum that left the phase free
    fine_stages: slice = slice(2, None)  # on the final mesh
    continued_stages: slice = slice(2, 3)  # from the optimum of a neighbouring transfer
    continuation_step: float = 0.15  # the most by which their scaled guesses may differ
    most_repeats: int = 7  # of the last stage, while the constraints are not met
    feasible_defect: float = 2e-5  # at which those repeats end
    solved_defect: float = 2e-4  # what the osculating correction can be left to remove
    stalled_defect: float = 6e-4  # above this, given up once it falls by less than a tenth
    largest_costate: float = 3e3  # a larger one says that the target is out of reach
    most_newton_steps: int = 40  # in a stage
    longest_step: float = 0.5  # in any scaled variable
    sufficient_decrease: float = 1e-2  # Armijo's constant
    first_damping: float = 1e-3  # Levenberg–Marquardt's; it is then adapted to the step lengths
    least_damping: float = 1e-7
    most_damping: float = 1e3  # past this, a failed line search ends the stage
    hessian_step: float = 1e-6  # of the finite differences of exact gradients
    most_costate_trials: int = 120  # evaluations in one interval's Newton iteration
    costate_tolerance: float = 1e-13  # the relative gain at which that ends
    free_phasing: float = 2e-4  # of the cost: a phasing this cheap is not compared with the next

    # Bounds on the mean apses
    surface_clearance: float = 0.015  # of the body's radius, by default: 100 km at the Earth
    strongest_thrust: float = 0.25  # over gravity at apocentre, up to which averaging is trusted
    rounded_apse: float = 1e-4  # of eccentricity: at e = 0 the apses have no derivative
    between_rows: float = 2e-5  # by how much an apse may pass its values at a table's rows
    first_clearance: float = 1e-4  # left inside a limit that a flight broke; doubled each time
    most_tightenings: int = 5

    # The duration
    open_duration: float = 3.0  # times the least time, for least fuel with a free duration
    longest_duration: float = 8.0  # times the least time, that is tried to spare the tank
    duration_ratio: float = 1.5  # the largest step of a continuation in the duration
    reserve: float = 2e-3  # of the tank, kept for the correction
    curve: tuple[float, ...] = (1.02, 1.05, 1.1, 1.2, 1.35, 1.6, 2.0)  # times the least time
    # Where an optimum leaves no room to correct its flight:
    extra_times: tuple[float, ...] = (0.002, 0.01, 0.03, 0.1)  # of the least time, tried in turn
    earlier_arrival: float = 0.97  # of the duration, for least fuel

    # The burns
    grid_per_turn: int = 48  # points at which the primer vector is held
    row_angle: float = 0.06  # radians between rows: the chord loses 2e-4 of the thrust
    most_halvings: int = 10  # of a grid interval, to keep to that angle
    faint_primer: float = 2e-3  # below this the thrust fades, so that a reversal is continuous
    shadow_clearance: float = 1.0  # seconds between a burn and a shadow or a coast
    full_burn_share: float = 0.985  # a revolution with a higher one is flown without a break
    uniform_primer: float = 2e-3  # the most that a whole revolution may lose against its best arcs
    uniform_shape: float = 0.05  # the most change of eccentricity per Δv on such revolutions
    long_burns: int = 12  # those are gathered into about so many burns,
    fewest_long_turns: int = 3  # if they add up to more revolutions than this
    long_burn_excess: float = 4e-3  # of the propellant: past this, short burns are tried as well
    burn_allowance: float = 1.15  # times the shortest burn, to leave room for the correction

    # Limits on the attitude and the burns
    longer_tables: float = 3.0  # times the usual, since such limits may slow a transfer severalfold
    most_approximations: int = 30
    most_failures: int = 3  # of those, to reach the target
    approximation_budget: int = 24_000  # Newton steps times intervals, in all of them
    usual_costate: float = 2.0  # beyond which the penalty is stiffened in proportion,
    most_stiffening: float = 30.0  # up to this
    thrust_error: float = 1.5e-3  # of the Δv, between the model and the limited thrust: the aim,
    accepted_thrust_error: float = 0.04  # and what the osculating correction can be left
    rough_defect: float = 1.5e-2  # up to which a path's costates are worth another approximation
    first_softness: float = 0.3  # how readily the model turns against a limit, over a free thrust
    softnesses: tuple[float, float] = (0.05, 4.0)  # its range
    slew_slack: float = 0.02  # of the slew rate, left for the table's rows and the correction
    cone_clearance: float = 1.5e-3  # radians, likewise
    rest_allowance: float = 0.004  # of a burn, a rest or a day, likewise
    burn_reserves: tuple[float, ...] = (0.15, 0.35)  # of the longest burn, if that is too little
    attitude_passes: int = 80  # of the alternating direction method
    attitude_damping: float = 10.0  # its penalty on the attitude, in units of the primer,
    attitude_reach: float = 0.2  # and the radians of slew over which that on the links spreads it
    attitude_step: float = 0.1  # radians: a turn that the correction weighs against a link's room

    # The differential correction. A miss is in units of its tolerance.
    residual_tolerance: float = 1e-4  # below every default of the verification
    phase_tolerance: float = 1.7e-4  # radians: 0.01°
    slot_tolerance: float = 8e-4  # radians: under 0.05°
    time_tolerance: float = 0.05  # seconds, where the duration is set
    converged_miss: float = 0.01  # at which the passes end
    accepted_miss: float = 0.4  # at which a flight has arrived
    most_passes: int = 30
    patience: int = 7  # passes without a better flight
    shadow_error: float = 0.3  # seconds by which a shadow may lie off the gap left for it
    largest_rotation: float = 0.25  # of the thrust in one pass: radians, root mean square
    most_growth: float = 8.0  # e-foldings of a timing error, past which the steering is changed
    growth_aim: float = 6.0  # the e-foldings that it is changed to give
    most_tilt: float = 4.0  # the largest such change, in units of the primer
    most_stabilisations: int = 6

    # The verdict
    optimal_gap: float = 0.01  # the most by which an optimal flight differs from the averaged cost
    noted_gap: float = 0.003  # the cost of stabilising the steering that the user is told of
    optimal_decrement: float = 1e-5  # the most that a further Newton step may promise at an optimum
    near_miss: float = 100.0  # tolerances: beyond this, widening them is no remedy


AVERAGED = AveragedSettings()
