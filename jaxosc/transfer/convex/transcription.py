"""A mission on a mesh as a `Program`: its variables, its linear rows and its conditions."""

import dataclasses

import numpy as np

from jaxosc.transfer.convex import encounters, limits
from jaxosc.transfer.convex.mesh import (
    LAUNCH,
    Iterate,
    Kind,
    arrival,
    leaving,
    margin_scales,
    node_times,
)
from jaxosc.transfer.convex.problem import Problem
from jaxosc.transfer.convex.program import NONE, Affine, Conditions, Program
from jaxosc.transfer.convex.segments import INPUTS, MASS, STATE, STEPS, TIMES, Mode
from jaxosc.transfer.convex.settings import CONVEX

_NEXT = slice(INPUTS, INPUTS + 7)  # among a segment's inputs: the next state, then the launch
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90  # the quadrature over a segment's steps
_SHORTEST_SPAN = 0.02  # of a leg's mean segment: a shorter one is weighed as if it were so long


class Transcription:
    """The attributes named as those of `Iterate` hold the indices of their variables."""

    def __init__(self, problem: Problem, first: Iterate) -> None:
        self._problem, self._first, mesh = problem, first, first.mesh
        self.program = program = Program(problem.defect_unit, first.mode == Mode.EXACT)
        widths = np.diff(first.times)[:, 0]
        self._usual = np.bincount(mesh.leg, widths) / np.bincount(mesh.leg)
        self._spans = np.maximum(widths, _SHORTEST_SPAN * self._usual[mesh.leg])
        legs = node_times(mesh, first.dates)[0]
        # What a unit change of each element is worth, as a share of the speed.
        sizes = np.clip(first.states[:, :1], 0.1, 10.0)
        self._worth = np.array([0.5, 0.5, 0.5, 2, 2, 0.5, 0]) / np.sqrt(sizes)
        self._worth[:, :1] /= sizes
        relative = self._worth**2 * sizes
        self._worth[:, MASS] = problem.exhaust
        relative[:, MASS] = 0.25
        unit = problem.defect_unit
        self.states = program.variables(first.states, unit * relative * self._usual[legs, None])
        self.dates = program.variables(first.dates, unit * self._date_damping())
        self._add_controls()
        self._add_dates()
        self._add_segments()
        if problem.burn_limits is not None and first.mode != Mode.RELAXED:
            limits.add_burn_limits(program, problem, first, self.dates)
        ends = mesh.leg_ends
        self.excess = encounters.add(
            program, problem, first, self.states[ends], self.dates, self._worth[ends], self._usual
        )
        program.finish(self._cost())

    def iterate(self, point: np.ndarray) -> Iterate:
        values, first = np.append(point, 0.0), self._first  # `NONE` reads the last
        throttle = np.where(self.throttle == NONE, first.throttle, values[self.throttle])
        names = ("states", "controls", "dates", "excess")
        found = {name: values[getattr(self, name)] for name in names}
        return dataclasses.replace(first, **found, throttle=throttle)

    def _cost(self) -> Affine:
        """About the Δv, so that the multipliers are of order one."""
        problem = self._problem
        if self._first.mode == Mode.EXACT:  # the least change that removes the defects
            return Affine.each([NONE])
        if problem.mission.minimize == "fuel":
            own, weights = [self.states[-1, MASS]], [-problem.exhaust]
            unit, constant = problem.acceleration, problem.exhaust
        else:
            unit, constant = problem.defect_unit, 0.0
            own, weights = [*self.dates[[arrival(problem.legs - 1), LAUNCH]]], [unit, -unit]
        weights += [unit] * len(self._accrued)
        return Affine.of([[*own, *self._accrued]], weights, constant)

    def _date_damping(self) -> np.ndarray:
        """A burn's edge is damped by its arcs' length; other dates also through the states."""
        mesh, damping = self._first.mesh, np.zeros(len(self._first.dates))
        np.add.at(damping, mesh.dates, 0.02 * self._spans[:, None])
        return damping + CONVEX.date_damping

    def _add_controls(self) -> None:
        first, program, mesh = self._first, self.program, self._first.mesh
        exact, free, burn = first.mode == Mode.EXACT, mesh.kind == Kind.FREE, mesh.kind == Kind.BURN
        damping = self._problem.defect_unit * self._spans * first.control_damping
        self.controls, self.throttle = np.full((len(mesh), 2, 3), NONE), np.full(len(mesh), NONE)
        self.throttle[free] = program.variables(first.throttle[free], damping[free])
        least = 0.0 if exact or first.steered else -np.inf
        program.within(Affine.each(self.throttle[free]), least, first.duty)
        if first.steered:
            problem, spans = self._problem, self._spans
            self.controls = limits.add_attitudes(program, problem, first, self.dates, spans)
            return
        running, closes = free | burn, burn & (np.diff(mesh.arc, append=-1) != 0)
        own = program.variables(first.controls[running, 0], damping[running, None])
        self.controls[running] = own[:, None]
        self.controls[burn & ~closes, 1] = self.controls[np.flatnonzero(burn & ~closes) + 1, 0]
        last = program.variables(first.controls[closes, 1], damping[closes, None])
        self.controls[closes, 1] = last
        if not exact:
            sizes = np.append(self.throttle[running], np.full(len(last), NONE))
            rows = np.column_stack([sizes, np.vstack([own, last])])
            program.in_cones(Affine.each(rows, rows == NONE))

    def _add_dates(self) -> None:
        problem, program, dates = self._problem, self.program, self.dates
        windows, numbers = problem.windows, np.arange(problem.legs)
        arrivals, launches = dates[arrival(numbers)], np.full(problem.legs, dates[LAUNCH])
        stays = windows.stays.copy()
        stays[-1, 1] = stays[-1, 0]
        program.within(Affine.each(dates[[LAUNCH]]), *windows.launch)
        program.within(Affine.of(np.c_[dates[leaving(numbers)], arrivals], [1, -1]), *stays.T)
        if np.ptp(windows.launch) == 0:  # then the two clocks are one
            both = windows.dates, windows.elapsed + windows.launch[0]
            program.within(Affine.each(arrivals), np.maximum(*both)[:, 0], np.minimum(*both)[:, 1])
        else:
            program.within(Affine.each(arrivals), *windows.dates.T)
            program.within(Affine.of(np.c_[arrivals, launches], [1, -1]), *windows.elapsed.T)
        arcs = [x for x in self._first.mesh.arcs if x.begin.date != x.end.date]
        lengths = Affine.of(
            dates[[(x.end.date, x.begin.date) for x in arcs]],
            [1, -1],
            [x.end.offset - x.begin.offset for x in arcs],
        )
        now = [x.end.at(self._first.dates) - x.begin.at(self._first.dates) for x in arcs]
        program.within(lengths, np.minimum(CONVEX.shortest_arc, np.array(now) / 2), np.inf)

    def _add_segments(self) -> None:
        """The defect of each segment, and the margins along it."""
        problem, first, mesh = self._problem, self._first, self._first.mesh
        count, next_states = len(mesh), self.states[mesh.node + 1]
        columns = [self.states[mesh.node], self.controls.reshape(-1, 6), self.throttle]
        columns += [self.dates[mesh.dates[:, [0, 0]]], next_states, np.full(count, self.dates[0])]
        each = first.sampled(problem, np.zeros(1, int), np.zeros(1))[2].shape[1]
        used = np.repeat(margin_scales(problem, first, each)[:, None], STEPS + 1, axis=1)
        used[:, 0, : problem.segments.limits] = (
            0  # the segment before has that point, or it is given
        )
        scale = np.hstack([self._worth[mesh.node], used.reshape(count, -1)])
        costs = slice(MASS + each, None, each)  # among the values
        self._accrued = np.zeros(0, int)
        if problem.segments.options.running_cost is not None and not first.is_exact:
            rates = problem.segments.linearised(first.inputs, *first.settings)[0][:, costs]
            self._accrued = self.program.variables(rates @ _BOOLE * np.diff(first.times)[:, 0])
            columns.append(self._accrued)
            scale[:, -1] = problem.defect_unit
        variables = np.stack([x := np.column_stack(columns), np.full_like(x, NONE)], axis=-1)
        weights, constants = np.ones(variables.shape), np.zeros(x.shape)
        variables[:, TIMES, 1] = self.dates[mesh.dates[:, 1:]]
        weights[:, TIMES] = np.stack([1 - mesh.shares, mesh.shares], axis=-1)
        constants[:, TIMES] = (weights[:, TIMES] * mesh.offsets[:, None]).sum(axis=-1)
        constants[:, TIMES.start - 1] = mesh.kind == Kind.BURN

        def defects(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # The engine's age and the constraints' clock move too little with the launch to count
            # in the Jacobian.
            flown, slopes = problem.segments.linearised(
                inputs[:, :INPUTS], first.mode, inputs[0, _NEXT.stop], first.steered
            )
            values, jacobians = -flown, np.zeros((*flown.shape, inputs.shape[1]))
            values[:, STATE] += inputs[:, _NEXT]
            jacobians[..., :INPUTS], jacobians[:, STATE, _NEXT] = -slopes, np.eye(7)
            if len(self._accrued):  # the last value is the cost that accrues, less its variable
                mean, lasts = flown[:, costs] @ _BOOLE, np.diff(inputs[:, TIMES])
                values[:, -1] = mean * lasts[:, 0] - inputs[:, -1]
                jacobians[:, -1, :INPUTS] = _BOOLE @ slopes[:, costs] * lasts
                jacobians[:, -1, TIMES] += np.outer(mean, [-1, 1])
                jacobians[:, -1, -1] = -1.0
            return values, jacobians

        bounded = np.arange(scale.shape[1]) > MASS
        inputs = Affine.of(variables, weights, constants)
        self.program.add(Conditions("path", inputs, defects, scale, self._spans, bounded, mesh.leg))
