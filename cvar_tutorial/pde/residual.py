"""The dual norm of a residual, at a cost that does not depend on the mesh."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from ..checks import Array
from .stability import Stability

NEGLIGIBLE = 1e-13  #: a column whose new part is relatively smaller than this adds only round-off


@dataclass(frozen=True, eq=False)
class Residual:
    """The vector load - columns @ weights, for any weights.

    With K = L L', its dual norm is the Euclidean norm of L^-1 times it. So a QR factorisation of
    L^-1 columns gives the norm from the small matrix R. Expanding the square of the norm would
    lose half of the digits (Buhr, Engwer, Ohlberger and Rave, 2014).
    """

    stability: Stability
    load: Array
    blocks: tuple[Array, ...] = ()  #: side by side, they are Q
    triangle: Array = field(default_factory=lambda: np.empty((0, 0)))  #: R
    sizes: Array = field(default_factory=lambda: np.empty(0))  #: the dual norms of the columns

    def extended(self, columns: Array) -> "Residual":
        """With more columns, by block Gram-Schmidt. It is done twice, to keep Q orthogonal."""
        columns = self.stability.cholesky.solve(columns)
        sizes = np.linalg.norm(columns, axis=0)
        old, rest = self._split(columns)
        block, pivots, _ = qr(rest / np.maximum(sizes, 1e-300), mode="economic", pivoting=True)
        block = self._split(block[:, abs(pivots.diagonal()) > NEGLIGIBLE])[1]
        block = block @ np.linalg.inv(np.linalg.cholesky(block.T @ block)).T

        below = np.zeros((block.shape[1], len(self.sizes)))
        triangle = np.block([[self.triangle, old], [below, block.T @ rest]])
        sizes = np.append(self.sizes, sizes)
        return replace(self, blocks=(*self.blocks, block), triangle=triangle, sizes=sizes)

    def norm(self, weights: Array) -> tuple[Array, Array]:
        """For each column of weights, the dual norm and an allowance for its round-off."""
        inside, outside_squared, load_size = self._split_load
        inside = inside - self.triangle @ weights
        norm = np.sqrt(np.einsum("im,im->m", inside, inside) + outside_squared)
        return norm, self.stability.roundoff * (load_size + self.sizes @ np.abs(weights))

    @cached_property
    def _split_load(self) -> tuple[Array, float, float]:
        load = self.stability.cholesky.solve(self.load[:, None])
        inside, outside = self._split(load)
        return inside, float(np.vdot(outside, outside)), float(np.linalg.norm(load))

    def _split(self, columns: Array) -> tuple[Array, Array]:
        """Coordinates in Q, and the part that lies outside its span."""
        parts = [columns[:0]]
        rest = columns.copy()
        for block in self.blocks:
            parts.append(block.T @ rest)
            rest -= block @ parts[-1]
        return np.vstack(parts), rest
