"""The recipe: a loop around the paper's loop, which chooses its settings between short rounds."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from math import ceil

import numpy as np

from ...checks import Array
from ...problems.budget import Stop
from ...problems.curvature import TOO_FAR
from ..batch import Batch
from ..iteration import iterate
from ..options import Options
from ..sampling import Estimate, Sampler
from .assumptions import NO_CURVATURE
from .preconditioner import Preconditioned, Preconditioner
from .tail_loss import TailLoss
from .watch import Watch

ROUND = 4  #: iterations with the same settings: enough to see whether the steps reverse
TAIL = 16  #: samples in the tail of a batch, at least: enough to show its spread
FIRST_STEP = 0.5  #: stable while the true curvature is less than four times the estimate
REVERSING = -0.5  #: the cosine of successive steps is 1 - step * curvature: so this is too long
STRAIGHT = 0.6  #: and this is less than half of the best length
EPS_SHARE = 0.01  #: of CVaR - VaR: then smoothing hardly widens the tail
LEAST_EPS = 1e-6  #: of the loss's size, for a tail of equal losses: far above round-off
PROBES = 4  #: samples of the tail at which each step is tried before a whole batch is paid for
PATIENCE = 3  #: rounds over which progress is judged
PROGRESS = 0.1  #: a fall of the CVaR by this share of its size is more than noise
MOST_CUTS = 40  #: each divides a step by 4


class Recipe:
    """Chooses the preconditioner, the step and eps, and runs `iterate` with them."""

    def __init__(self, sampler: Sampler, watch: Watch, options: Options) -> None:
        self.sampler = sampler
        self.problem = sampler.problem
        self.watch = watch
        self.options = options
        self.step = FIRST_STEP
        self.preconditioner: Preconditioner | None = None
        self._cvars: list[float] = []
        self._searched = False

    def steps(self, z: Array) -> Iterator[tuple[Array, Estimate]]:
        """Yields what `iterate` yields, until the budget or `watch` stops it."""
        sampler, options, watch = self.sampler, self.options, self.watch
        with watch.paying():
            self._draw_pilot(z)
        while True:
            batch = sampler.batch
            watch.update(batch)
            self._stop_if_stuck(batch)
            self._choose_eps(batch)
            self.preconditioner = watch.curvature(sampler)
            view = sampler.problem = Preconditioned(self.problem, self.preconditioner)

            moves = []
            size = max(options.size, self._size_for_tail(batch))
            rounds = iterate(sampler, z, self.step, options.theta, size, options.max_growth)
            for proposed, estimate in islice(rounds, ROUND):
                batch = sampler.batch
                with watch.paying():
                    z = self._shortened(batch, proposed)
                moves.append(z - batch.z)
                yield z, estimate
                watch.test(batch, self.preconditioner)
                if z is not proposed:
                    break
            self._adapt_step(view, np.array(moves))

    def _draw_pilot(self, z: Array) -> None:
        """Estimates at the start, with ever more samples, until one has a tail."""
        sampler = self.sampler
        size = self.options.size
        losses = sampler.solve(z, self.problem.sample(sampler.rng, size), eager=False).losses
        typical = np.nanmax(np.abs(losses), initial=0) or 1.0
        sampler.eps = self.options.eps or LEAST_EPS * float(typical)
        for _ in range(2):  # Algorithm 2's first estimate has no surrogate yet
            sampler.estimate(z, size)
        while sampler.batch.count < TAIL / 2:
            sampler.estimate(z, self._size_for_tail(sampler.batch))

    def _size_for_tail(self, batch: Batch) -> int:
        return ceil(batch.size * max(1.0, max(TAIL, self.watch.samples) / max(batch.count, 1)))

    def _choose_eps(self, batch: Batch) -> None:
        if self.options.eps is None and self.sampler.beta:
            eps = max(EPS_SHARE * batch.spread, LEAST_EPS * batch.scale)
            self.sampler.eps = eps or self.sampler.eps

    def _shortened(self, batch: Batch, proposed: Array) -> Array:
        """The step, cut until the loss of the tail is finite and has not doubled."""
        probes = TailLoss(self.problem, batch, PROBES, self.sampler.budget)
        for _ in range(MOST_CUTS):
            with suppress(*TOO_FAR):
                if probes.rise(proposed) <= probes.scale:
                    break
            proposed = batch.z + (proposed - batch.z) / 4
        return proposed

    def _adapt_step(self, view: Preconditioned, moves: Array) -> None:
        lengths = view.inner(moves, moves)
        if len(moves) < 2 or not lengths[:-1].any():
            return
        cosine = view.inner(moves[1:], moves[:-1]).sum() / lengths[:-1].sum()
        if cosine < REVERSING:
            self.step /= 2
        elif cosine > STRAIGHT:
            self.step = min(2 * self.step, 1.0)

    def _stop_if_stuck(self, batch: Batch) -> None:
        """Look for a cause when the run makes no progress. Far off, many good losses are linear."""
        self._cvars.append(batch.cvar)
        if len(self._cvars) <= PATIENCE:
            return
        earlier, self._cvars = self._cvars[0], self._cvars[-1:]
        if earlier - batch.cvar > PROGRESS * batch.scale:
            return
        watch = self.watch
        if not self._searched or not watch.hessian.rank:
            watch.search_for_faults(batch)
            self._searched = True
        if watch.fault or not watch.hessian.rank:
            raise Stop("unsuitable", watch.fault or NO_CURVATURE)
