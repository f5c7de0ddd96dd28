"""The dual norm of a residual, at a cost that does not depend on the mesh."""

from copy import copy

import numpy as np
from scipy.linalg import qr

from ..checks import Array
from .stability import Stability

NEGLIGIBLE = 1e-13  #: a column whose new part is relatively smaller than this adds only round-off


class Residual:
    """The vector load - columns @ weights, for any weights.

    With X = L L', its dual norm is the Euclidean norm of L^-1 times it. So a QR factorisation of
    L^-1 columns gives the norm from the small matrix R. Expanding the square of the norm would
    be simpler, but it loses half of the digits.
    """

    def __init__(self, stability: Stability, load: Array) -> None:
        self.stability = stability
        self.blocks: list[Array] = []  #: side by side, they are Q
        self.triangle = np.empty((0, 0))  #: R
        self.sizes = np.empty(0)  #: the dual norms of the columns
        self._set_load(load)

    def with_load(self, load: Array) -> "Residual":
        new = copy(self)
        new._set_load(load)
        return new

    def extended(self, columns: Array) -> "Residual":
        """With more columns, by block Gram-Schmidt. It is done twice, to keep Q orthogonal."""
        columns = self.stability.cholesky.solve(columns)
        sizes = np.linalg.norm(columns, axis=0)
        old, rest = self._split(columns)
        block, pivots, _ = qr(rest / np.maximum(sizes, 1e-300), mode="economic", pivoting=True)
        block = self._split(block[:, abs(pivots.diagonal()) > NEGLIGIBLE])[1]
        block = block @ np.linalg.inv(np.linalg.cholesky(block.T @ block)).T

        new = copy(self)
        new.blocks = [*self.blocks, block]
        new.sizes = np.append(self.sizes, sizes)
        below = np.zeros((block.shape[1], len(self.sizes)))
        new.triangle = np.block([[self.triangle, old], [below, block.T @ rest]])
        along = block.T @ self.outside
        new.inside = np.vstack([self.inside, along])
        new.outside = self.outside - block @ along
        new.outside_squared = np.vdot(new.outside, new.outside)
        return new

    def norm(self, weights: Array) -> tuple[Array, Array]:
        """For each column of weights, the dual norm and an allowance for its round-off."""
        inside = self.inside - self.triangle @ weights
        norm = np.sqrt(np.einsum("im,im->m", inside, inside) + self.outside_squared)
        return norm, self.stability.roundoff * (self.load_size + self.sizes @ np.abs(weights))

    def _set_load(self, load: Array) -> None:
        load = self.stability.cholesky.solve(load[:, None])
        self.inside, self.outside = self._split(load)
        self.load_size = np.linalg.norm(load)
        self.outside_squared = np.vdot(self.outside, self.outside)

    def _split(self, columns: Array) -> tuple[Array, Array]:
        """Coordinates in Q, and the part that lies outside its span."""
        parts = [columns[:0]]
        rest = columns.copy()
        for block in self.blocks:
            parts.append(block.T @ rest)
            rest -= block @ parts[-1]
        return np.vstack(parts), rest
