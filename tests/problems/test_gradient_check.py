"""Wrong gradients are found, by `check_gradient` and before a verdict, and right ones pass."""

import known_problems
import numpy as np
import pytest
from convex_problems import convex_problem
from helpers import line_loss, line_problem
from scipy import stats
from scipy.optimize import LinearConstraint

import cvar_tutorial as ct
from cvar_tutorial.problems.budget import Budget
from cvar_tutorial.problems.gradient_check import gradient_is_wrong


def depot(gradient, n=2):
    return ct.CustomProblem(
        loss=lambda z, xi: np.sum((z - xi) ** 2, axis=1) / 2,
        gradient=gradient,
        sample=lambda rng, size: rng.standard_exponential((size, n)),
        z0=np.zeros(n),
    )


def test_a_gradient_that_is_wrong_only_in_the_tail_is_caught():
    problem = depot(lambda z, xi: (z - xi) * np.where(xi > -np.log(0.04), 0.5, 1), n=1)
    assert min(ct.check_gradient(problem, seed=seed) for seed in range(100)) > 0.4


@pytest.mark.parametrize("far", [0, 3e-9, 3, 3e5, 3e7])
@pytest.mark.parametrize("n", [2, 200])
def test_each_entry_of_a_gradient_is_judged_on_its_own_scale(far, n):
    z = np.r_[far, np.full(n - 1, 0.5)]
    assert ct.check_gradient(depot(lambda z, xi: z - xi, n), z) < 1e-6
    assert ct.check_gradient(depot(lambda z, xi: (z - xi) * (np.arange(n) != 1), n), z) > 0.05


@pytest.mark.parametrize("name", ["newsvendor", "rare_penalty", "undefined", "flaky", "diabetes"])
def test_right_gradients_pass_at_kinks_flats_and_edges(name):
    problem = getattr(known_problems, name)().problem
    for z in problem.z0 + 1e-3, problem.z0 + 3:
        assert ct.check_gradient(problem, z) < 1e-6


def test_any_slope_between_the_sides_of_a_kink_is_right():
    def stock(under):
        return ct.CustomProblem(
            loss=lambda z, xi: np.maximum(4 * (z - xi), 7 * (xi - z)).sum(axis=1),
            gradient=lambda z, xi: np.where(z > xi, 4.0, under),
            scenarios=[[5, 1], [5, 3], [5, 9]],
            z0=[5, 3],
        )

    assert ct.check_gradient(stock(-7.0)) < 1e-6 < 0.1 < ct.check_gradient(stock(-9.0))


def single(values):
    return np.asarray(values, np.float32)


IN_FLOAT32 = {
    "everything": lambda z, xi: np.sum((single(z) - single(xi)) ** 2, axis=1) / 2,
    "the result": lambda z, xi: single(np.sum((z - xi) ** 2, axis=1) / 2),
    "the control": lambda z, xi: np.sum((single(z) - xi) ** 2, axis=1) / 2,
    "a part": lambda z, xi: np.sum((single(z) - single(xi)) ** 2, axis=1).astype(float) / 2 + 0.1,
}


@pytest.mark.parametrize("rounded", IN_FLOAT32)
@pytest.mark.parametrize("z", [[0, 0], [0.3, 2.7], [1500.1, 900.7], np.linspace(-1, 1, 50)])
def test_float32_neither_fails_a_right_gradient_nor_passes_a_wrong_one(rounded, z):
    def check(factor, seed):
        problem = ct.CustomProblem(
            loss=IN_FLOAT32[rounded],
            gradient=lambda z, xi: single(factor * (z - xi)),
            sample=lambda rng, size: rng.standard_exponential((size, len(z))),
            z0=z,
        )
        return ct.check_gradient(problem, seed=seed)

    for seed in range(3):
        assert check(1, seed) < 1e-3
        assert check(np.arange(len(z)) != 1, seed) > 0.05
        assert check(1.05, seed) > 0.03


def test_a_noisy_loss_does_not_pass():
    noise = np.random.default_rng(0)
    noisy = line_problem(loss=lambda z, xi: line_loss(z, xi) + 0.1 * noise.standard_normal(len(xi)))
    assert ct.check_gradient(noisy) > 0.1


def ridge(mistake, penalty=0.5, **options):
    table = np.random.default_rng(0).standard_normal((300, 6))
    table[:, -1] += table[:, :-1] @ [2, -1, 1, 0.5, 0]

    def gradient(z, xi):
        fit = (xi @ np.append(z, -1))[:, None] * xi[:, :-1]
        return MISTAKES[mistake](fit, penalty * z)

    def loss(z, xi):
        return ((xi @ np.append(z, -1)) ** 2 + penalty * z @ z) / 2

    def sample(rng, size):
        return table[rng.integers(300, size=size)] + rng.normal(0, 0.01, (size, 6))

    inputs = dict(sample=sample) if options.pop("sampled", False) else dict(scenarios=table)
    return ct.CustomProblem(loss=loss, gradient=gradient, z0=np.zeros(5), **inputs | options)


MISTAKES = {
    "none": lambda fit, penalty: fit + penalty,
    "an entry is left out": lambda fit, penalty: (fit + penalty) * [1, 0, 1, 1, 1],
    "the penalty is forgotten": lambda fit, penalty: fit,
    "the penalty has the wrong sign": lambda fit, penalty: fit - penalty,
    "a factor is missing": lambda fit, penalty: fit / 2 + penalty,
}
SETTINGS = {
    "table": {},
    "sample": dict(sampled=True),
    "bounds": dict(bounds=(None, 0)),
    "l1": dict(l1=0.1),
    "equality": dict(constraints=LinearConstraint(np.ones(5), 1, 1)),
    "projection": dict(project=lambda z: z / max(np.linalg.norm(z) / 3, 1)),
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_wrong_gradient_is_never_converged(mistake, setting):
    problem = ridge(mistake, **SETTINGS[setting])
    if mistake == "none":
        assert ct.solve(problem, 0.9, tol=0.01).converged and ct.check_gradient(problem) < 1e-6
        return
    with pytest.warns(RuntimeWarning, match="does not follow its gradient"):
        result = ct.solve(problem, 0.9, tol=0.01)
    assert result.status == "stalled" and result.gap == np.inf
    assert ct.check_gradient(problem) > 0.02


def test_a_given_z_is_the_only_one_that_is_checked():
    assert ct.check_gradient(ridge("the penalty is forgotten"), np.zeros(5)) < 1e-6


def is_wrong(problem, z, seed=0):
    xi = problem.sample(np.random.default_rng(seed), 5)
    return gradient_is_wrong(problem, problem.project(np.asarray(z, float)), xi, Budget())


NOISE = np.random.default_rng(0)
ROUGH_LOSSES = {
    **IN_FLOAT32,
    "noisy": lambda z, xi: np.sum((z - xi) ** 2, axis=1) / 2 + NOISE.normal(0, 1e-7, len(xi)),
    "rounded": lambda z, xi: np.round(np.sum((z - xi) ** 2, axis=1) / 2, 6),
}


@pytest.mark.parametrize("name", ROUGH_LOSSES)
def test_round_off_and_noise_neither_raise_an_alarm_nor_hide_a_mistake(name):
    parts = dict(loss=ROUGH_LOSSES[name], sample=[stats.expon()] * 3, z0=np.zeros(3))
    right = ct.CustomProblem(gradient=lambda z, xi: z - xi, **parts)
    wrong = ct.CustomProblem(gradient=lambda z, xi: z - 1.5 * xi, **parts)
    for seed, z in enumerate([[0, 0, 0], [0.3, 2.7, 1e-9], [2, 1, -1]]):
        assert not is_wrong(right, z, seed) and is_wrong(wrong, z, seed)


@pytest.mark.parametrize(
    ("loss", "gradient"),
    [
        (lambda x: x**2 + NOISE.normal(0, 0.1, x.shape), lambda x: 2 * x),
        (lambda x: np.round(x**2, 1), lambda x: 2 * x),
        (lambda x: np.sin(1e4 * x), lambda x: 1e4 * np.cos(1e4 * x)),
        (np.abs, np.sign),
        (lambda x: -np.abs(x), lambda x: -np.sign(x)),
        (lambda x: x + (x > 0), np.ones_like),
        (lambda x: np.sqrt(x + 1e-3), lambda x: 0.5 / np.sqrt(x + 1e-3)),
        (lambda x: 1 + x**2, lambda x: 2 * x + 1e-6),
    ],
    ids=["noise", "steps", "waves", "kink", "concave", "jump", "edge", "forward difference"],
)
def test_no_false_alarm_at_a_hard_point(loss, gradient):
    for seed in range(10):
        rows = np.random.default_rng(seed).standard_normal((2, 3))
        problem = ct.CustomProblem(
            loss=lambda z, xi: loss(z - xi).sum(axis=1),
            gradient=lambda z, xi: gradient(z - xi),
            scenarios=rows,
            z0=rows[0],
        )
        assert not is_wrong(problem, rows[0], seed)


@pytest.mark.parametrize("seed", range(26))
def test_no_false_alarm_on_generated_problems(seed):
    problem = convex_problem(seed, most_controls=10).problem
    assert not is_wrong(problem, problem.z0, seed)


def test_the_loss_is_only_differenced_inside_the_feasible_set():
    def loss(z, xi):
        assert z.min() >= 0 and z.sum() == pytest.approx(1)
        return -xi @ z

    problem = ct.CustomProblem(
        loss=loss,
        gradient=lambda z, xi: xi.mean(axis=1, keepdims=True) - xi,  # right along the constraint
        sample=[stats.norm()] * 3,
        z0=[1, 0, 0],
        bounds=(0, None),
        constraints=LinearConstraint(np.ones(3), 1, 1),
    )
    assert not is_wrong(problem, problem.z0)


def test_no_solve_is_spent_on_the_gradient_of_a_pde():
    problem = ct.HeatProblem(cells=4)
    xi = problem.sample(np.random.default_rng(0), 5)
    assert not gradient_is_wrong(problem, problem.z0, xi, Budget(max_solves=0))
