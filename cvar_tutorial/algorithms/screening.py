"""Screening and rejection sampling: picking, with a cheap model, the draws worth a full solve."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from ..checks import Array, Mask
from ..problems.base import Surrogate
from ..problems.budget import Stop
from ..risk import threshold

BLOCK = 2**16  #: draws held in memory at a time
PATIENCE = 10**6  #: rejections in a row after which rejection sampling gives up
AUDIT_SHARE = 0.1  #: rejected draws solved for each accepted one, when the bound is the user's
AUDIT_CANDIDATES = 2000  #: rejected draws to choose from: enough to hold extreme inputs
BOUND_ROUNDOFF = 1e-6  #: share of the largest loss by which a bound may be missed, as in float32
TIGHTEN = 0.5  #: factor on the surrogate's error when too many draws are doubtful
LOOSEN = 1.5  #: factor when hardly any are; less than 1 / TIGHTEN, so that it does not oscillate

Draw = Callable[[int], Array]


@dataclass
class Pool:
    """Draws from rho after screening. Only those in the certified region (15) are kept."""

    xi: Array
    approx: Array
    bound: Array
    drawn: int
    cut: float  #: a draw is accepted when approx + bound >= cut
    rejected: Array  #: some of the others

    @property
    def weight(self) -> float:
        """w_k, the probability of the certified region."""
        return len(self.xi) / self.drawn

    def rescale_error(self, max_doubtful: float) -> float:
        """Advice for the next surrogate, from the share of draws accepted only for their bound."""
        doubtful = np.count_nonzero(self.approx - self.bound < self.cut)
        allowed = max_doubtful * len(self.xi)
        if doubtful > allowed + 2:  # a couple may be chance
            return TIGHTEN
        return LOOSEN if doubtful < allowed / 5 else 1.0


def screen(draw: Draw, surrogate: Surrogate, size: int, beta: float, eps: float) -> Pool:
    """Draw `size` samples and keep every one that could lie in their risk region.

    The threshold of approx - bound cannot exceed that of the true losses, so no draw with
    g' > 0 is lost: Proposition 1 holds exactly on the pool.
    """
    tail = (1 - beta) * size
    kept: list[Array] = []  # rows of (approx, bound, xi)
    floor = -np.inf
    prune_at = 2 * tail + BLOCK
    for start in range(0, size, BLOCK):
        xi = draw(min(BLOCK, size - start))
        approx, bound = surrogate.predict(xi)
        if start == 0:
            first_xi = xi
            first_upper = approx + bound
        rows = np.flatnonzero(approx + bound >= floor)
        kept.append(np.column_stack([approx[rows], bound[rows], xi[rows]]))
        if sum(map(len, kept)) > prune_at:
            # More draws can only raise the cut, so what lies below it now can go for good.
            survivors, floor = _prune(np.vstack(kept), tail, eps)
            kept = [survivors]
            prune_at = 2 * len(survivors) + BLOCK
    accepted, cut = _prune(np.vstack(kept), tail, eps)
    rejected = first_xi[first_upper < cut]
    return Pool(accepted[:, 2:], accepted[:, 0], accepted[:, 1], size, cut, rejected)


def _prune(rows: Array, tail: float, eps: float) -> tuple[Array, float]:
    inside, cut = certified_region(rows[:, 0], rows[:, 1], np.ones(len(rows)), tail, eps)
    return rows[inside], cut


def certified_region(
    approx: Array, bound: Array, weights: Array, tail: float, eps: float
) -> tuple[Mask, float]:
    """Region (15): which draws may have g' > 0, and the lowest loss that such a draw can have."""
    cut = threshold(approx - bound, weights, tail, eps) - eps / 2
    return approx + bound >= cut, cut


def check_bound(losses: Array, approx: Array, bound: Array, where: str = "") -> None:
    """A false bound would bias the result silently, and the full solves test it for free."""
    excess = _excess(losses, approx, bound)
    if excess.max() > 0:
        j = excess.argmax()
        raise ValueError(
            f"the surrogate's bound does not hold{where}: a loss of {losses[j]:.6g} was predicted "
            f"as {approx[j]:.6g} ± {bound[j]:.3g}. Widen the bound, or do without the surrogate: "
            "ct.solve and method='learned' need none"
        )


def _excess(losses: Array, approx: Array, bound: Array) -> Array:
    """How far each error passes its bound. A failed solve, which is NaN, counts as no error."""
    losses = np.where(np.isnan(losses), approx, losses)
    return np.abs(losses - approx) - bound - BOUND_ROUNDOFF * np.abs(losses).max()


def audit(
    losses_of: Callable[[Array], Array],
    surrogate: Surrogate,
    rejected: Array,
    cut: float,
    count: int,
    rng: np.random.Generator,
) -> None:
    """Solve up to `count` rejected draws, where nothing else would ever test the bound.

    Half the chance is spread evenly. The rest favours draws with an extreme input, where cheap
    models tend to fail: it falls like 1 / rank from either end of each parameter's range.
    """
    rejected = rejected[: max(AUDIT_CANDIDATES, 10 * count)]
    size = len(rejected)
    if min(count, size) < 1:
        return
    ranks = rejected.argsort(axis=0).argsort(axis=0)
    extreme = (1 / np.minimum(ranks + 1, size - ranks)).sum(axis=1)
    chance = (extreme / extreme.sum() + 1 / size) / 2
    xi = rejected[rng.choice(size, min(count, size), replace=False, p=chance)]
    losses = losses_of(xi)
    approx, bound = surrogate.predict(xi)
    lost = losses > cut
    if lost.any():
        check_bound(losses[lost], approx[lost], bound[lost], " on a draw that it rejected")
    if _excess(losses, approx, bound).max() > 0:
        message = (
            "The surrogate's bound does not hold on some draws that it rejected. None of those "
            "solved was in the tail, but others may be, and would bias the result. Widen the bound."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def accept_reject(
    draw: Draw, chance: Callable[[Array], Array], size: int, rate: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """Draw until `size` samples pass, each with probability chance(xi).

    `rate` is a guess of the acceptance rate, used to size the blocks. Returns the samples and
    an unbiased estimate of the true rate.
    """
    accepted: list[Array] = []
    missing = size
    drawn = 0
    last_success = 0
    while missing:
        xi = draw(min(BLOCK, ceil(1.1 * missing / rate) + drawn - last_success))
        passed = np.flatnonzero(rng.random(len(xi)) < chance(xi))[:missing]
        accepted.append(xi[passed])
        missing -= len(passed)
        if len(passed):
            last_success = drawn + int(passed[-1]) + 1
        drawn += len(xi)
        if drawn - last_success > PATIENCE:
            raise Stop(
                "stalled",
                f"The sampler accepted nothing in {PATIENCE:,} draws. Check that sample and "
                "surrogate describe the same distribution and loss at every call.",
            )
    # The last draw counted is a success by construction, so it is left out of the rate.
    return np.vstack(accepted), (size - 1) / (last_success - 1)
