"""Factorising many combinations of the same sparse matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import laplacian, reverse_cuthill_mckee
from scipy.sparse.linalg import splu, spsolve_triangular

from ..checks import Array, Mask
from .terms import Terms

PIVOT_THRESHOLD = 0.01  #: unsymmetric SuperLU keeps a diagonal pivot unless it is this much smaller
LEAST_SPARSE = 500  #: SuperLU takes at least so many nanoseconds for each unknown


class Factoriser:
    """Solves with sum_i a_i A_i on the `free` nodes. The ordering is found only once.

    Loads and solutions have an entry for every node, and a solution is zero at the fixed nodes.
    `kind` is "banded" (LAPACK) or "sparse" (SuperLU): by default, the one with the lower `cost`,
    which is the time of one factorisation and solve in nanoseconds, as in costs.py.
    """

    def __init__(self, terms: Terms, free: Mask | None = None, kind: str | None = None) -> None:
        free = np.ones(terms.size, dtype=bool) if free is None else free
        nodes = np.flatnonzero(free)
        owner, rows, columns, values = terms.restricted(free).entries()
        self.symmetric = terms.symmetric
        shape = terms.size, terms.size
        pattern = sparse.csr_matrix((abs(values), (rows, columns)), shape=shape)[nodes][:, nodes]
        pattern = sparse.csr_matrix(pattern + pattern.T > 0, dtype=float)
        pattern.sort_indices()

        order, self.width = _narrowest_band(pattern)
        cholesky = len(nodes) * (40 + 4.5 * self.width + self.width**2 / 40)
        costs = {"banded": cholesky if self.symmetric else 2.5 * cholesky}
        if kind == "sparse" or costs["banded"] > LEAST_SPARSE * len(nodes):
            # Minimum degree finds a far better ordering when it starts from a banded one.
            trial = superlu(laplacian(pattern[order][:, order]) + sparse.identity(len(nodes)))
            counts = np.diff(trial.L.indptr).astype(float)  # of the entries in each column of L
            costs["sparse"] = 300 * len(counts) + 28 * counts.sum() + counts @ counts / 8
        self.kind = kind or min(costs, key=costs.__getitem__)
        self.cost = costs[self.kind]
        if self.kind == "sparse":
            order = order[np.argsort(trial.perm_c)]
        self.order = nodes[order]  #: the free nodes, in the order of elimination
        #: The number of entries of one triangular factor.
        self.fill = trial.L.nnz if self.kind == "sparse" else len(nodes) * (self.width + 1)

        position = np.zeros(terms.size, dtype=np.int64)
        position[self.order] = np.arange(len(nodes))
        self._lay_out(len(terms), owner, position[rows], position[columns], values)

    def factor(self, a: Array) -> Any:
        """Raises LinAlgError if the matrix is singular, or symmetric and not positive definite."""
        entries = self._entries @ a
        size = len(self.order)
        if self.kind == "sparse":
            matrix = sparse.csc_matrix((entries, self._rows, self._starts), shape=(size, size))
            return superlu(matrix, "NATURAL", self.symmetric)
        band = np.zeros((self._band_rows, size), order="F")
        band.ravel("F")[self._places] = entries
        if self.symmetric:
            factor, info = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        else:
            *factor, info = lapack.dgbtrf(band, self.width, self.width, overwrite_ab=1)
        if info:
            raise np.linalg.LinAlgError
        return factor

    def solve(self, factor: Any, loads: Array, *, transposed: bool = False) -> Array:
        """Solve for one load, or for each column of `loads`."""
        ordered = loads[self.order]
        if self.kind == "sparse":
            ordered = factor.solve(ordered, "T" if transposed and not self.symmetric else "N")
        elif self.symmetric:
            ordered = lapack.dpbtrs(factor, ordered, lower=1, overwrite_b=1)[0]
        else:
            band, pivots = factor
            width = self.width
            ordered = lapack.dgbtrs(band, width, width, ordered, pivots, trans=int(transposed))[0]
        solution = np.zeros(loads.shape)
        solution[self.order] = ordered
        return solution

    def cholesky(self, factor: Any) -> "CholeskyFactor":
        """The factor of a symmetric matrix, in a form that can be pickled, unlike SuperLU's."""
        if self.kind == "banded":
            return CholeskyFactor(factor, self.order)
        lower = sparse.csr_matrix(factor.L.multiply(np.sqrt(factor.U.diagonal())))
        return CholeskyFactor(lower, self.order[np.argsort(factor.perm_c)])

    def _lay_out(
        self, count: int, owner: Array, rows: Array, columns: Array, values: Array
    ) -> None:
        """Find the map from a to the matrix's entries, and where the library wants each."""
        if self.kind == "banded" and self.symmetric:
            lower = rows >= columns
            owner, rows, columns, values = (part[lower] for part in (owner, rows, columns, values))
        size = len(self.order)
        places, entry = np.unique(columns * size + rows, return_inverse=True)
        self._entries = sparse.csc_matrix((values, (entry, owner)), shape=(len(places), count))
        columns, rows = np.divmod(places, size)
        if self.kind == "sparse":
            self._rows = rows.astype(np.intc)
            self._starts = np.searchsorted(columns, np.arange(size + 1)).astype(np.intc)
        else:
            # LAPACK keeps each diagonal in one row. LU needs spare rows on top, for its pivoting.
            main_diagonal = 0 if self.symmetric else 2 * self.width
            self._band_rows = main_diagonal + self.width + 1
            self._places = columns * self._band_rows + main_diagonal + rows - columns


@dataclass
class CholeskyFactor:
    """The lower triangular L with L L' = K, on the nodes in `order`: a band, or a sparse matrix."""

    lower: Any
    order: Array

    def solve(self, columns: Array) -> Array:
        """L^-1 times each column v. The Euclidean norm of the result is sqrt(v' K^-1 v)."""
        if sparse.issparse(self.lower):
            return spsolve_triangular(self.lower, columns[self.order])
        return lapack.dtbtrs(self.lower, columns[self.order], uplo="L")[0]


def _narrowest_band(pattern: Any) -> tuple[Array, int]:
    """The given order of the nodes or the reverse Cuthill-McKee order, with its half-width."""
    rows, columns = pattern.nonzero()
    orders = [np.arange(pattern.shape[0]), reverse_cuthill_mckee(pattern, symmetric_mode=True)]
    widths = []
    for order in orders:
        position = np.argsort(order)
        widths.append(int(abs(position[rows] - position[columns]).max(initial=0)))
    return orders[np.argmin(widths)], min(widths)


def superlu(matrix: Any, ordering: str = "MMD_AT_PLUS_A", symmetric: bool = True) -> Any:
    """A sparse LU. If symmetric it pivots on the diagonal, which tests positive definiteness."""
    try:
        factor = splu(
            sparse.csc_matrix(matrix),
            ordering,
            diag_pivot_thresh=0 if symmetric else PIVOT_THRESHOLD,
            relax=4,
            panel_size=4,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error
    if symmetric and (
        (factor.perm_r != factor.perm_c).any() or not (factor.U.diagonal() > 0).all()
    ):
        raise np.linalg.LinAlgError
    return factor


def definite(matrix: Any, nodes: Mask | None = None) -> bool:
    """Whether a symmetric matrix is positive definite, on the given nodes or on all."""
    matrix = sparse.csr_matrix(matrix)
    if nodes is not None:
        matrix = matrix[nodes][:, nodes]
    if not matrix.shape[0]:
        return True
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    try:
        superlu(matrix[order][:, order])
    except np.linalg.LinAlgError:
        return False
    return True
