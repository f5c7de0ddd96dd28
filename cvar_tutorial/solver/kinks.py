"""Cutting planes, for a loss with kinks of its own, where a quadratic model jams.

Each evaluation gives a tangent plane, and a convex objective lies above them all. The lowest
point above the planes is the next one to try, and its height bounds what is left to gain.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linprog

from ..checks import Array
from ..problems.base import Problem
from ..problems.constraints import half_space
from .objective import Point


def is_kink(here: Point, one: Point, other: Point, eps: float) -> bool:
    """From two trials on a line: a much shorter step, far inside eps, turns the slope as much."""
    near, far = sorted((one, other), key=lambda point: np.abs(point.z - here.z).sum())
    step, motion = near.z - here.z, np.abs(near.losses - here.losses).max()
    turn, far_turn = ((point.slope - here.slope) @ step for point in (near, far))
    shorter = np.abs(step).sum() <= 0.6 * np.abs(far.z - here.z).sum()
    sharp = motion > 1e-13 * abs(here.value) and turn > motion * (0.01 + 10 * motion / eps)
    return bool(shorter and sharp and turn > 0.9 * far_turn)


class Planes:
    """Keeps the `best` point, and in `left` the most that can be gained within `reach` of it."""

    def __init__(self, problem: Problem, start: Point, sizes: Array, reach: float) -> None:
        self.problem, self.best, self.left, self.reach = problem, start, np.inf, reach
        sizes = np.maximum(sizes, np.abs(start.slope))  # distances are in units of the loss
        self.units = 1 / np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.tangents = [(start.z, start.value, start.slope)]
        self.walls = np.empty((0, len(sizes) + 1))  # rows (a, b) with a z <= b
        if allowed := problem.polyhedron:
            self.walls = np.column_stack([allowed.rows.toarray(), allowed.limits])
            self.walls = np.vstack([self.walls, -self.walls[: allowed.equalities]])

    def descend(self, trial: Callable[[Point, Array], Point], enough: float) -> None:
        """Step within a box that follows the planes' success, until `left` is down to `enough`."""
        radius, n = min(self.reach, 30 * enough), len(self.units)
        for _ in range(40 * n + 40):
            if (found := self.lowest(radius)) is None:
                return
            wanted, gain = found
            self.left = min(self.left, gain * self.reach / radius)
            if self.left <= enough:
                return
            if gain <= enough / 2:
                radius = min(4 * radius, self.reach)
                continue
            z = self.problem.project(wanted)
            if self.problem.polyhedron is None and (wanted != z).any():
                self.walls = np.vstack([self.walls, half_space(wanted, z, self.problem.metric)])
            try:
                there = trial(self.best, z)
            except (ValueError, ArithmeticError):  # too far for the user's functions
                self.reach = radius = radius / 4
                continue
            self.tangents = [*self.tangents[-20 * n - 20 :], (z, there.value, there.slope)]
            gained = self.best.value - there.value
            factor = 2 if gained > gain / 2 else 0.7 if gained < -gain else 1
            radius = min(factor * radius, self.reach)
            if gained > 0:
                self.best, self.left = there, np.inf

    def lowest(self, radius: float) -> tuple[Array, float] | None:
        """A linear program for the step, in units of the box, and the height above it."""
        z, box = self.best.z, radius * self.units
        points, values, slopes = map(np.array, zip(*self.tangents, strict=True))
        below = self.best.value - values - np.sum(slopes * (z - points), axis=1)
        walls, room = self.walls[:, :-1] * box, self.walls[:, -1] - self.walls[:, :-1] @ z
        lengths = np.linalg.norm(walls, axis=1)
        rows = np.vstack([slopes * self.units, walls / lengths[:, None]])
        height = -1.0 * (np.arange(len(rows)) < len(slopes))
        limits = np.clip(np.r_[np.abs(below) / radius, room / lengths], 0, 1e6)
        bounds = [(-1, 1)] * len(z) + [(None, None)]
        found = linprog(np.r_[0 * z, 1], np.column_stack([rows, height]), limits, bounds=bounds)
        return (z + box * found.x[:-1], max(0.0, -found.fun * radius)) if found.success else None
