"""The checks of chapter 14. Each puts a part to work on two models and tests what must hold."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from inspect import unwrap
from typing import Any

import numpy as np

from ...checks import Array
from ...risk import smooth_plus, smoothed_cvar
from .. import numpy_algorithms as ours
from ..examples.dense_model import Model
from ..examples.fin import fin
from ..examples.rod import rod
from ..examples.validation import ValidationSample
from .checking import Answer, Behaviour, Exercise, numbers, require

_ROD, _FIN = rod(16), fin(6)
_TERMS = np.random.default_rng(0).standard_normal((40, 3)) * [2, 1, 1]
_EARLIER = " If it calls an earlier part that has not passed its check, use ours for that part."


def _cases(size: int = 7) -> Iterator[tuple[Model, Array, Array]]:
    rng = np.random.default_rng(0)
    for model, scale in [(_ROD, 4), (_ROD, -4), (_FIN, 1)]:
        xi = model.sample(rng, size)
        xi[0] = 0  # on the rod, this is where the bound is tightest
        yield model, scale * (1 + rng.random(len(model.E))), xi


def _times_matrix(model: Model, xi: Array, states: Array) -> Array:
    return np.einsum("ji,iab,jb->ja", model.coefficients(xi), model.terms, states)


def _squares(rows: Array, matrix: Array) -> Array:
    return np.einsum("...a,ab,...b", rows, matrix, rows)


def _require_losses(losses: Any, model: Model, z: Array, states: Array) -> None:
    expected = (_squares(states - model.target, model.C) + model.nu * _squares(z, model.E)) / 2
    require(
        np.isclose(numbers(losses, expected.shape, "The losses"), expected),
        "The states are right, but not their losses. Mind the target, C, E, nu and the halves.",
    )


def _solves_the_equation(solve: Answer) -> None:
    for model, z, xi in _cases():
        losses, states = solve(model, z, xi)
        states = numbers(states, (len(xi), len(model.b)), "The states")
        balance = np.isclose(_times_matrix(model, xi, states), model.b + model.B @ z)
        require(balance, "Your states do not satisfy A y = b + B z.")
        _require_losses(losses, model, z, states)


def _passes_a_taylor_test(gradients: Answer) -> None:
    for model, z, xi in _cases():
        losses, states = ours.solve(model, z, xi)
        found = numbers(gradients(model, z, xi, states), (len(xi), len(z)))
        v = np.random.default_rng(1).standard_normal(len(z))
        far, near = (ours.solve(model, z + h * v, xi)[0] - losses for h in (1e-2, 1e-3))

        def fall(rates: Array, far: Array = far, near: Array = near) -> float:
            return np.abs(far - 1e-2 * rates).sum() / np.abs(near - 1e-3 * rates).sum()

        require(abs(fall(found @ v) - 100) > 1, "Those are partial derivatives. Solve with E.")
        require(
            abs(fall(found @ model.E @ v) - 100) < 1,
            f"The Taylor test's remainder falls {fall(found @ model.E @ v):.0f}-fold, not 100-fold."
            " Is the target in the adjoint's load, has Bᵀλ been multiplied by E⁻¹, and is nu z "
            "added?",
        )


def _finds_the_largest_root(threshold: Answer) -> None:
    few, many = np.array([1.0, 2, 3, 10]), np.random.default_rng(0).lognormal(size=200)
    cases = [(many, 1.0, 0.2), (1e4 * many, 0.3, 1.0), (few, 0.08, 0.5), (np.ones(10), 1.0, 1e-4)]
    for losses, w, eps in [*cases, (few, 0.2, 0.5), (few, 0.05, 0.5)]:
        t = numbers(threshold(losses, w, 0.95, eps), ())
        here, beyond = (w * smooth_plus(losses - s, eps, 1).mean() for s in (t, t + eps / 100))
        case = f"For {len(losses)} losses, w = {w:g} and beta = 0.95,"
        require(abs(here - 0.05) < 1e-6, f"{case} the left side is {here:.6g} at your t, not 0.05.")
        require(
            beyond < 0.05 - 1e-9,
            f"{case} t = {t:.4g} is a root, but not the largest. Allow for round-off in 1 − beta.",
        )


def _keeps_the_pool_identity(estimate: Answer) -> None:
    for model, z, pool in _cases(60):
        losses, states = ours.solve(model, z, pool)
        v, eps = np.random.default_rng(1).standard_normal(len(z)), 0.01 * losses.std()
        moved = (ours.solve(model, z + h * v, pool)[0] for h in (-1e-5, 1e-5))
        rate = np.diff([smoothed_cvar(f, 0.9, eps) for f in moved])[0] / 2e-5
        at_risk = np.sum(ours.screen(losses, 0 * losses, 0.9, eps)[0])
        complaints = {
            60: "With w = 1, the mean of your terms is not the gradient of the smoothed CVaR.",
            30: "The pool identity fails: the worse half with w = 0.5 must give the same mean as "
            "the whole pool. Both the threshold and the terms need w.",
        }
        for size, complaint in complaints.items():
            rows = np.sort(np.argsort(-losses)[:size])
            terms, kept, solves = estimate(model, z, pool[rows], size / 60, 0.9, eps)
            terms = numbers(terms, (size, len(z)), "The terms, zeros included,")
            require(np.isclose(terms.mean(axis=0) @ model.E @ v, rate, rtol=1e-4), complaint)
            kept = numbers(kept, states[rows].shape, "The states")
            require(np.isclose(kept, states[rows]), "Return the state of every sample.")
            require(
                solves == size + at_risk,
                f"Count {size} states and {at_risk} adjoints, one where g′ > 0; not {solves}.",
            )


def _is_a_galerkin_projection(reduced: Answer) -> None:
    for model, z, xi in _cases():
        for basis in _bases(model, z, (3, 1, 0)):
            approx, c = reduced(model, z, basis, xi)
            states = numbers(c, (len(xi), basis.shape[1]), "The coordinates") @ basis.T
            residuals = model.b + model.B @ z - _times_matrix(model, xi, states)
            require(
                np.abs(residuals @ basis) < 1e-8, "The residual is not orthogonal to the basis."
            )
            _require_losses(approx, model, z, states)


def _bases(model: Model, z: Array, sizes: tuple[int, ...]) -> list[Array]:
    snapshots = ours.solve(model, z, model.sample(np.random.default_rng(2), 20))[1]
    return [np.linalg.svd(snapshots.T)[0][:, :size] for size in sizes]


def _holds_and_is_not_vacuous(certify: Answer) -> None:
    for model, z, xi in _cases(50):
        losses, states = ours.solve(model, z, xi)
        for basis in _bases(model, z, (3, 1, 5, 0, 7)):
            approx, bound, delta = (numbers(a, (50,), "Each") for a in certify(model, z, basis, xi))
            right, c = ours.reduced(model, z, basis, xi)
            case = f"With {basis.shape[1]} basis functions,"
            require(np.isclose(approx, right), "The first result should be the reduced losses.")
            require(
                np.sqrt(_squares(states - c @ basis.T, model.C)) <= delta + 1e-9,
                f"{case} Δ does not hold. Mind the dual norm, the least coefficient and γ.",
            )
            require(
                np.abs(losses - approx) <= bound + 1e-9,
                f"{case} e does not hold. It needs the distance to the target, and Δ²/2.",
            )
            _, fair_bound, fair_delta = ours.certify(model, z, basis, xi)
            for name, found, fair, advice in [
                ("Δ", delta, fair_delta, "Is that the dual norm, with K⁻¹ in it, and times γ?"),
                ("e", bound, fair_bound, "Measure the distance to the target with C."),
            ]:
                require(
                    np.median(found) <= 4 * np.median(fair) + 1e-5,
                    f"{case} {name} holds but is too wide to be of use: typically "
                    f"{np.median(found):.2g}, where {np.median(fair):.2g} can be proved. {advice}",
                )


def _meets_the_tolerance_thriftily(new_basis: Answer) -> None:
    for model, z, training in _cases(40):
        fresh = ours.solve(model, z, training)[1]
        for snapshots in (fresh[:2], 0 * fresh, fresh):
            basis, solves = new_basis(model, z, snapshots, training, 1e-3)
            basis = numbers(basis, (len(model.b), np.shape(basis)[-1]), "The basis")
            size = basis.shape[1]
            require(np.linalg.matrix_rank(basis) == size, "The basis has dependent columns.")
            delta = ours.certify(model, z, basis, training)[2].max()
            require(delta <= 1e-3, f"On the training set Δ reaches {delta:.2g}, above tol = 0.001.")
            require(size <= 9, f"{size} functions are more than needed. Cut the POD off.")
            paid = size - np.linalg.matrix_rank(snapshots)
            require(solves >= paid, f"At least {paid} functions took a solve each, not {solves}.")
        require(solves <= 2, f"You spent {solves} solves, though the snapshots held all you need.")


def _loses_nothing(screen: Answer) -> None:
    rng = np.random.default_rng(0)
    pools = [(rng.standard_normal(60), rng.exponential(0.3, 60), 0.9, 0.3)]
    for approx, bound, beta, eps in [*pools, (np.array([1.0, 2, 3, 10]), np.zeros(4), 0.6, 1e-4)]:
        accepted, cut = screen(approx, bound, beta, eps)
        require(np.asarray(accepted).dtype == bool, "Return a boolean array, then the cut-off.")
        accepted = numbers(accepted, approx.shape) > 0
        worst_cases = approx - bound + 2 * np.diag(bound)  # one draw high, all the others low
        can_matter = np.array(
            [f[j] > ours.threshold(f, 1.0, beta, eps) - eps / 2 for j, f in enumerate(worst_cases)]
        )
        require(
            accepted >= can_matter,
            "A rejected draw could have g′ > 0, which breaks the pool identity. Use its highest "
            "loss, the lowest threshold, and the margin of eps / 2.",
        )
        spare = accepted.sum() - can_matter.sum()
        require(spare <= 1 + len(approx) // 10, f"You accept {spare} draws that cannot matter.")
        require(accepted == (approx + bound >= cut), "The cut-off is not the one that you applied.")


@cache
def _judge(beta: float) -> ValidationSample:
    return ValidationSample(_FIN, beta, size=60_000)


def _optimises(algorithm: Answer, beta: float, budget: int, allowed: float) -> None:
    excess, draws = [], []

    def sample(rng: np.random.Generator, size: int) -> Array:
        draws.append(size)
        return _FIN.sample(rng, size)

    for seed in range(3):
        draws.clear()
        rng = np.random.default_rng(seed)
        history = algorithm(replace(_FIN, sample=sample), beta, 2.0, budget, rng)
        solves, controls = zip(*history, strict=True)
        costs = np.diff(solves, prepend=0)
        require(costs > 0, "The history's count of solves should be a running total.")
        require(
            budget / 4 <= solves[-1] <= 5 * budget,
            f"With a budget of {budget} solves, the run ended at {solves[-1]}.",
        )
        require(sum(draws) >= solves[-1] / 3, "Draw fresh samples at every iteration.")
        require(costs.max() > 100, "The sample never grew. Apply the norm test; grow any pool too.")
        excess.append(_judge(beta).excess(numbers(controls[-1], (3,), "A control")))
    require(
        min(excess) < allowed,
        f"On the fin at beta = {beta}, the best of three runs ends {min(excess):.1%} above the "
        f"least CVaR, where {allowed:.1%} is in easy reach. Check the step's sign, and which "
        "draws, weight and level go to `estimate`, and that M grows only by the norm test.",
    )


@contextmanager
def _swapped(function: Answer, **parts: Answer) -> Iterator[None]:
    """For a while, give other meanings to names that a function calls."""
    names = getattr(unwrap(function), "__globals__", {})
    own = {name: names[name] for name in parts if name in names}
    names.update({name: parts[name] for name in own})
    try:
        yield
    finally:
        names.update(own)


def _passes_on_the_certified_draws(algorithm: Answer) -> None:
    """With a good basis, a wrong weight or a biased batch hardly shows. So give it a crude one."""
    certify, estimate = ours.certify, ours.estimate
    pools, ranks, costs = [], [], []

    def crude_basis(model: Model, z: Array, *_: Any, **__: Any) -> tuple[Array, int]:
        costs.append(7)
        return _bases(model, z, (2,))[0], 7

    def watched_certify(model: Model, z: Array, basis: Array, xi: Array) -> Any:
        pools.append((xi.copy(), *certify(model, z, basis, xi)[:2]))
        return certify(model, z, basis, xi)

    def watched_estimate(
        model: Model, z: Array, xi: Array, w: float, beta: float, eps: float
    ) -> Any:
        if pools:
            pool, approx, bound = pools[-1]
            accepted = ours.screen(approx, bound, beta, eps)[0]
            require(
                abs(w / accepted.mean() - 1) < 0.15,
                f"The certified region holds {accepted.mean():.1%} of the pool, but w = {w:.3g}. "
                "Screen with the error bars, and take the accepted share as the weight.",
            )
            taken = np.isin(pool[:, 0], xi[:, 0])
            require(taken.sum() == len(xi), "Take the batch from the pool that you just screened.")
            ranks.extend(np.mean(approx[taken, None] > approx[accepted], axis=1))
        result = estimate(model, z, xi, w, beta, eps)
        costs.append(result[2])
        return result

    parts = dict(new_basis=crude_basis, certify=watched_certify, estimate=watched_estimate)
    with _swapped(algorithm, **parts):  # type: ignore[arg-type]
        history = algorithm(_FIN, 0.99, 2.0, 600, np.random.default_rng(0))
    require(
        len(ranks) > 0,
        "I saw no screened batch. Call `new_basis`, `certify` and `estimate` by those names.",
    )
    require(
        abs(np.mean(ranks) - 0.5) < 0.15,
        "Your batches are a biased part of the accepted draws. Take the first M, as drawn.",
    )
    require(
        sum(costs) - history[-1][0] in (0, 7),  # a last basis may go unused
        f"The run took {sum(costs)} solves, not {history[-1][0]}. Count the greedy solves too.",
    )


def _screens_and_optimises(algorithm: Answer) -> None:
    _passes_on_the_certified_draws(algorithm)
    _optimises(algorithm, 0.99, 1200, 0.02)


def _without(part: Answer, **fields: Any) -> Answer:
    """A part that overlooks some of its model."""
    return lambda model, *rest: part(
        replace(model, **{k: scale * getattr(model, k) for k, scale in fields.items()}), *rest
    )


def _scaled(part: Answer, *factors: float) -> Answer:
    return lambda *case: [f * x for f, x in zip(factors, part(*case), strict=True)]


def _reusing_draws(model: Model, *rest: Any) -> ours.History:
    batch = model.sample(np.random.default_rng(0), 100)
    return ours.algorithm_1(replace(model, sample=lambda _, M: np.resize(batch, (M, 3))), *rest)


EXERCISES = {
    "14.1": Behaviour(
        _solves_the_equation,
        "Return the pair (losses, states), with one state a row.",
        {"do not satisfy": _without(ours.solve, b=0), "losses": _without(ours.solve, target=0)},
    ),
    "14.2": Behaviour(
        _passes_a_taylor_test,
        "Return one gradient a row. B need not be square.",
        {
            "partial derivatives": lambda model, *rest: ours.gradients(model, *rest) @ model.E,
            "target": _without(ours.gradients, target=0),
            "nu z": _without(ours.gradients, nu=0),
        },
    ),
    "14.3": Behaviour(
        _finds_the_largest_root,
        "A root finder that wants a change of sign fails when w = 1 − beta. Bisect instead.",
        {
            "the left side is": lambda f, w, beta, eps: ours.threshold(f, 1.0, beta, eps),
            "not the largest": lambda f, w, beta, eps: ours.threshold(f, w, beta - 1e-10, eps),
        },
    ),
    "14.4": Behaviour(
        _keeps_the_pool_identity,
        "Return (terms, states, solves)." + _EARLIER,
        {
            "not the gradient": _scaled(ours.estimate, 0.1, 1, 1),
            "pool identity": lambda m, z, xi, w, *rest: ours.estimate(m, z, xi, 1.0, *rest),
            "adjoints": _scaled(ours.estimate, 1, 1, 2),
        },
    ),
    "14.5": Exercise(
        ours.next_size,
        [(_TERMS - _TERMS.mean(axis=0) + shift, _FIN.E**3, 0.5) for shift in (0.22, 0.25, 0.05, 3)]
        + [(np.vstack([np.eye(3), -np.eye(3)]), _FIN.E, 0.5)],
        "Divide the sample variance by theta² times the mean's squared norm, and round up. Keep "
        "the result between M and 2 M.",
        {
            "Both norms need E.": lambda terms, E, theta: ours.next_size(terms, np.eye(3), theta),
            "theta is squared too.": lambda terms, E, theta: ours.next_size(terms, E, theta**0.5),
        },
    ),
    "14.6": Behaviour(
        lambda algorithm: _optimises(algorithm, 0.9, 3000, 0.005),
        "Return a list of pairs (solves, z)." + _EARLIER,
        {
            "fresh samples": _reusing_draws,
            "above the least": lambda model, beta, *rest: ours.algorithm_1(model, 0.01, *rest),
        },
    ),
    "14.7": Behaviour(
        _is_a_galerkin_projection,
        "Return (approx, c). A basis with no columns must work too, and gives the state 0.",
        {"orthogonal": _without(ours.reduced, b=0), "losses": _without(ours.reduced, target=0)},
    ),
    "14.8": Behaviour(
        _holds_and_is_not_vacuous,
        "Return (approx, bound, delta)." + _EARLIER,
        {
            "Δ does not hold": _scaled(ours.certify, 1, 1, 0.9),
            "e does not hold": _scaled(ours.certify, 1, 0.8, 1),
            "too wide": _scaled(ours.certify, 1, 100, 1),
        },
    ),
    "14.9": Behaviour(
        _meets_the_tolerance_thriftily,
        "Return (basis, solves). Snapshots that are all zero leave no POD mode." + _EARLIER,
        {
            "above tol": lambda m, z, rows, xi, tol: ours.new_basis(m, z, rows, xi, 1.0),
            "more than needed": lambda model, *_: (np.eye(len(model.b)), 0),
            "a solve each": _scaled(ours.new_basis, 1, 0),
            "snapshots held": lambda m, z, rows, *rest: ours.new_basis(m, z, 0 * rows, *rest),
        },
    ),
    "14.10": Behaviour(
        _loses_nothing,
        "Return (accepted, cut)." + _EARLIER,
        {
            "pool identity": lambda approx, bound, *rest: ours.screen(approx, 0 * bound, *rest),
            "cannot matter": lambda approx, *_: (np.ones(len(approx), bool), -np.inf),
        },
    ),
    "14.11": Behaviour(
        _screens_and_optimises,
        "Return a list of pairs (solves, z)." + _EARLIER,
        {"no screened batch": ours.algorithm_1},
    ),
}
