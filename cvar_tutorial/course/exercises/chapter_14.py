"""The checks of chapter 14. Each runs a part on two models and tests what must hold."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...checks import Array
from ...risk import smooth_plus, smoothed_cvar, value_at_risk
from .. import numpy_algorithms as ours
from ..examples.dense_model import Model
from ..examples.rod import rod
from . import whole_runs
from .checking import Answer, Behaviour, Exercise, numbers, require

_ROD = rod(16)
_FIN = whole_runs.FIN
_SAMPLES = np.random.default_rng(0).standard_normal((40, 3)) * [2, 1, 1]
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
        "The states are right, but not their losses. Check the target, C, E, nu and each 1/2.",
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

        ratio = fall(found @ model.E @ v)
        if abs(ratio - 100) > 1:
            remainder = f"The Taylor test's remainder falls {ratio:.0f}-fold, not 100-fold."
            require(False, f"{remainder} {_gradient_advice(found, model, z, xi, states)}")


def _gradient_advice(found: Array, model: Model, z: Array, xi: Array, states: Array) -> str:
    for advice, mistake in _GRADIENT_MISTAKES.items():
        if np.allclose(found, mistake(model, z, xi, states)):
            return advice
    return "The adjoint solves A λ = C (y − τ), and the gradient is E⁻¹ Bᵀλ + nu z."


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
        v = np.random.default_rng(1).standard_normal(len(z))
        eps = 0.01 * losses.std()
        moved = (ours.solve(model, z + h * v, pool)[0] for h in (-1e-5, 1e-5))
        rate = np.diff([smoothed_cvar(f, 0.9, eps) for f in moved])[0] / 2e-5
        at_risk = np.sum(ours.screen(losses, 0 * losses, 0.9, eps)[0])
        complaints = {
            60: "With w = 1, your mean gradient sample is not the gradient of the smoothed CVaR.",
            30: "The pool identity fails: the worse half with w = 0.5 must give the same mean as "
            "the whole pool. Both the threshold and the gradient samples need w.",
        }
        for size, complaint in complaints.items():
            rows = np.sort(np.argsort(-losses)[:size])
            samples, kept, solves = estimate(model, z, pool[rows], size / 60, 0.9, eps)
            samples = numbers(samples, (size, len(z)), "The gradient samples, zeros included,")
            require(np.isclose(samples.mean(axis=0) @ model.E @ v, rate, rtol=1e-4), complaint)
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
                f"{case} Δ does not hold. Check the dual norm, the coercivity constant and γ.",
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


def _meets_the_tolerance_cheaply(new_basis: Answer) -> None:
    """The reader's own bound may be sharper or wider than ours, so here the function gets ours."""
    for model, z, training in _cases(40):
        fresh = ours.solve(model, z, training)[1]
        for snapshots in (fresh[:2], 0 * fresh, fresh):
            with whole_runs.swapped(new_basis, certify=ours.certify):
                basis, solves = new_basis(model, z, snapshots, training, 1e-3)
            basis = numbers(basis, (len(model.b), np.shape(basis)[-1]), "The basis")
            size = basis.shape[1]
            require(np.linalg.matrix_rank(basis) == size, "The basis has dependent columns.")
            delta = ours.certify(model, z, basis, training)[2].max()
            require(delta <= 1e-3, f"On the training set Δ reaches {delta:.2g}, above tol = 0.001.")
            require(size <= 9, f"{size} functions are more than needed. Drop small modes.")
            paid = size - np.linalg.matrix_rank(snapshots)
            require(solves >= paid, f"At least {paid} functions took a solve each, not {solves}.")
        require(solves <= 2, f"You spent {solves} solves, though the snapshots held all you need.")


def _pools() -> Iterator[tuple[Array, Array, float, float]]:
    """Reduced losses, bounds, beta and eps. The simplest come first, to isolate one mistake."""
    rng = np.random.default_rng(0)
    yield rng.standard_normal(60), np.zeros(60), 0.9, 0.6
    yield np.array([1.0, 2, 3, 10]), np.zeros(4), 0.6, 1e-4
    yield np.repeat([0, 0.94, 1], [88, 1, 11]), np.zeros(100), 0.9, 0.1  # ties move t below VaR
    yield rng.standard_normal(60), rng.exponential(0.3, 60), 0.9, 0.3
    yield rng.standard_normal(60), rng.exponential(0.5, 60), 0.7, 0.01


def _loses_nothing(screen: Answer) -> None:
    for approx, bound, beta, eps in _pools():
        accepted, cut = screen(approx, bound, beta, eps)
        require(np.asarray(accepted).dtype == bool, "Return a boolean array, then the cut-off.")
        accepted = numbers(accepted, approx.shape) > 0
        cut = float(cut)
        lower, upper = approx - bound, approx + bound

        # The worst case for draw j: its own loss is at its upper bound, all others at their lower.
        for j in np.flatnonzero(~accepted & (upper > value_at_risk(lower, beta) - eps)):
            losses = np.where(np.arange(len(lower)) == j, upper, lower)
            if upper[j] > ours.threshold(losses, 1.0, beta, eps) - eps / 2 + 1e-9:
                advice = _screen_advice(cut, upper[j], lower, bound, beta, eps)
                require(False, f"Draw {j} is rejected but can have g′ > 0. {advice}")

        needless = np.sum(accepted & (upper < value_at_risk(lower, beta) - 2 * eps))
        require(
            needless <= 1 + len(approx) // 10, f"You accept {needless} draws that cannot matter."
        )
        require(
            (accepted == (upper >= cut)) | np.isclose(upper, cut),
            "Return the cut-off that you compared approx + bound with.",
        )


def _screen_advice(
    cut: float, upper: float, lower: Array, bound: Array, beta: float, eps: float
) -> str:
    """Why a screen lost a draw whose upper bound is `upper`."""
    if upper > cut:
        return "Compare its upper bound, approx + bound, with the cut-off."
    if bound.any():
        return "Find the threshold from the lower bounds, approx − bound."
    if np.isclose(cut, value_at_risk(lower, beta) - eps / 2):
        return "The smoothed threshold can lie up to eps / 2 below VaR. Use `threshold`."
    return "The risk region begins at the threshold of chapter 02, less a margin of eps / 2."


def _screens_and_optimises(algorithm: Answer) -> None:
    whole_runs.samples_the_biasing_density(algorithm)
    whole_runs.optimises(algorithm, 0.99, 1200, 0.02)


def _starts_well(start_and_preconditioner: Answer) -> None:
    for model, _, pilot in _cases(40):
        start, H = start_and_preconditioner(model, pilot, 0.9)
        size = len(model.E)
        start = numbers(start, (size,), "The start")
        H = numbers(H, (size, size), "H")
        right_start, right_H = _start_and_preconditioner(model, pilot, 0.9)
        require(
            np.isclose(start, right_start, atol=1e-6),
            "The start is not the minimiser of the loss with the median coefficients.",
        )
        hessians = np.array([model.hessian(A) for A in model.matrices(pilot)])
        require(not np.allclose(H, hessians.mean(axis=0)), "Average over the tail only.")
        require(not np.allclose(H, right_H - model.nu * model.E, atol=0), "Add nu E to H.")
        require(
            np.isclose(H, right_H, atol=1e-12),
            "Take the mean Hessian of the 10% of draws with the largest losses at the start.",
        )


def _start_and_preconditioner(model: Model, pilot: Array, beta: float) -> tuple[Array, Array]:
    start = model.optimum(model.typical_matrix(pilot))
    losses, _ = ours.solve(model, start, pilot)
    tail = np.argsort(losses)[-round((1 - beta) * len(pilot)) :]
    return start, np.mean([model.hessian(A) for A in model.matrices(pilot[tail])], axis=0)


def _without(part: Answer, **fields: Any) -> Answer:
    """A part that sees the given fields of its model multiplied by the given factors."""
    return lambda model, *rest: part(
        replace(model, **{k: scale * getattr(model, k) for k, scale in fields.items()}), *rest
    )


def _scaled(part: Answer, *factors: float) -> Answer:
    return lambda *case: [f * x for f, x in zip(factors, part(*case), strict=True)]


def _reusing_draws(model: Model, *rest: Any) -> ours.History:
    batch = model.sample(np.random.default_rng(0), 100)
    return ours.adaptive_sampling(
        replace(model, sample=lambda _, M: np.resize(batch, (M, 3))), *rest
    )


_GRADIENT_MISTAKES: dict[str, Answer] = {
    "Those are the partial derivatives. Multiply them by E⁻¹.": (
        lambda model, *rest: ours.gradients(model, *rest) @ model.E
    ),
    "Multiply Bᵀλ by E⁻¹.": (
        lambda model, z, *rest: (
            (ours.gradients(model, z, *rest) - model.nu * z) @ model.E + model.nu * z
        )
    ),
    "The adjoint's load needs the target.": _without(ours.gradients, target=0),
    "Add the regularisation's gradient, nu z.": _without(ours.gradients, nu=0),
}

EXERCISES = {
    "14.1": Behaviour(
        _solves_the_equation,
        "Return the pair (losses, states), with one state a row.",
        {"do not satisfy": _without(ours.solve, b=0), "losses": _without(ours.solve, target=0)},
    ),
    "14.2": Behaviour(
        _passes_a_taylor_test,
        "Return one gradient a row. B need not be square.",
        _GRADIENT_MISTAKES,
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
        "Return (gradient_samples, states, solves)." + _EARLIER,
        {
            "not the gradient": _scaled(ours.estimate, 0.1, 1, 1),
            "pool identity": lambda m, z, xi, w, *rest: ours.estimate(m, z, xi, 1.0, *rest),
            "adjoints": _scaled(ours.estimate, 1, 1, 2),
        },
    ),
    "14.5": Exercise(
        ours.next_size,
        [
            (_SAMPLES - _SAMPLES.mean(axis=0) + shift, _FIN.E**3, 0.5)
            for shift in (0.22, 0.25, 0.05, 3)
        ]
        + [(np.vstack([np.eye(3), -np.eye(3)]), _FIN.E, 0.5)],
        "Divide the sample variance by theta² times the mean's squared norm, and round up. Keep "
        "the result between M and 2 M.",
        {
            "Both norms need E.": lambda rows, E, theta: ours.next_size(rows, np.eye(3), theta),
            "theta is squared too.": lambda rows, E, theta: ours.next_size(rows, E, theta**0.5),
        },
    ),
    "14.6": Behaviour(
        partial(whole_runs.optimises, beta=0.9, budget=3000, allowed=0.005),
        "Return a list of pairs (solves, z)." + _EARLIER,
        {
            "fresh samples": _reusing_draws,
            "above the least": lambda model, beta, *rest: ours.adaptive_sampling(
                model, 0.01, *rest
            ),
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
        _meets_the_tolerance_cheaply,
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
            "upper bound": lambda approx, bound, *rest: ours.screen(approx, 0 * bound, *rest),
            "cannot matter": lambda approx, *_: (np.ones(len(approx), bool), -np.inf),
        },
    ),
    "14.11": Behaviour(
        _screens_and_optimises,
        "Return a list of pairs (solves, z)." + _EARLIER,
        {"no screened batch": ours.adaptive_sampling},
    ),
    "14.12": Behaviour(
        _starts_well,
        "Return (start, H)." + _EARLIER,
        {
            "median coefficients": _without(_start_and_preconditioner, target=0),
            "tail only": lambda model, pilot, _: _start_and_preconditioner(model, pilot, 0.0),
            "largest losses": _scaled(_start_and_preconditioner, 1, 4),
        },
    ),
}
