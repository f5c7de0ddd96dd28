"""Every method from start to finish, at the sample sizes that it chooses, on unkind problems."""

import numpy as np
import pytest
from helpers import line_loss, line_optimum, line_problem
from surrogates import depot, depot_gradient, depot_loss, least_cvar, misplaced, penalised

import cvar_tutorial as ct
from cvar_tutorial.algorithms.minimize import METHODS
from cvar_tutorial.course.examples.depot import depot_optimum

SCREENING = ["importance", "gradient-weighted", "control-variate"]
every_screen = pytest.mark.parametrize(
    "options", [{"method": method} for method in SCREENING] + [{"fixed_trial": True}], ids=str
)


def ends(problem, beta, seeds, **options):
    options = dict(step=0.2, max_evaluations=10**6) | options
    return np.array([ct.minimize_cvar(problem, beta, seed=s, **options).z for s in range(seeds)])


def test_the_control_variate_leaves_the_surrogates_optimum():
    """That optimum lies 0.07 short. Every run must be free of it, not only their mean."""
    options = dict(method="control-variate", budget=10**5, max_evaluations=None)
    assert np.abs(ends(depot(misplaced(0.1)), 0.9, 5, **options) - depot_optimum(0.9)).max() < 0.015


def blind_spot(z, xi):
    losses, north = depot_loss(z, xi), xi[:, 1] > 2.4
    return losses * ~north, losses * north


ROUGH = {
    "slightly misplaced": depot(misplaced(0.03)),
    "misplaced, gradients too": depot(misplaced(0.3), lambda z, xi: z + [0.3, 0] - xi),
    "a blind spot": depot(blind_spot),
    "rare wrong gradients": depot(
        lambda z, xi: (depot_loss(z, xi), np.zeros(len(xi))),
        lambda z, xi: depot_gradient(z, xi) * (xi[:, 1:] < 2.4),
    ),
}


@pytest.mark.parametrize(
    "method, fault",
    [(m, f) for m in METHODS for f in ROUGH if m in SCREENING or f == "a blind spot"],
)
def test_no_method_inherits_a_surrogates_fault(method, fault):
    errors = ends(ROUGH[fault], 0.9, 12, method=method, budget=20_000) - depot_optimum(0.9)
    standard_error = np.linalg.norm(errors.std(axis=0, ddof=1)) / np.sqrt(len(errors))
    assert np.linalg.norm(errors.mean(axis=0)) < 3.5 * standard_error < 0.08


@pytest.mark.parametrize("method", SCREENING)
def test_a_rare_penalty_that_only_the_bound_tells_of(method):
    problem = penalised(2.5, 2)
    best = least_cvar(problem, 0.9)[0]  # the surrogate's is 2
    errors = ends(problem, 0.9, 10, method=method) - best
    assert np.sqrt(np.mean(errors**2)) < (2 - best) / 3


@every_screen
@pytest.mark.parametrize("budget", [1000, 10_000])
def test_a_bound_that_fails_only_on_rejected_draws_is_caught(options, budget):
    for seed in range(10):
        with pytest.raises(ValueError, match="does not hold on a draw that it rejected"):
            problem = penalised(2, 20, bound=0.05)
            ct.minimize_cvar(problem, 0.95, step=0.5, budget=budget, seed=seed, **options)


def test_the_same_surrogate_with_an_honest_bound_gives_the_right_answer():
    problem = penalised(2, 20)
    best, least = least_cvar(problem, 0.95)
    assert least == pytest.approx(3.213, abs=1e-3)
    assert ends(problem, 0.95, 1, step=0.05, budget=50_000)[0, 0] == pytest.approx(best, abs=0.03)


def test_a_fault_in_the_midst_of_the_rejected_draws_is_caught():
    problem = line_problem(loss=lambda z, xi: line_loss(z, xi) + 50 * (abs(xi[:, 0] - 0.3) < 0.03))
    with pytest.raises(ValueError, match="on a draw that it rejected"):
        ct.minimize_cvar(problem, 0.9, step=0.5)


def test_a_false_bound_that_has_lost_no_draw_only_warns():
    problem = line_problem(loss=lambda z, xi: line_loss(z, xi) - (xi[:, 0] > 1))
    with pytest.warns(RuntimeWarning, match="does not hold on some draws that it rejected"):
        run = ct.minimize_cvar(problem, 0.8, step=0.5)
    assert run.z[0] == pytest.approx(line_optimum(0.8), abs=0.05)


@every_screen
def test_the_audit_is_cheap_counted_and_changes_no_step(options):
    calls = []
    problem = line_problem(
        loss=lambda z, xi: (calls.append(len(xi)), line_loss(z, xi))[1],
        gradient=lambda z, xi: (calls.append(len(xi)), z + xi)[1],
    )
    trusting = line_problem()
    trusting.certified = True
    audited, plain = (
        ct.minimize_cvar(p, 0.9, step=0.5, budget=3000, **options).history
        for p in (problem, trusting)
    )
    k = len(audited) - 3  # the last batches are trimmed to the budget
    np.testing.assert_array_equal(audited.z[:k], plain.z[:k])
    extra = np.diff(audited.solves[:k] - plain.solves[:k], prepend=0)
    np.testing.assert_array_equal(extra, np.r_[0, np.ceil(plain.sample_size[1:k] / 10)])
    assert audited.solves[-1] <= sum(calls) <= 3000


def unreliable(form, rate):
    """(z - xi)^2 / 2 with xi ~ Exp(1), from a simulator that fails at random."""
    rng = np.random.default_rng(7)

    def loss(z, xi):
        return (z[0] - xi[..., 0]) ** 2 / 2

    def failing(function):
        def spoilt(z, xi):
            result = np.array(function(z, xi))
            result[rng.random(xi.shape[:-1]) < rate] = np.nan
            return result[()]

        return spoilt

    forms = {
        "loss": dict(loss=failing(loss), gradient=depot_gradient),
        "gradient": dict(loss=loss, gradient=failing(depot_gradient)),
        "together": dict(loss=lambda z, xi: (failing(loss)(z, xi), z - xi), gradient=True),
        "singly": dict(loss=failing(loss), gradient=depot_gradient, vectorized=False),
    }
    return ct.CustomProblem(
        **forms[form],
        sample=lambda rng, size: rng.standard_exponential((size, 1)),
        z0=[0.0],
        surrogate=lambda z, xi: (loss(z + 0.05, xi), 0.05 * abs(z[0] - xi[..., 0]) + 0.002),
        surrogate_gradient=depot_gradient,
        on_failure="skip",
    )


@pytest.mark.filterwarnings("ignore:.*(failed|left out)")
@pytest.mark.parametrize(
    "form, rate", [("loss", 0.4), ("gradient", 0.4), ("together", 0.4), ("singly", 0.002)]
)
@pytest.mark.parametrize("method", [*METHODS, "mean"])
def test_failed_samples_are_left_out(method, form, rate):
    problem = unreliable(form, rate)
    budget, noise = (15_000, 0.1) if form == "singly" else (10**5, 0.04)  # single calls are slow
    if method == "mean":
        run, right = ct.minimize_mean(problem, step=0.5, budget=budget), 1
    else:
        options = dict(method=method, step=0.1, budget=budget, max_evaluations=10 * budget)
        run, right = ct.minimize_cvar(problem, 0.95, **options), 1.98
    assert run.status in ("budget", "evaluations")
    assert run.z[0] == pytest.approx(right, abs=noise)


@pytest.mark.parametrize("method", METHODS)
def test_a_simulator_that_always_fails_stops_the_run(method):
    with pytest.raises(ValueError, match="failed on 10 of these 10 samples"):
        ct.minimize_cvar(unreliable("loss", 1), 0.95, method=method, step=0.1)
