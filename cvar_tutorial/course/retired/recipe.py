"""Release 1.2's recipe for a dense `Model`. `minimize_cvar` has the present one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ... import checks
from ...checks import Array
from ...risk import cvar, value_at_risk
from ..examples.dense_model import Model
from ..numpy_algorithms import History, solve
from .preconditioned import has_stalled

MIN_PILOT = 200  #: enough draws for the medians, and for a rough CVaR
PILOT_TAIL = 10  #: the least number of pilot draws in the tail
FIRST_STEP = 1 / 3  #: stable if the true curvature is less than six times H
ROUGH = 0.01  #: the relative accuracy of the first run, which only has to come near the optimum
SAFETY = 5  #: a final run aims this many times below the tolerance: its gap is only an estimate


@dataclass(frozen=True)
class Outcome:
    """The control, whether it passed the stopping test, and what the recipe used."""

    z: Array
    converged: bool
    solves: int
    step: float


def draw_pilot(model: Model, beta: float, rng: np.random.Generator) -> Array:
    """A sample that is large enough to have a tail."""
    return model.sample(rng, max(MIN_PILOT, round(PILOT_TAIL / (1 - beta))))


def rescaled(model: Model, pilot: Array) -> Model:
    """The same problem, with terms scaled so that the median of each coefficient is 1."""
    medians = np.median(model.coefficients(pilot), axis=0)
    return replace(
        model,
        terms=medians[:, None, None] * model.terms,
        coefficients=lambda xi: model.coefficients(xi) / medians,
    )


def tail_count(size: int, beta: float) -> int:
    """How many draws of a sample form its tail."""
    return max(1, round((1 - beta) * size))


def tail_hessian(model: Model, pilot: Array, losses: Array, beta: float) -> Array:
    """The preconditioner H: the mean Hessian of the pilot draws with the largest losses."""
    tail = np.argsort(losses)[-tail_count(len(pilot), beta) :]
    return np.mean([model.hessian(A) for A in model.matrices(pilot[tail])], axis=0)


def smoothing_width(losses: Array, beta: float) -> float:
    """One hundredth of CVaR - VaR. The lower limit is for a tail whose losses are all equal."""
    risk = cvar(losses, beta)
    return max((risk - value_at_risk(losses, beta)) / 100, 1e-6 * risk)


def minimise(
    algorithm: Callable[..., History],
    model: Model,
    beta: float,
    budget: int,
    rng: np.random.Generator,
    tolerance: float = 0.01,
) -> Outcome:
    """Run Algorithm 1 or 2 until the CVaR is within about `tolerance`, a fraction, of the least."""
    beta = checks.level(beta)
    tolerance = checks.positive("tolerance", tolerance)
    pilot = draw_pilot(model, beta, rng)
    model = rescaled(model, pilot)
    z = model.optimum(model.typical_matrix(pilot))
    losses, _ = solve(model, z, pilot)
    H = tail_hessian(model, pilot, losses, beta)
    solves = 2 + len(z) + len(pilot) + len(z) * tail_count(len(pilot), beta)

    step = FIRST_STEP
    rough = True
    while solves < budget:
        risk = cvar(losses, beta)
        eps = smoothing_width(losses, beta)
        accuracy = (ROUGH if rough else tolerance / SAFETY) * risk
        remaining = budget - solves
        history = algorithm(
            model, beta, step, remaining, rng, start=z, H=H, eps=eps, accuracy=accuracy
        )
        cost, new_z = history[-1]
        new_losses, _ = solve(model, new_z, pilot)
        new_risk = cvar(new_losses, beta)
        solves += cost + len(pilot)

        if cost >= remaining:
            return Outcome(new_z if new_risk < risk else z, False, solves, step)
        if has_stalled(history, H, step) or new_risk > 2 * risk:
            step /= 3
            continue
        z, losses = new_z, new_losses
        if not rough and new_risk > risk / 2:
            return Outcome(z, True, solves, step)
        rough = False
    return Outcome(z, False, solves, step)
