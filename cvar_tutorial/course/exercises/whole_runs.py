"""The checks of chapter 14 that run a whole algorithm of the reader's."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from inspect import unwrap
from typing import Any

import numpy as np

from ...checks import Array
from .. import numpy_algorithms as ours
from ..examples.dense_model import Model
from ..examples.fin import fin
from ..examples.validation import ValidationSample
from .checking import Answer, numbers, require

FIN = fin(6)
STEP = 2.0  #: a good step for the fin
REFERENCE_SIZE = 20_000  #: its sampling error is far below the margins of these checks
CRUDE_COST = 7  #: the solves that the crude basis claims, to see whether the reader counts them
MARGIN = 0.15  #: on a mean rank: five standard errors, for a hundred draws


@contextmanager
def swapped(function: Answer, **parts: Answer) -> Iterator[None]:
    """For a while, give other meanings to names that a function calls."""
    names = getattr(unwrap(function), "__globals__", {})
    own = {name: names[name] for name in parts if name in names}
    names.update({name: parts[name] for name in own})
    try:
        yield
    finally:
        names.update(own)


@cache
def _validation(beta: float) -> ValidationSample:
    return ValidationSample(FIN, beta, REFERENCE_SIZE)


def recording(draws: list[Array]) -> Model:
    """The fin, with a sampler that appends what it draws to `draws`."""

    def sample(rng: np.random.Generator, size: int) -> Array:
        draws.append(FIN.sample(rng, size))
        return draws[-1].copy()

    return replace(FIN, sample=sample)


def optimises(algorithm: Answer, beta: float, budget: int, allowed: float) -> None:
    """One of three runs must end with a CVaR less than the fraction `allowed` above the least."""
    excesses = []
    for seed in range(3):
        draws: list[Array] = []
        history = algorithm(recording(draws), beta, STEP, budget, np.random.default_rng(seed))
        solves, controls = zip(*history, strict=True)
        costs = np.diff(solves, prepend=0)
        require(costs > 0, "The history's count of solves should be a running total.")
        require(
            budget / 4 <= solves[-1] <= 5 * budget,
            f"With a budget of {budget} solves, the run ended at {solves[-1]}.",
        )
        require(sum(map(len, draws)) >= solves[-1] / 3, "Draw fresh samples at every iteration.")
        require(costs.max() > 100, "The batch never grew. Apply the norm test; grow any pool too.")
        excesses.append(_validation(beta).excess(numbers(controls[-1], (3,), "A control")))
        if excesses[-1] < allowed:
            break
    require(
        min(excesses) < allowed,
        f"On the fin at beta = {beta}, the best of three runs ends {min(excesses):.1%} above the "
        f"least CVaR. A right one ends within {allowed:.1%}. Check the sign of the step, and the "
        "draws, w and beta that go to `estimate`, and that M grows only by the norm test.",
    )


@dataclass(frozen=True)
class _Batch:
    """A screened batch, compared with a large sample from rho."""

    w: float  #: the likelihood ratio that the reader gave it
    certified: float  #: the probability of the certified region
    exceedance: Array  #: for each draw, the probability of a larger upper bound f_r + e


@cache
def _crude_basis() -> Array:
    xi = FIN.sample(np.random.default_rng(2), 20)
    _, snapshots = ours.solve(FIN, np.ones(3), xi)
    return np.linalg.svd(snapshots.T)[0][:, :3]


def _compare(z: Array, xi: Array, w: float, beta: float) -> _Batch:
    reference = FIN.sample(np.random.default_rng(3), REFERENCE_SIZE)
    approx, bound, _ = ours.certify(FIN, z, _crude_basis(), reference)
    upper = np.sort(approx + bound)
    certified = np.mean(upper >= np.quantile(approx - bound, beta))
    approx, bound, _ = ours.certify(FIN, z, _crude_basis(), xi)
    exceedance = 1 - np.searchsorted(upper, approx + bound) / REFERENCE_SIZE
    return _Batch(w, float(certified), exceedance)


def samples_the_biasing_density(algorithm: Answer) -> None:
    """Each batch must follow rho on a region that holds the certified one, with probability w.

    How the draws were found does not matter. With a good basis a wrong w or a biased batch is hard
    to see, so the algorithm gets a crude one.
    """
    costs: list[int] = []
    batches: list[_Batch] = []
    has_basis = False

    def new_basis(*_: Any, **__: Any) -> tuple[Array, int]:
        nonlocal has_basis
        has_basis = True
        costs.append(CRUDE_COST)
        return _crude_basis().copy(), CRUDE_COST

    own_estimate = ours.estimate

    def estimate(model: Model, z: Array, xi: Array, w: float, beta: float, eps: float) -> Any:
        if has_basis:
            batches.append(_compare(z, xi, w, beta))
        result = own_estimate(model, z, xi, w, beta, eps)
        costs.append(result[2])
        return result

    with swapped(algorithm, new_basis=new_basis, estimate=estimate, certify=ours.certify):
        history = algorithm(FIN, 0.99, STEP, 600, np.random.default_rng(0))
    require(
        len(batches) > 0,
        "I saw no screened batch. Call `new_basis` and `estimate` by those names.",
    )
    _require_right_batches(batches)
    require(
        np.isin([solves for solves, _ in history], np.cumsum(costs)),
        f"The run took {sum(costs)} solves, not {history[-1][0]}. Count the greedy solves too.",
    )


def _require_right_batches(batches: list[_Batch]) -> None:
    """If a batch follows rho on a region of probability p, exceedance / p is uniform on (0, 1)."""
    w = np.mean([batch.w for batch in batches])
    certified = np.mean([batch.certified for batch in batches])
    rank_by_w = np.concatenate([batch.exceedance / batch.w for batch in batches]).mean()
    rank_by_region = np.concatenate([b.exceedance / b.certified for b in batches]).mean()
    facts = f"The certified region has probability {certified:.2g}, and your w is {w:.2g}."

    if abs(rank_by_region - 0.5) < MARGIN:
        require(
            abs(w / certified - 1) < MARGIN or abs(rank_by_w - 0.5) < MARGIN / 3,
            f"Your draws are right, but their likelihood ratio is not. {facts} Use the accepted "
            "share of all the draws that you screened.",
        )
    require(
        w > (1 - MARGIN) * certified,
        f"{facts} Your region is too small, so it can lose a part of the tail. Screen with the "
        "error bounds, by (15).",
    )
    require(
        abs(rank_by_w - 0.5) < MARGIN,
        "Your batches are a biased part of the accepted draws. Take the first M, as drawn.",
    )
    require(w < (1 + certified) / 2, f"{facts} Reject the draws outside that region.")
