"""One weighted sample at the optimum. The first three lessons are arithmetic on its arrays."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ..algorithms.importance import ImportanceSampler
from ..algorithms.sampling import Setup
from ..algorithms.screening import certified_region
from ..checks import Array, Mask
from ..problems.base import Problem, Surrogate
from ..problems.inputs import Independent
from ..risk import Tail
from ..solver.samples import SOBOL_INPUTS

TAIL_DRAWS = 1000  #: wanted in the tail, which gives a mean over it to about 3%
FEWEST_DRAWS = 2**13  #: for a smooth histogram
CHEAP_DRAWS = 2**17  #: if the surrogate is cheap: rare draws can dominate a variance
MOST_ENTRIES = 2**24  #: of all the draws together, to limit the memory
STRATUM = 0.005  #: the width of a stratum, as a share of the draws with a larger loss
HEAVIEST = 0.05  #: the largest share of the tail that one solved draw may stand for
WARM_UP, WARM_UP_SIZE = 4, 100  #: iterations, and their size, in which the surrogate adapts
WIDTHS = np.geomspace(1e-8, 1e2, 61)  #: values of eps, as shares of the range of the losses


@dataclass(frozen=True)
class TailSample:
    """Draws from rho, weighted to sum to 1. The largest losses have the smallest weights."""

    beta: float
    weights: Array
    losses: Array
    approx: Array  #: the surrogate's losses; without a surrogate, the true ones
    bound: Array
    squares: Array  #: the squared norm of each gradient
    widths: Array  #: some values of eps; the first is as good as no smoothing
    mean_squares: Array  #: the squared norm of the smoothed CVaR's gradient, for each of them

    def tail(self, eps: float) -> Tail:
        return Tail(self.losses, self.weights, 1 - self.beta, eps)

    def region(self, eps: float) -> Mask:
        """The draws that Algorithm 2 keeps: region (15)."""
        return certified_region(self.approx, self.bound, self.weights, 1 - self.beta, eps)[0]

    def kept(self, eps: float) -> float:
        """w, the probability of region (15)."""
        return float(self.weights[self.region(eps)].sum())

    def variance(self, eps: float, w: float = 1.0) -> float:
        """Of one gradient sample, drawn from a region of probability w that holds the tail."""
        factors = self.tail(eps).slopes / (1 - self.beta)
        mean_square = np.interp(np.log(eps), np.log(self.widths), self.mean_squares)
        return max(float(w * self.weights @ (factors**2 * self.squares) - mean_square), 0.0)

    def formula(self, w: float = 1.0) -> float:
        """Formula (11), or with w < 1 formula (17). They leave out the smoothing."""
        given_tail = self.tail(self.widths[0]).shares
        second_moment = w / (1 - self.beta) * given_tail @ self.squares
        return max(float(second_moment - self.mean_squares[0]), 0.0)


def tail_sample(setup: Setup, view: Problem, z: Array, screens: bool) -> TailSample:
    """Gradients are those of `view`. Without a usable surrogate every draw has to be solved."""
    problem, beta, budget = setup.problem, setup.beta, setup.budget
    wanted = max(TAIL_DRAWS / (1 - beta), CHEAP_DRAWS * problem.screening_pays(CHEAP_DRAWS))
    xi = _draws(problem, setup.rng, wanted if screens else 0)

    def solved(xi: Array) -> Array:
        budget.spend(solves=len(xi))
        return problem.losses(z, xi)

    surrogate = _adapted_surrogate(setup, z) if screens else None
    if surrogate:
        rows, weights = _strata(surrogate.predict(xi)[0], setup.rng)
        losses = solved(xi[rows])
    if not surrogate or not _resolves_tail(losses, weights, beta):
        losses = solved(xi[:FEWEST_DRAWS])
        rows, weights = _strata(losses, setup.rng)
        losses = losses[rows]
    budget.spend(solves=len(rows))
    gradients = view.gradients(z, xi[rows])
    good = np.isfinite(losses) & np.isfinite(gradients).all(axis=1)  # under on_failure="skip"
    xi, losses, gradients = xi[rows[good]], losses[good], gradients[good]
    weights = weights[good] / weights[good].sum()

    approx, bound = surrogate.predict(xi) if surrogate else (losses, np.zeros(len(xi)))
    widths = WIDTHS * (np.ptp(losses) or 1.0)
    means = np.array([Tail(losses, weights, 1 - beta, eps).shares for eps in widths]) @ gradients
    squares, mean_squares = view.inner(gradients, gradients), view.inner(means, means)
    return TailSample(beta, weights, losses, approx, bound, squares, widths, mean_squares)


def _draws(problem: Problem, rng: np.random.Generator, wanted: float) -> Array:
    """Sobol points if possible, so their number is a power of two."""
    from scipy.stats import qmc  # slow to load

    dimension = problem.sample(rng, 2).shape[1]
    size = 2 ** round(np.log2(max(min(wanted, MOST_ENTRIES / dimension), FEWEST_DRAWS)))
    if not isinstance(problem.inputs, Independent) or dimension > SOBOL_INPUTS:
        return problem.sample(rng, size)
    points = qmc.Sobol(dimension, seed=rng).random(size)
    return problem.inputs.from_unit(points + 2.0**-31)  # half their spacing, so that none is 0


def _adapted_surrogate(setup: Setup, z: Array) -> Surrogate:
    """The surrogate that Algorithm 2 would have after some iterations at z."""
    sampler = ImportanceSampler(setup)
    for _ in range(WARM_UP):
        sampler.estimate(z, WARM_UP_SIZE)
    assert sampler.feedback is not None
    return sampler.modeller(z, sampler.feedback, setup.budget)


def _strata(losses: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Sort the draws, cut them into strata that widen as the loss falls, and pick one of each."""
    order = np.argsort(-losses)
    count = ceil(np.log(len(order)) / STRATUM)
    edges = np.r_[0, np.unique(np.geomspace(1, len(order), count).round().astype(int))]
    return order[rng.integers(edges[:-1], edges[1:])], np.diff(edges) / len(order)


def _resolves_tail(losses: Array, weights: Array, beta: float) -> bool:
    """False if the surrogate sorted so badly that a wide stratum reaches into the tail."""
    order = np.argsort(-losses)
    in_tail = np.cumsum(weights[order]) - weights[order] < 1 - beta
    return bool(weights[order][in_tail].max() <= max(HEAVIEST * (1 - beta), weights.min()))
