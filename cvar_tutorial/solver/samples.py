"""Sobol points, random draws and tables, behind one interface: distinct rows with weights.

Equal draws are merged into one row, so a discrete input costs one solve for each outcome.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..checks import Array
from ..problems.base import Problem
from ..problems.inputs import Independent, Table
from .constants import BATCH_NUMBERS, FIRST_SIZE, REPLICATES

KEPT_NUMBERS = 2**24  #: At most 128 MB of draws are stored. The rest are drawn again.
LONGEST_BLOCK = 2**17  #: Drawing this many takes well under a second, so Ctrl-C is quick.
SOBOL_INPUTS = 1000  #: With more inputs, Sobol points are no better than random draws.


@dataclass(frozen=True)
class Sample:
    kind: str  #: in words
    size: int  #: the number of draws, before equal ones were merged
    weights: Array  #: the probability of each row
    counts: sparse.csc_array | None  #: of each row in each replicate; None for a whole table
    bounded: bool  #: whether the inputs are known to be
    dimension: int
    inputs: Callable[[Array], Array]  #: xi for some increasing row numbers

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def exact(self) -> bool:
        """Whether this is the distribution itself."""
        return self.counts is None

    @property
    def novelty(self) -> float:
        """The chance that a further draw is new: about (rows drawn once) / N (Good, 1953)."""
        if self.exact:
            return 0.0
        drawn_once = np.count_nonzero(self.repeats() == 1)
        return (drawn_once + 1) / (self.size + 1)

    def repeats(self) -> Array:
        return np.rint(self.weights * self.size)

    def replicates(self, rows: Array) -> Array:
        """The share of each row's weight that lies in each replicate, shape (REPLICATES, rows).

        The replicates are consecutive stretches of the draws. Those of a table are all alike.
        """
        if self.counts is None:
            return np.full((REPLICATES, len(rows)), 1 / REPLICATES)
        counts = self.counts[:, rows].toarray()
        return counts / counts.sum(axis=0)

    def batches(self, rows: Array, width: int) -> Iterator[tuple[slice, Array]]:
        """A part of `rows` and its inputs, few enough to allow `width` results for each."""
        step = max(1, BATCH_NUMBERS // max(width, self.dimension))
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            yield part, self.inputs(rows[part])


class Source:
    """One endless sequence of draws. A larger sample begins with the rows of a smaller one."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem = problem
        self.seed = seed
        self.table = problem.inputs if isinstance(problem.inputs, Table) else None
        self.dimension = problem.sample(np.random.default_rng(seed), 2).shape[1]
        self._independent = problem.inputs if isinstance(problem.inputs, Independent) else None
        self.sobol = None
        if self._independent and self.dimension <= SOBOL_INPUTS:
            from scipy.stats import qmc  # slow to load, and loaded already if it is needed

            self.sobol = qmc.Sobol(self.dimension, seed=np.random.default_rng(seed))
        self._blocks: list[_Block] = []

    def whole_table(self) -> Sample:
        table = self.table
        assert table is not None
        _, first, row_of = np.unique(_keys(table.rows), return_index=True, return_inverse=True)
        weights = np.bincount(row_of, table.probabilities)

        def inputs(rows: Array) -> Array:
            return table.rows[first[rows]]

        return Sample("scenarios", len(table.rows), weights, None, True, self.dimension, inputs)

    def sample(self, size: int) -> Sample:
        while not self._blocks or self._blocks[-1].stop < size:
            self._add_block()
        keys = np.concatenate([block.keys for block in self._blocks])[:size]
        _, first, key_of_draw = np.unique(keys, return_index=True, return_inverse=True)
        row_of_draw = np.argsort(np.argsort(first))[key_of_draw]
        replicate = np.arange(size) * REPLICATES // size
        counts = sparse.csc_array((np.ones(size, dtype=np.int32), (replicate, row_of_draw)))
        weights = np.bincount(row_of_draw) / size
        kind = "Sobol points" if self.sobol else "random draws"
        bounded = bool(self.table or (self._independent and self._independent.bounded))
        inputs = partial(self._inputs, np.sort(first))
        return Sample(kind, size, weights, counts, bounded, self.dimension, inputs)

    def _add_block(self) -> None:
        """Blocks double in length, whatever sizes are asked for, so the seed fixes every draw."""
        start = self._blocks[-1].stop if self._blocks else 0
        longest = min(LONGEST_BLOCK, 2 ** int(np.log2(max(BATCH_NUMBERS // self.dimension, 2))))
        stop = start + min(max(start, FIRST_SIZE), longest)
        xi = self._draw(start, stop)
        keys = _keys(xi)
        distinct = np.sort(np.unique(keys, return_index=True)[1])
        count = len(distinct) + sum(len(block.distinct) for block in self._blocks)
        kept = xi[distinct] if count * self.dimension <= KEPT_NUMBERS else None
        self._blocks.append(_Block(start, stop, keys, distinct, xi[0].copy(), kept))

    def _inputs(self, draw_of_row: Array, rows: Array) -> Array:
        draws = draw_of_row[rows]
        edges = np.searchsorted(draws, [block.start for block in self._blocks[1:]])
        parts = [np.empty((0, self.dimension))]
        for block, own in zip(self._blocks, np.split(draws, edges), strict=True):
            if len(own):
                parts.append(self._rows_of(block)[block.distinct.searchsorted(own - block.start)])
        return np.vstack(parts)

    def _rows_of(self, block: "_Block") -> Array:
        if block.kept is not None:
            return block.kept
        xi = self._draw(block.start, block.stop)
        if not np.allclose(xi[0], block.first_draw, atol=0):
            raise ValueError(
                "sample gave other draws from the same seed. It must take all its randomness from "
                "the rng that it is given"
            )
        return xi[block.distinct]

    def _draw(self, start: int, stop: int) -> Array:
        if not (self.sobol and self._independent):
            return self.problem.sample(np.random.default_rng([self.seed, start]), stop - start)
        if self.sobol.num_generated != start:
            self.sobol.reset()
            if start:
                self.sobol.fast_forward(start)
        half_spacing = 2.0**-31  # of the points' coordinates, so that none is 0
        return self._independent.from_unit(self.sobol.random(stop - start) + half_spacing)


@dataclass(frozen=True)
class _Block:
    start: int
    stop: int
    keys: Array  #: of each draw
    distinct: Array  #: the places of the draws that no earlier one in the block equals
    first_draw: Array
    kept: Array | None  #: those draws, while there is room for them


def _keys(xi: Array) -> Array:
    """A 64-bit hash of each row. Two of 2^22 different rows share one with chance 2^-21."""
    factors = np.random.default_rng(0).integers(2**64, size=xi.shape[1], dtype=np.uint64)
    factors |= np.uint64(1)
    keys = np.empty(len(xi), dtype=np.uint64)
    step = max(1, LONGEST_BLOCK // xi.shape[1])
    for start in range(0, len(xi), step):
        bits = np.array(xi[start : start + step], dtype=float, order="C").view(np.uint64)
        for _ in range(2):
            bits ^= bits >> np.uint64(32)
            bits *= factors
        keys[start : start + step] = bits.sum(axis=1)
    return keys
