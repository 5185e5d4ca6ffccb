"""The tuning constants of the indirect stage.

They were found by trial: after changing one, run `experiments/baseline/baseline.py compare`.
Steps and arcs are in radians of the independent variable s: on a coast, the true longitude.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class IndirectSettings:
    # Integration.
    smoothed_tolerance: float = 1e-8  # of a step, where the throttle is smoothed
    bang_bang_tolerance: float = 1e-10
    table_tolerance: float = 1e-13  # as close as rounding allows, for the thrust table...
    table_step: float = 0.12  # ...whose steps are short enough to interpolate the thrust
    longest_step: float = 0.6
    most_tries: int = 400  # steps, rejected ones included...
    tries_per_turn: int = 200  # ...plus so many for each revolution...
    table_tries: int = 5  # ...times this for the table
    switch_gap: float = 1e-7  # a step stops this far before a switch; an Euler step covers the rest
    switch_reach: float = 0.03  # a switch predicted this near limits the next step

    # Newton's method.
    tolerance: float = 1e-7  # the largest residual of an extremal
    iterations: int = 30
    noise: float = 1e-9  # a residual that the error of the integration may leave
    cutoff: float = 1e-12  # of the Jacobian's singular values...
    symmetric_cutoff: float = 1e-5  # ...and where a coast may pass from one end to the other
    longest_correction: float = 0.7  # in the scales of the unknowns
    damping_factor: float = 3.0  # by which the damping is tightened or relaxed
    least_damping: float = 0.01  # of the longest correction, before giving up
    least_arc_share: float = 0.2  # of its length, that one correction must leave an arc
    vanishing_arc: float = 0.05  # of its scale: a shrinking arc below this is dropped

    # The homotopy in the smoothing.
    homotopy_tolerance: float = 1e-4  # the largest residual on the way
    first_iterations: int = 12
    step_iterations: int = 10
    step_damping: float = 0.05  # the least; a smaller reduction is the better remedy
    first_reduction: float = 0.3  # the factor on the smoothing in one step
    reduction_range: tuple = (0.1, 0.9)  # beyond the second, the homotopy is given up
    reduction_powers: tuple = (0.4, 1.6)  # that factor's power after a failure; after an easy step
    easy_integrations: int = 5  # a step that takes fewer is easy
    least_smoothing: float = 1e-7
    jump_sharpness: float = 0.75  # from which a jump to bang-bang is tried
    jump_extrapolation: float = 0.7  # of the first-order change to no smoothing
    jump_iterations: int = 20
    jump_damping: float = 0.1
    propellant_match: float = 0.1  # the first guess: in ln(propellant)...
    longitude_match: float = 0.01  # ...and in the final longitude
    span_match_from: float = 0.5  # the error in ln(propellant) below which the span is corrected

    # The switching structure.
    idle_throttle: tuple = (0.03, 0.3)  # a coast is below both shares: of the highest; of the mean
    slight_burn: float = 1e-4  # of all the impulse: a smaller burn is left out
    structure_damping: float = 0.003  # the least
    switching_violation: float = 1e-6  # the most that the right structure leaves
    most_structure_changes: int = 8
    new_arc: float = 0.02  # its length, as a share of the longest burn...
    new_arc_growth: float = 20.0  # ...and times this, if Newton's method drops it again


INDIRECT = IndirectSettings()
