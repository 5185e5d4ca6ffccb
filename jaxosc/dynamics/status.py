"""How a flight ended."""

import enum

# Codes that a user never sees.
RUNNING = -1
NEEDS_SECOND_PASS = -2  # see `integrate.Fallback`
POSTPONED = -3  # it far outlasts the rest of its batch: integrate it again alone


class Status(enum.IntEnum):
    """The values of `Flight.status`. `Status(int(code)).message` explains one."""

    OK = 0
    EVENT = 1
    SURFACE = 2
    TANK_EMPTY = 3
    BAD_INPUT = 4
    INSIDE_BODY = 5
    MAX_STEPS = 6
    STALLED = 7
    SINGULAR = 8

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "The flight reached its end.",
    Status.EVENT: "An event stopped the flight; `event` says which.",
    Status.SURFACE: "The flight stopped at the body's surface.",
    Status.TANK_EMPTY: "The tank ran empty at `cutoff`, and the flight coasted on from there.",
    Status.BAD_INPUT: (
        "An input is NaN, infinite or out of range. Propagate this orbit alone, outside `jit`, "
        "for an error that names it."
    ),
    Status.INSIDE_BODY: "The orbit starts inside the body. Distances are in km from its centre.",
    Status.MAX_STEPS: "The flight needs more steps: raise `max_steps` or loosen `tolerance`.",
    Status.STALLED: (
        "The steps shrank to nothing. The angular momentum may have vanished under thrust, so that "
        "T and W have no direction; or the mass ran out; or a force or the thrust gives NaN, or "
        "jumps back and forth."
    ),
    Status.SINGULAR: (
        "The formulation does not hold here: the classical ones are singular at e = 0 and "
        "sin i = 0, and the averaged one needs a weakly perturbed ellipse. "
        'Use the default, formulation="equinoctial".'
    ),
}
