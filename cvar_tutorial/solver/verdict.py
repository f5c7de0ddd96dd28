"""What a sample says about one control: its objective, and how far that can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..checks import Array
from .draws import REPLICATES, Draws
from .objective import Risk


@dataclass(frozen=True)
class Verdict:
    z: Array
    value: float = np.nan
    threshold: float = np.nan
    size: int = 0  #: of the sample
    error: float = np.inf  #: half the width of a 95% interval, were the value normal and unbiased
    effective: float = 0.0  #: the number of equal excesses that would scatter as the real ones do
    heavy: bool = False  #: the tail falls so slowly that its mean may not exist
    gap: float = np.inf
    optimism: float = np.inf  #: how much z may flatter the sample that it was fitted to
    checked: float = 1.0  #: the share of the draws outside the working set that were looked at

    @property
    def skew(self) -> float:
        """A sample with few large losses underrates value and error. One alone sets no limit."""
        return 4 * self.error / self.effective**0.5 if self.effective >= 1.5 else np.inf

    @property
    def interval(self) -> tuple[float, float]:
        if not self.size:
            return -np.inf, np.inf
        return self.value - self.error, float(self.value + self.error + self.skew + self.optimism)


def measure(z: Array, draws: Draws, rows: Array, losses: Array, risk: Risk, eps: float) -> Verdict:
    """From the losses of `rows`, which hold the tail of the whole sample."""
    t = risk.threshold(losses, eps)
    terms = risk.terms(losses, t, eps)
    value = float((1 - risk.mean_weight) * t + terms.sum())
    error, effective, heavy = 1e-12 * abs(value), np.inf, False
    if not draws.table:
        parts = np.bincount(draws.replicate(rows), terms, REPLICATES)
        error += float(stdtrit(REPLICATES - 1, 0.975) * parts.std(ddof=1) * REPLICATES**0.5)
        sizes = np.abs(terms - risk.mean_weight * risk.weights * np.median(losses))
        effective = 1 / np.sum((sizes / sizes.sum()) ** 2) if sizes.any() else 0.0
    if not (draws.table or draws.bounded):
        excess = np.sort(losses[losses > t] - t)
        top = excess[-int(np.clip(len(excess) / 10, 15, 100)) :]
        heavy = len(top) > 0 and np.log(top / top[0]).mean() > 0.8  # Hill's index: 1 has no mean
    return Verdict(z, value, t, len(draws), error, effective, bool(heavy))
