"""What a sample says about one control: its objective, and how far that can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..checks import Array
from ..risk import ROUNDOFF, threshold
from .constants import CONFIDENCE, REPLICATES
from .measure import RiskMeasure
from .samples import Sample
from .screen import Losses

SKEW_FACTOR = 4  #: With this factor, intervals hold for lognormal and rare losses.
LEAST_EFFECTIVE = 1.5  #: One excess alone says nothing about how large the next may be.
TRUSTED_DRAWS = 4000  #: So many draws miss an event of probability 1/1000 once in 50 times.
TRUSTED_TAIL = 150  #: With fewer tail draws, the estimate of the noise is itself too noisy.
TRUSTED_EFFECTIVE = 20  #: With fewer effective excesses, a few rare losses make up the tail.
REPEATED_DRAWS_FACTOR = 64  #: Repeated draws cost no solves, and a kink hides their noise.
UNSEEN_FACTOR = 3  #: An event that N draws did not show has a probability below 3 / N.
HEAVY_INDEX = 0.8  #: A tail with a Hill index of 1 has no mean, and this leaves a margin.
HILL_SHARE = 0.1  #: The Hill index describes the far tail, so only this share of it is used.
HILL_COUNTS = (15, 100)  #: Fewer losses make the Hill index unsteady, and more are not needed.


@dataclass(frozen=True)
class Estimate:
    value: float
    threshold: float  #: VaR
    scatter: float  #: half the width of a t interval from the replicates
    one_draw: float = 0.0  #: the most that a single draw adds to the value
    effective: float = np.inf  #: (sum x)^2 / sum x^2, the effective number of excesses x
    unseen: float = 0.0  #: what outcomes that were never drawn may add, if the input is discrete
    heavy: bool = False  #: the tail falls so slowly that its mean may not exist

    @property
    def error(self) -> float:
        """The replicates of Sobol points can all hold equally many rare draws, and not scatter."""
        return self.scatter + self.one_draw

    @property
    def skew(self) -> float:
        """A sample with few large losses understates both the value and its error."""
        if self.effective < LEAST_EFFECTIVE:
            return self.unseen
        return SKEW_FACTOR * self.error / np.sqrt(self.effective)

    def interval(self, optimism: float = 0.0) -> tuple[float, float]:
        """`optimism` is how much better the control may look on this sample than it is."""
        return self.value - self.error, float(self.value + self.error + self.skew + optimism)


UNKNOWN = Estimate(np.nan, np.nan, np.inf)


def estimate(losses: Losses, sample: Sample, measure: RiskMeasure, l1: float) -> Estimate:
    """By batch means: `scatter` is Student's t times the standard error of the replicates."""
    rows = np.flatnonzero(losses.solved & ~losses.failed)
    values, weights = losses.values[rows], losses.weights(sample)[rows]
    value = losses.value(sample, measure) + l1
    value_at_risk = threshold(values, weights, measure.tail + ROUNDOFF * (2 - measure.beta), 0) + l1
    roundoff = ROUNDOFF * abs(value)
    if sample.exact:
        return Estimate(value, value_at_risk, roundoff)

    t = measure.threshold(values, weights)
    middle = threshold(values, weights, 1 / 2, 0) if measure.mean_weight else 0.0
    gains = measure.excess_weight * measure.excess(values, t)
    gains += measure.mean_weight * (values - middle)
    felt = gains != 0
    parts = REPLICATES * sample.replicates(rows[felt]) @ (weights * gains)[felt]
    quantile = stdtrit(REPLICATES - 1, (1 + CONFIDENCE) / 2)
    scatter = float(quantile * parts.std(ddof=1) / np.sqrt(REPLICATES)) + roundoff

    repeats, sizes = sample.repeats()[rows], np.abs(gains)
    effective = 0.0
    if sizes.any():
        relative = sizes / sizes.max()
        effective = float((repeats @ relative) ** 2 / (repeats @ relative**2))
    unseen = np.inf
    if sample.novelty < measure.tail:
        span = np.ptp(values) or abs(value)
        unseen = float(UNSEEN_FACTOR * sample.novelty * span / measure.tail)
    heavy = not sample.bounded and _is_heavy(values[values > t] - t, repeats[values > t])
    one_draw = float(sizes.max()) / sample.size
    return Estimate(value, value_at_risk, scatter, one_draw, effective, unseen, heavy)


def _is_heavy(excesses: Array, repeats: Array) -> bool:
    """Hill's (1975) tail index is the mean of log(x_i / x_k) over the k largest excesses."""
    count = int(np.clip(HILL_SHARE * repeats.sum(), *HILL_COUNTS))
    largest = np.argsort(excesses)[-count:]
    top = np.repeat(excesses[largest], np.minimum(repeats[largest], count).astype(int))[-count:]
    return len(top) > 0 and bool(np.log(top / top[0]).mean() > HEAVY_INDEX)


def least_trusted_size(measure: RiskMeasure) -> int:
    return int(max(TRUSTED_DRAWS, TRUSTED_TAIL / measure.tail))


def distrust(found: Estimate, sample: Sample, measure: RiskMeasure, tolerance: float) -> str:
    """Why the sample cannot support a claim to this tolerance; empty if it can."""
    if sample.exact:
        return ""
    least = least_trusted_size(measure)
    mostly_repeats = 2 * len(sample) < min(sample.size, 2 * least)
    if mostly_repeats and found.error > tolerance:
        least *= REPEATED_DRAWS_FACTOR
    if sample.size < least:
        return "The sample is still too small to be trusted."
    if found.unseen <= tolerance:
        return ""
    if not found.effective:
        return "The worst losses are all equal, so a rarer, larger one may be missing."
    if found.effective < TRUSTED_EFFECTIVE or found.heavy:
        return "A few rare losses make up much of the tail, so the risk may be far higher."
    return ""
