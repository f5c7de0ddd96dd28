"""The proximal bundle method (Kiwiel, 1990): minimise tangent planes + |step|^2 / (2 reach).

A convex function lies above its tangent planes. So either they prove that little is left to gain,
or they show where a gain may still be, and the function is evaluated there. The norm measures how
much a step changes the terms of the function, which no linear change of variables alters.
"""

from collections.abc import Iterator
from contextlib import suppress
from enum import Enum

import numpy as np

from ...checks import Array
from ...problems.curvature import TOO_FAR, column_scales
from ..constants import LONGEST_FACTOR, RANK_TOLERANCE, SNAP_SHARE
from .bundle import Bundle
from .curvature import Curvature
from .effort import effort
from .feasible_set import FeasibleSet, Step
from .function import Function, Planes, Point
from .interior_point import Program, Solution, feasible_solution, solve_program
from .preconditioner import principal_axes

SERIOUS_RATIO = 0.05  #: A trial that makes this share of its predicted gain becomes the centre.
GOOD_RATIO = 0.5  #: After this share of the predicted gain, the next step may be longer.
REACH_FACTOR = 4  #: A good step multiplies the reach by this, and a bad one halves it.
USELESS_RISE = 10  #: Planes from more spreads above the centre say little about its region.
BACKTRACKS = 8  #: A trial step is shortened by at most eight factors of ten.
PROOF_RADIUS = 1e3  #: A proof covers steps that change the losses by so many times their size.
PROOF_PRECISION = 1e-8  #: Beyond the tolerance divided by this, round-off would spoil a proof.


class Ending(Enum):
    PROVED = "a dual bound shows that the planes allow no gain in the region searched"
    NO_STEP = "no gain was found, perhaps because the programs were solved badly"


class CuttingPlanes:
    """Keeps its planes while the function gains further terms."""

    def __init__(self, feasible: FeasibleSet, curvature: Curvature) -> None:
        self.feasible = feasible
        self.curvature = curvature
        self.reach = 0.0  # 0 until there are planes
        self.lower_bound = -np.inf  # on the function, if it is convex
        self.contradictions = 0  # trial points whose planes showed that it is not
        self.proved = False  # whether the latest trials ended with Ending.PROVED
        self.trial_count = 0
        self.operations = 0  # the sum of rows times squared unknowns, over all programs
        self.bundle: Bundle

    @property
    def best(self) -> Point:
        return self.bundle.centre

    def start_at(self, function: Function, start: Point) -> None:
        if self.reach:
            self.bundle.move_to(start, function.planes(start))
        else:
            self.bundle = Bundle(start, function.planes(start))
            self.reach = start.spread

    def trials(self, function: Function, tolerance: float) -> Iterator[Point | None]:
        """Yields each trial point, or None where the function failed, until an `Ending`."""
        while True:
            self.bundle.drop_planes_above(tolerance)
            step = self._next_step(tolerance)
            self.proved = step is Ending.PROVED
            if isinstance(step, Ending):
                return
            self.trial_count += 1
            try:
                trial = self._usable_point(function, step)
                self._learn(function.planes(trial), trial, step.gain, tolerance)
            except TOO_FAR:
                self.reach /= LONGEST_FACTOR
                trial = None
            yield trial

    def _usable_point(self, function: Function, step: Step) -> Point:
        """The step's end, or a point on the way if the function is huge there or fails."""
        start, target = self.best, step.target
        highest = start.value + USELESS_RISE * max(step.gain, start.spread)
        for _ in range(BACKTRACKS):
            with suppress(*TOO_FAR):
                trial = function.at(target)
                if trial.value <= highest:
                    return trial
            target = start.z + (target - start.z) / LONGEST_FACTOR
        return function.at(target)

    def _learn(self, planes: Planes, trial: Point, predicted: float, tolerance: float) -> None:
        gained = self.best.value - trial.value
        if gained >= SERIOUS_RATIO * predicted:
            self.bundle.move_to(trial, planes)
            if trial.value < self.lower_bound:
                self.lower_bound = -np.inf
        else:
            self.bundle.add(trial, planes)
        if self.bundle.excess() > tolerance:
            self.contradictions += 1
        if gained >= GOOD_RATIO * predicted:
            self.reach *= REACH_FACTOR
        elif gained < -predicted:
            self.reach /= np.sqrt(REACH_FACTOR)

    def _next_step(self, tolerance: float) -> Step | Ending:
        """Reach further until the planes allow a gain that matters, or prove that none exists."""
        scale = max(abs(self.best.value), self.best.spread)
        radius = min(PROOF_RADIUS * scale, tolerance / PROOF_PRECISION)
        furthest = radius**2 / tolerance
        self.reach = min(self.reach, furthest)
        gradients = self.bundle.typical_gradients()
        curvature = np.sqrt(self.best.spread) * self.curvature.measured
        basis = self._whitened_basis(np.vstack([gradients, curvature]))
        proofs: list[Solution] = []  # whatever its reach, a program gives a valid dual bound
        step = self._step(basis, tolerance, proofs)
        if step.gain > tolerance:
            return step

        # An error in the measured curvature could shrink the region that `lower_bound` covers.
        plain = self._whitened_basis(gradients) if len(curvature) else basis
        proof = solve_program(*self._program(plain, furthest, tolerance), tolerance)
        if proof.most_gain_within(radius) <= tolerance:
            if effort(len(step.target)).dense:  # otherwise the basis spans only a subspace
                self.lower_bound = self.best.value - proof.most_gain_within(radius)
            return Ending.PROVED
        reach = self.reach
        while step.gain <= tolerance / 2:
            if self.reach >= furthest:
                self.reach = reach
                most_gain = min(each.most_gain_within(radius) for each in proofs)
                return Ending.PROVED if most_gain <= tolerance else Ending.NO_STEP
            self.reach *= LONGEST_FACTOR
            step = self._step(basis, tolerance, proofs)
        return step

    def _step(self, basis: Array, tolerance: float, proofs: list[Solution]) -> Step:
        bundle, feasible, z = self.bundle, self.feasible, self.best.z
        distances = SNAP_SHARE * tolerance / (self.curvature.scales + feasible.weights)

        def gain_at(target: Array, t: float | None = None) -> float:
            return bundle.gain_at(target, t) + feasible.l1(z) - feasible.l1(target)

        def solve() -> Step:
            solution = feasible_solution(*self._program(basis, self.reach, tolerance), tolerance)
            proofs.append(solution)
            bundle.prune(solution.multipliers[: len(bundle.terms)])
            target = feasible.snapped(z + basis @ solution.x[:-1], distances)
            return Step(target, gain_at(target, bundle.t + solution.x[-1]))

        return feasible.best_step(z, solve, gain_at)

    def _program(self, basis: Array, reach: float, tolerance: float) -> tuple[Program, float]:
        """With its scale. The unknowns are the step, in the whitened basis, and the change of t."""
        bundle = self.bundle
        rows = np.column_stack([bundle.slopes[:, :-1] @ basis, bundle.slopes[:, -1]])
        linear = np.append(np.zeros(basis.shape[1]), bundle.c)
        program = Program(1 / reach, linear, rows, -bundle.errors, bundle.terms)
        program = self.feasible.add_to(program, self.best.z, basis)
        self.operations += len(program.rows) * len(linear) ** 2
        return program, min(reach, max(self.best.spread, tolerance))

    def _whitened_basis(self, rows: Array) -> Array:
        """Columns that span the steps which keep the equalities, orthonormal in |rows @ step|."""
        feasible, z = self.feasible, self.best.z
        squares = np.sum(rows**2, axis=0) + feasible.weights**2
        scales = column_scales(np.where(squares > 0, squares, self.curvature.squares))
        if effort(len(z)).dense:
            rows = np.vstack([rows, np.diag(feasible.weights) / np.sqrt(len(z))])
            basis = np.diag(1 / scales)
        else:  # only along the gradients, and with no entry leaving a bound or its centre
            is_free = ~feasible.is_held(z)
            rows = np.vstack([rows, feasible.weights * np.sign(z - feasible.centre)])
            directions = np.vstack([rows, feasible.equalities]) / scales * is_free
            lengths = np.linalg.norm(directions, axis=1)
            directions = directions[lengths > 0] / lengths[lengths > 0, None]
            _, sizes, axes = np.linalg.svd(directions, full_matrices=False)
            basis = (axes[sizes > RANK_TOLERANCE] * is_free / scales).T
        basis = feasible.along_equalities(basis)
        sizes, axes = principal_axes(rows @ basis)
        return basis @ axes.T / sizes
