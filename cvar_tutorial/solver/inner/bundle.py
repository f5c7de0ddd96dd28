"""Tangent planes: the model c t + sum_k max_i plane_ki(z, t), below a convex function."""

import numpy as np
from scipy.optimize import minimize_scalar

from ...checks import Array
from .effort import effort
from .function import Planes, Point

ACTIVE_MULTIPLIER = 1e-4  #: A plane with a larger multiplier shaped the step, and must be kept.
SPARE_PLANES = 3  #: More inactive planes for each term and control make the programs slow.


class Bundle:
    """The planes are stored by their values at one point, the `centre`."""

    def __init__(self, centre: Point, planes: Planes) -> None:
        self.centre = centre
        self.t = planes.t
        self.c = planes.c
        self.terms = planes.terms[:0]
        self.values = planes.values[:0]
        self.slopes = planes.slopes[:0]
        self.sizes = planes.sizes[:0]
        self.heights = np.empty(0)  # of each term at the centre
        self.gradient_sizes = np.empty(0)  # the largest of any term there, for each control
        self.move_to(centre, planes)

    @property
    def errors(self) -> Array:
        """How far each plane lies below its term at the centre."""
        return np.maximum(self.heights[self.terms] - self.values, 0)

    def move_to(self, centre: Point, planes: Planes) -> None:
        self.values = self.values + self.slopes @ self._offset(centre.z, planes.t)
        self.centre = centre
        self.t = planes.t
        self.heights = _highest(planes.terms, planes.values)
        self.gradient_sizes = np.abs(planes.slopes[:, :-1] / planes.sizes[:, None]).max(axis=0)
        self.add(centre, planes)

    def add(self, point: Point, planes: Planes) -> None:
        """A plane replaces any earlier one of its term that has the same slopes."""
        values = planes.values - planes.slopes @ self._offset(point.z, planes.t)
        self.terms = np.concatenate([planes.terms, self.terms])
        self.values = np.concatenate([values, self.values])
        self.slopes = np.vstack([planes.slopes, self.slopes])
        self.sizes = np.concatenate([planes.sizes, self.sizes])
        mixture = np.random.default_rng(0).random(self.slopes.shape[1])
        keys = self.terms + 1j * np.sum(self.slopes * mixture, axis=1)
        self._keep(np.sort(np.unique(keys, return_index=True)[1]))

    def excess(self) -> float:
        """How far the planes rise above the function at the centre. If it is convex, this is 0."""
        return float(np.maximum(_highest(self.terms, self.values) - self.heights, 0).sum())

    def drop_planes_above(self, tolerance: float) -> None:
        self._keep(self.values <= self.heights[self.terms] + tolerance * self.sizes)

    def prune(self, multipliers: Array) -> None:
        """Keep the planes that shaped the last step, and of the others the closest."""
        needed = (multipliers > ACTIVE_MULTIPLIER) | (self.errors == 0)
        order = np.argsort(np.where(needed, -1.0, -multipliers), kind="stable")
        spare = SPARE_PLANES * (len(self.heights) + effort(len(self.centre.z)).spare)
        self._keep(np.sort(order[: np.count_nonzero(needed) + spare]))

    def typical_gradients(self) -> Array:
        """Rows for which |rows @ step| is about the change that a step makes in one term.

        Planes that lie far below their term were taken far away, and count for less.
        """
        gradients = self.slopes[:, :-1] / self.sizes[:, None]
        nearness = gradients.any(axis=1) / (1 + self.errors / self.sizes / self.centre.spread)
        shares = nearness / (np.linalg.norm(nearness) or 1.0)
        return (shares[:, None] * gradients)[shares > 0]

    def gain_at(self, z: Array, t: float | None = None) -> float:
        """How far the model at z lies below the centre. By default, with the best t."""
        at_z = self.slopes[:, :-1] @ (z - self.centre.z) - self.errors

        def change(shift: float) -> float:
            heights = _highest(self.terms, at_z + self.slopes[:, -1] * shift)
            return self.c * shift + float(heights.sum())

        if t is not None:
            return -change(t - self.t)
        reach = float(np.abs((at_z + self.errors) / self.sizes).max())
        return -minimize_scalar(lambda x: change(reach * x), bounds=(-1, 1)).fun

    def _offset(self, z: Array, t: float) -> Array:
        return np.append(z - self.centre.z, t - self.t)

    def _keep(self, which: Array) -> None:
        self.terms = self.terms[which]
        self.values = self.values[which]
        self.slopes = self.slopes[which]
        self.sizes = self.sizes[which]


def _highest(terms: Array, values: Array) -> Array:
    heights = np.full(terms.max() + 1, -np.inf)
    np.maximum.at(heights, terms, values)
    return heights
