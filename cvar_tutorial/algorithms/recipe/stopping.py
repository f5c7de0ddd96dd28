"""The stopping test: an estimate of the gap between the CVaR and the least CVaR."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ..batch import Batch
from .preconditioner import Preconditioned, Preconditioner

WINDOWS = (2, 4, 8, 16, 32)  #: the numbers of last iterations that are tried
LEAST_TAIL = 10  #: with fewer samples in its tail, a batch estimates too mild a risk
NOISE_MARGIN = 2  #: noise leaves half of its variance as a gap; this allows four times as much
HESSIAN_MARGIN = 2  #: the measured H may be this many times too large


@dataclass(frozen=True)
class Gap:
    """A control, the estimate of its CVaR, and of how far that lies above the least."""

    z: Array
    cvar: float
    gap: float
    count: float  #: samples of the tail behind these estimates

    @property
    def relative(self) -> float:
        """As a fraction of the least CVaR, for the least favourable value that it can have."""
        size = abs(self.cvar) - (self.gap if self.cvar > 0 else 0)
        return self.gap / size if size > 0 else (np.inf if self.gap else 0.0)


class StoppingTest:
    """Bounds the gap of the mean m of the last controls z_k, from their gradients g_k.

    The CVaR is at least the mean loss of any fixed tail, so it lies above the quadratic model
    J(z_k) + g_k (z - z_k) + |z - z_k|_H^2 / 2. The mean of these models, with g the mean of the
    g_k, gives

        J(m) - min J  <=  mean of g_k (z_k - m)  +  max over d of (-g d - |d|_H^2 / 2),

    where m + d is admissible. Without constraints the last term is g' H^-1 g / 2. To this we add
    terms for the noise of the gradients and for the smoothing.
    """

    def __init__(self) -> None:
        self._rows: deque[tuple[Array, Array, Array]] = deque(maxlen=WINDOWS[-1])

    def add(self, batch: Batch, curvature: Preconditioner) -> None:
        """Noise is measured in the inverse of `curvature`, that of the CVaR itself."""
        if batch.count < LEAST_TAIL:
            self._rows.clear()
            return
        deviations = batch.derivatives - batch.gradient
        variance = batch.shares**2 @ np.sum(curvature.solve(deviations) * deviations, axis=1)
        numbers = np.array([batch.count, batch.cvar, batch.smoothing_error, abs(variance)])
        self._rows.append((batch.z, batch.gradient, numbers))

    def gap(self, view: Preconditioned, count: float) -> Gap | None:
        """The least estimate from a window with `count` samples of the tail, or else from any.

        The inner product of `view` is that of H.
        """
        gaps = [self._gap(view, length) for length in WINDOWS if length <= len(self._rows)]
        large = [gap for gap in gaps if gap.count >= count]
        return min(large or gaps, key=lambda gap: gap.gap, default=None)

    def _gap(self, view: Preconditioned, length: int) -> Gap:
        controls, gradients, numbers = map(np.array, zip(*list(self._rows)[-length:], strict=True))
        counts, cvars, smoothing_errors, variances = numbers.T
        weights = counts / counts.sum()
        mean = np.clip(weights @ controls, controls.min(axis=0), controls.max(axis=0))
        gradient = weights @ gradients
        swing = weights @ np.sum(gradients * (controls - mean), axis=1)
        lowest = view.nearest(mean - view.preconditioner.solve(gradient))
        if lowest is None:
            return Gap(mean, float(weights @ cvars), np.inf, float(counts.sum()))
        d = lowest - mean
        bend = view.inner(d, d) / 2
        descent = max(-gradient @ d - bend, bend)  # only round-off in d makes the second larger
        noise = NOISE_MARGIN * weights**2 @ variances
        gap = max(swing, 0) + HESSIAN_MARGIN * descent + noise + weights @ smoothing_errors
        return Gap(mean, float(weights @ cvars), float(gap), float(counts.sum()))
