"""One sample that only ever grows, held in bounded memory."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..checks import Array
from ..problems.base import Problem
from ..problems.inputs import Independent, Table

REPLICATES = 8  #: parts of a sample; their scatter measures its error
BLOCK = 2**22  #: numbers handled at a time
KEPT = 2**24  #: numbers kept; later blocks are drawn again from their seeds when needed


class Draws:
    """Sobol points if the inputs allow them, otherwise random ones, or a whole table."""

    def __init__(self, problem: Problem, seed: int, table: Table | None) -> None:
        self.seed, self.table = seed, table
        self.kept: dict[int, Array] = {}
        self.edges = [0] if table is None else [0, len(table.rows)]  # of the blocks
        self.first_rows: dict[int, Array] = {}
        self.dimension = problem.sample(np.random.default_rng(seed), 2).shape[1]
        self.bounded = isinstance(problem.inputs, Independent) and problem.inputs.bounded
        self.sobol = None
        if isinstance(problem.inputs, Independent) and self.dimension <= 1000:
            from scipy.stats import qmc  # slow to load, and loaded already if it is needed

            self.sobol = qmc.Sobol(self.dimension, seed=np.random.default_rng(seed))
        self.kind = "scenarios" if table else "Sobol points" if self.sobol else "random draws"

    def __len__(self) -> int:
        return self.edges[-1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": {}, "first_rows": dict(self.first_rows)}

    def extend(self, size: int) -> None:
        longest = 2 ** int(np.log2(np.clip(BLOCK // self.dimension, REPLICATES, 2**18)))
        while len(self) < size:
            self.edges = [*self.edges, min(size, len(self) + longest)]

    def replicate(self, rows: Array) -> Array:
        """The stretch of the sample that each row is in.

        A stretch of a scrambled Sobol sequence is itself a scrambled, even set. The stretches fill
        one another's gaps, so their scatter tends to overstate the error of the whole.
        """
        return rows * REPLICATES // len(self)

    def batches(self, problem: Problem, rows: Array, width: int) -> Iterator[Array]:
        """The draws with these increasing numbers, in batches that allow `width` results each."""
        step = max(1, BLOCK // max(width, self.dimension))
        waiting = np.empty((0, self.dimension))
        for i, (low, high) in enumerate(pairwise(np.searchsorted(rows, self.edges))):
            if low < high:
                waiting = np.vstack(
                    [waiting, self._block(problem, i)[rows[low:high] - self.edges[i]]]
                )
            while len(waiting) >= step:
                yield waiting[:step]
                waiting = waiting[step:]
        if len(waiting):
            yield waiting

    def _block(self, problem: Problem, i: int) -> Array:
        if self.table or i in self.kept:
            return self.table.rows if self.table else self.kept[i]
        block = self._draw(problem, self.edges[i], self.edges[i + 1])
        if not np.allclose(block[0], self.first_rows.setdefault(i, block[0].copy()), 1e-9, 0):
            raise ValueError(
                "sample gave other draws from the same seed. It must take all its randomness from "
                "the rng that it is given, and resume cannot take a result of another problem"
            )
        if self.edges[i + 1] * self.dimension <= KEPT:
            self.kept[i] = block
        return block

    def _draw(self, problem: Problem, start: int, stop: int) -> Array:
        if not (self.sobol and isinstance(problem.inputs, Independent)):
            return problem.sample(np.random.default_rng([self.seed, start]), stop - start)
        if self.sobol.num_generated != start:
            self.sobol.reset().fast_forward(start) if start else self.sobol.reset()
        return problem.inputs.from_unit(self.sobol.random(stop - start) + 2.0**-31)  # never 0
