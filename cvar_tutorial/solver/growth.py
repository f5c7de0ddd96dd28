"""The size of each sample: it grows by a constant factor (Pasupathy, 2010)."""

import numpy as np

from ..problems.budget import Stop
from .constants import FIRST_SIZE, GROWTH, MOST_DRAWS, REPLICATES, SMALLER_GROWTH
from .samples import Sample
from .search import Search

FIRST_TAIL = 8  #: This many tail draws are enough to show a direction of descent.
LARGER_GROWTH = (5, 6, 7, 8, 10, 12)  #: These use up a budget that cannot pay for two stages.
FAR_GAP = 3  #: One stage of GROWTH will probably not close a gap of this many tolerances.
STAGE_PASSES = 4.6  #: A stage's two or three steps take this many solves for each working row.


def first_sample(search: Search) -> Sample:
    """A power of 2, as Sobol points prefer, and no more than the budget can pay for."""
    tail_draws = FIRST_TAIL
    if search.can_afford_table():  # fewer draws than controls would only be overfitted
        tail_draws = max(FIRST_TAIL, len(search.best.z))
    wanted = np.ceil(np.log2(max(tail_draws / search.measure.tail, FIRST_SIZE)))
    affordable = np.floor(np.log2(max(search.oracle.left / GROWTH, REPLICATES)))
    return sample_of_size(search, min(int(2 ** min(wanted, affordable)), MOST_DRAWS))


def next_sample(search: Search, least_factor: float = 0) -> Sample:
    """Four times the last, or what the budget allows. Raises `Stop` if it allows nothing."""
    sample = search.oracle.sample
    if sample.exact:
        return sample
    factor = max(growth_factor(search), least_factor)
    if search.can_afford_table():
        factor = GROWTH
    elif not factor or factor * sample.size > MOST_DRAWS:
        raise Stop("memory" if min(SMALLER_GROWTH) * sample.size > MOST_DRAWS else "budget", "")
    search.aim /= factor
    search.earlier_drop = 0.0
    return sample_of_size(search, int(factor * sample.size / REPLICATES) * REPLICATES)


def sample_of_size(search: Search, size: int) -> Sample:
    """The whole table, once a part of it would be nearly as expensive."""
    table = search.source.table
    if table and search.can_afford_table() and 2 * size >= min(len(table.rows), MOST_DRAWS):
        return search.source.whole_table()
    return search.source.sample(size)


def growth_factor(search: Search) -> float:
    sample, screen, left = search.oracle.sample, search.screen, search.oracle.left
    novelty = sample.novelty
    unsolved = np.count_nonzero(~search.best.losses.solved)
    working_share = 1.0 if search.measure.mean_weight else min(screen.wide_tail(), 1.0)

    def cost(factor: float) -> float:
        new = int((factor - 1) * sample.size * novelty)
        count = len(sample) + new
        working = int(working_share * count)
        first_pass = working if screen.uses_surrogate(count) else new + unsolved
        return first_pass + STAGE_PASSES * working + screen.check_cost(count, working)

    factors = [*SMALLER_GROWTH, GROWTH]
    is_far = search.verdict.gap > FAR_GAP * search.allowed_gap()
    if is_far and cost(GROWTH) + cost(max(LARGER_GROWTH)) > left:
        factors += LARGER_GROWTH
    return max((f for f in factors if cost(f) <= left and f * sample.size <= MOST_DRAWS), default=0)
