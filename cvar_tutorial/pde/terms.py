"""The terms of A(xi) = sum_i a_i(xi) A_i, in memory that is proportional to their entries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array, Mask

FEW = 64  #: up to this number, a Python loop over the terms costs less than their arithmetic


@dataclass(eq=False, repr=False)
class Terms(Sequence[Any]):
    """A list of square matrices. There may be one for each cell of a mesh.

    Each term is cut down to the nodes that it touches, and these small blocks lie along the
    diagonal of one sparse matrix, `blocks`. One product with `blocks` then applies every term.
    """

    length: int  #: Q, the number of terms
    size: int  #: N, the number of nodes
    blocks: Any
    owner: Array  #: for each row of `blocks`, the number of its term
    node: Array  #: for each row of `blocks`, the number of its node
    symmetric: bool = True  #: every term is symmetric on the nodes that are not fixed

    @classmethod
    def of(cls, matrices: Sequence[Any]) -> "Terms":
        """From sparse matrices of one shape."""
        pieces = [matrix.tocoo() for matrix in matrices]
        size = pieces[0].shape[0]
        values = np.concatenate([piece.data for piece in pieces]).astype(float)
        offsets = np.repeat(size * np.arange(len(pieces)), [len(piece.data) for piece in pieces])
        rows = (offsets + np.concatenate([piece.row for piece in pieces]))[values != 0]
        columns = (offsets + np.concatenate([piece.col for piece in pieces]))[values != 0]

        used = np.union1d(rows, columns)
        places = np.searchsorted(used, rows), np.searchsorted(used, columns)
        blocks = sparse.csr_array((values[values != 0], places), shape=(len(used), len(used)))
        return cls(len(pieces), size, blocks, owner=used // size, node=used % size)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, i: Any) -> Any:
        return self.combination(np.arange(self.length) == range(self.length)[i])

    def combination(self, a: Array) -> Any:
        """The sparse matrix sum_i a[i] A_i."""
        owner, rows, columns, values = self.entries()
        values = values * a[owner]
        used = values != 0
        shape = self.size, self.size
        return sparse.csr_array((values[used], (rows[used], columns[used])), shape=shape)

    def entries(self) -> tuple[Array, Array, Array, Array]:
        """The term, the row, the column and the value of every entry."""
        entries = self.blocks.tocoo()
        return self.owner[entries.row], self.node[entries.row], self.node[entries.col], entries.data

    def restricted(self, nodes: Mask | None) -> "Terms":
        """With zeros in the rows and columns of all other nodes. None keeps every node."""
        if nodes is None:
            return self
        kept = np.flatnonzero(nodes[self.node])
        blocks = self.blocks[kept][:, kept]
        return replace(self, blocks=blocks, owner=self.owner[kept], node=self.node[kept])

    def transposed(self) -> "Terms":
        """The terms of the adjoint equation."""
        return self if self.symmetric else self._transposed

    def apply(self, a: Array, fields: Array) -> Array:
        """A(a[:, m]) @ fields[:, m] for every draw m. A single column serves all draws."""
        return self._add_up @ (a[self.owner] * (self._stacked @ fields))

    def images(self, columns: Array) -> Array:
        """Every term times every column, as a dense array of shape (Q, N, columns)."""
        return np.array([matrix @ columns for matrix in self._matrices])

    def project(self, left: Array, right: Array) -> Array:
        """left' A_i right for every term, in an array whose first index is i."""
        if self.length <= FEW:
            return np.array([left.T @ (matrix @ right) for matrix in self._matrices])
        left = np.ascontiguousarray(left)
        starts = np.searchsorted(self.owner, np.arange(self.length + 1))
        projected = np.empty((self.length, left.shape[1], right.shape[1]))
        for j, column in enumerate(right.T):
            entries = self._stacked @ column, self.node, starts
            images = sparse.csr_array(entries, shape=(self.length, self.size))  # row i: A_i column
            projected[:, :, j] = images @ left
        return projected

    @cached_property
    def _matrices(self) -> list[Any]:
        return list(self)

    @cached_property
    def _transposed(self) -> "Terms":
        return replace(self, blocks=sparse.csr_array(self.blocks.T))

    @cached_property
    def _add_up(self) -> Any:
        """Adds each row of `blocks` to the row of its node."""
        rows = np.arange(len(self.node))
        shape = self.size, len(rows)
        return sparse.csr_array((np.ones(len(rows)), (self.node, rows)), shape=shape)

    @cached_property
    def _stacked(self) -> Any:
        """The nonzero rows of all terms, one below the other."""
        return sparse.csr_array(self.blocks @ self._add_up.T)
