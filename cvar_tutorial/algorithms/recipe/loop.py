"""The recipe: a loop around the paper's loop, which chooses its settings between short rounds."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from math import ceil

import numpy as np

from ...checks import Array
from ...problems.budget import Stop
from ...problems.curvature import TOO_FAR
from ..batch import SIGMAS, Batch
from ..iteration import iterate
from ..options import Options
from ..sampling import Estimate, Sampler
from .assumptions import NO_CURVATURE, WRONG_GRADIENT
from .preconditioner import Preconditioned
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
LEAST_RISE = 1e-3  #: of the loss's size: a smaller rise does no harm
SAFE_STEP = 0.01  #: a step that should gain less than this share of the CVaR needs no test
SURPRISE = 0.2  #: a rare sample that raises the CVaR by this share may move the optimum too
MOST_SECANTS = 20  #: rejected steps whose curvature is remembered
FORGETTING = 0.7  #: each good round halves that curvature
PATIENCE = 3  #: rounds over which progress is judged
LONG_PATIENCE = 8  #: the same if only some directions are flat, since bounds may close them
SEARCH_ROUNDS = (0, 2, 8, 26)  #: ever rarer, since a search for faults costs some hundred solves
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
        self.trusted: Array | None = None  #: the last control, unless a long step is not yet tested
        self._cvars: list[float] = []  # at the start of each round
        self._secants = np.empty((0, len(self.problem.z0)))  # curvature from rejected steps

    def steps(self, z: Array) -> Iterator[tuple[Array, Estimate]]:
        """Yields what `iterate` yields, until the budget or `watch` stops it."""
        sampler, options, watch = self.sampler, self.options, self.watch
        with watch.paying():
            self._draw_pilot(z)
        batch = sampler.batch  # the latest that was not rejected
        while True:
            self._choose_eps(batch)
            preconditioner = watch.update(batch, sampler.eps).plus(self._secants)
            self._stop_if_unsuitable(batch)
            view = sampler.problem = Preconditioned(self.problem, preconditioner)

            moves = []
            size = max(options.size, self._size_for_tail(batch))
            rounds = iterate(sampler, z, self.step, options.theta, size, options.max_growth)
            for proposed, estimate in islice(rounds, ROUND):
                if not sampler.batch.mass:  # every sample failed or missed the tail: try again
                    break
                if self._was_bad(batch, sampler.batch):
                    z = self._go_back(batch, sampler.batch)
                    yield z, estimate
                    watch.gaps.append(None)
                    break
                batch = sampler.batch
                with watch.paying():
                    z = self._shortened(batch, proposed)
                moves.append(z - batch.z)
                is_short = -batch.gradient @ moves[-1] <= SAFE_STEP * batch.scale
                self.trusted = z if is_short else batch.z
                yield z, estimate
                watch.test(batch, preconditioner)
                if z is not proposed:
                    break
            else:
                self._adapt_step(view, np.array(moves))
                self._secants = self._secants * FORGETTING

    def _was_bad(self, old: Batch, new: Batch) -> bool:
        """Whether the last step raised the CVaR. Noise or a rare sample can raise its estimate."""
        rise = new.cvar - old.cvar
        if rise <= SIGMAS * np.hypot(old.error, new.error) + LEAST_RISE * old.scale:
            return False
        with self.watch.paying(), suppress(*TOO_FAR):
            tail = TailLoss(self.problem, new, TAIL, self.sampler.budget)
            if tail.rise(old.z) < -rise / 2:
                return True
        if rise > SURPRISE * old.scale:
            self.watch.expect_rare_losses()
        return False

    def _go_back(self, old: Batch, new: Batch) -> Array:
        """Other samples took over the tail. Add the curvature that the step has shown."""
        change = new.gradient - old.gradient
        bend = change @ (new.z - old.z)
        if bend > (new.cvar - old.cvar) / 2:
            self._secants = np.vstack([change / np.sqrt(bend), self._secants])[:MOST_SECANTS]
        else:  # noise, or a fault of the loss
            self.step /= 2
        self.trusted = old.z
        return old.z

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
        wanted = max(TAIL, self.watch.curvature.samples)
        return ceil(batch.size * max(1.0, wanted / max(batch.count, 1)))

    def _choose_eps(self, batch: Batch) -> None:
        if self.options.eps is None and self.sampler.beta:
            eps = max(EPS_SHARE * batch.spread, LEAST_EPS * batch.scale)
            self.sampler.eps = eps or self.sampler.eps

    def _shortened(self, batch: Batch, proposed: Array) -> Array:
        """The step, cut until the loss of the tail is finite and has hardly risen.

        One rare sample can cause a whole step, so the one that contributes most is tried too.
        """
        pulls = batch.shares * (batch.derivatives @ (batch.z - proposed))
        probes = TailLoss(self.problem, batch, PROBES, self.sampler.budget, int(pulls.argmax()))
        for _ in range(MOST_CUTS):
            with suppress(*TOO_FAR):
                if probes.rise(proposed) <= max(batch.spread, PROGRESS * probes.scale):
                    break
            proposed = batch.z + (proposed - batch.z) / 4
        return proposed

    def _adapt_step(self, view: Preconditioned, moves: Array) -> None:
        lengths = view.inner(moves, moves)
        if not lengths[:-1].any():
            return
        cosine = view.inner(moves[1:], moves[:-1]).sum() / lengths[:-1].sum()
        if cosine < REVERSING:
            self.step /= 2
        elif cosine > STRAIGHT:
            self.step = min(2 * self.step, 1.0)

    def _stop_if_unsuitable(self, batch: Batch) -> None:
        """A run with a fault goes on while it makes progress: far off, many losses are linear."""
        watch = self.watch
        if len(self._cvars) in SEARCH_ROUNDS:
            watch.search_for_faults(batch)
        self._cvars.append(batch.cvar)

        def is_stuck(rounds: int) -> bool:
            earlier = self._cvars[-rounds - 1 : -rounds]
            return bool(earlier) and earlier[0] - batch.cvar <= PROGRESS * batch.scale

        if watch.fault == WRONG_GRADIENT or (watch.fault and is_stuck(PATIENCE)):
            raise Stop("unsuitable", watch.fault)
        if not watch.hessian.rank and is_stuck(PATIENCE):
            raise Stop("unsuitable", NO_CURVATURE)
        gap = watch.last_gap
        is_unbounded = not watch.hessian.complete and gap and gap.relative > 1
        if watch.tol and is_unbounded and is_stuck(LONG_PATIENCE):
            raise Stop("unsuitable", NO_CURVATURE)
