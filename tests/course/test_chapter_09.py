"""What chapter 09 says and no cell of it prints, and what its checks say of wrong answers."""

import numpy as np
import pytest
from exercise_helpers import FOUND, verdict_after_change

import cvar_tutorial as ct
from cvar_tutorial.course.examples.depot import depot_optimum, depot_problem
from cvar_tutorial.course.figures import plate
from cvar_tutorial.course.figures.convergence import depot_curvatures, step_runs, trial_runs
from cvar_tutorial.course.figures.retired.limits import smoothing_error
from cvar_tutorial.course.figures.studies import paper_runs
from cvar_tutorial.course.results.loading import shipped
from cvar_tutorial.course.results.variances import LEVELS, tabulated
from cvar_tutorial.study.plan import ALGORITHMS, KAPPAS


def control(kappa, place, beta):
    return tabulated(kappa, place, 1e-4)["z"][LEVELS.index(beta)]


@pytest.mark.parametrize("method", ALGORITHMS)
def test_noisy_runs_keep_the_predicted_rate_and_fail_above_two_over_l(method):
    mu, big = depot_curvatures(0.9)
    late = step_runs(0.1, 0.9, method)["error"][12:]
    factor = np.exp(np.polyfit(range(len(late)), np.log(late), 1)[0])
    assert factor == pytest.approx(1 - 0.1 * mu, abs=0.03)
    assert big == pytest.approx(3.3, abs=0.05)
    for step in (0.9, 1.3):
        assert 0.5 < np.median(step_runs(step, 0.9, method)["error"][-10:]) < 10


def test_a_fixed_trial_set_stops_where_a_growing_pool_goes_on():
    def error(fixed, low, high):
        runs = [trial_runs(300, 0.9, fixed, seed) for seed in range(3)]
        parts = [run["error"][(low < run["solves"]) & (run["solves"] < high)] for run in runs]
        return np.median(np.concatenate(parts))

    assert error(True, 1e5, 4e5) > error(True, 1e3, 1e4) / 1.5
    assert error(False, 1e5, 4e5) < error(False, 1e3, 1e4) / 4


@pytest.mark.parametrize(("place", "low", "high"), [("z = 0", 0, 5e-4), ("optimum", 3, 4)])
def test_the_real_variance_has_the_edges_gradient_taken_off(place, low, high):
    problem, rng = plate.quadrature("kappa1").problem, np.random.default_rng(1)
    z, xi = control("kappa1", place, 0.9), problem.sample(rng, 5000)
    losses, gradients = problem.losses(z, xi), problem.gradients(z, xi)

    def g(losses, derivative):
        t = ct.risk.threshold(losses, np.ones(len(losses)), len(losses) / 10, 1e-4)
        return ct.smooth_plus(losses - t, 1e-4, derivative)[:, None] / 0.1

    def spread(rows):
        return np.mean(problem.norm(rows - rows.mean(axis=0)) ** 2)

    batches = rng.integers(5000, size=(600, 1000))
    real = 1000 * spread(np.array([(g(losses[j], 1) * gradients[j]).mean(0) for j in batches]))
    m = np.average(gradients, axis=0, weights=g(losses, 2)[:, 0])
    assert spread(g(losses, 1) * (gradients - m)) == pytest.approx(real, rel=0.15)
    assert low < real / spread(g(losses, 1) * gradients) < high


def test_ten_samples_a_step_get_there_first_and_stop_short():
    constant = shipped("constant")
    every = [constant, *reversed(paper_runs("kappa1", 0.99).values())]
    solves = [runs.cost_to_reach(0.01, "solves") for runs in every]
    assert solves == pytest.approx([1400, 3400, 22_000], rel=0.04)
    late = np.array([c["error"][-500:] for c in constant.curves])
    assert late.mean() == pytest.approx(0.01, rel=0.1) and late.std() < late.mean() / 3


def test_curvature_grows_with_the_level():
    curvatures = np.array([[1, 1], *map(depot_curvatures, (0.5, 0.9, 0.99))])
    assert (np.diff(curvatures, axis=0) > 0).all()


@pytest.mark.parametrize("kappa", KAPPAS)
def test_smoothing_moves_the_optimum_by_much_less_than_the_root_of_its_width(kappa):
    sharp, smooth = (tabulated(kappa, "optimum", eps)["z"] for eps in (1e-6, 1e-4))
    assert plate.quadrature(kappa).problem.norm(smooth - sharp).max() < 0.1 * np.sqrt(1e-4)


def test_four_times_the_samples_leave_less_than_a_third_of_the_bias():
    """At the depot's optimum the true gradient is zero, so the mean estimate is the bias."""
    rng = np.random.default_rng(0)

    def bias(size):
        xi = depot_problem().sample(rng, 20_000 * size).reshape(20_000, size, 2)
        gradients = depot_optimum(0.9) - xi
        worst = np.argsort(np.sum(gradients**2, axis=2))[:, -size // 10 :, None]
        return np.linalg.norm(np.take_along_axis(gradients, worst, axis=1).mean(axis=(0, 1)))

    assert bias(40) < bias(10) / 3


def test_the_optimum_of_kappa1_moves_like_the_square_of_the_width():
    moved = smoothing_error().axes[0].lines[0].get_ydata()
    assert moved[2] / moved[0] == pytest.approx(100, rel=0.15)


def test_exact_gradients_do_no_better_in_as_many_iterations():
    runs = shipped("paper").where(kappa="kappa2", beta=0.99, method="importance")
    rule, best = plate.quadrature("kappa2"), control("kappa2", "optimum", 0.99)
    z = 0 * best
    for _ in range(runs.iterations()):
        z = z - 0.5 * rule.cvar(z, 0.99, 1e-4)[1]
    errors = [rule.problem.norm(z - best) / rule.problem.norm(best), runs.final("error")]
    assert errors == pytest.approx([0.004, 0.004], rel=0.1) and abs(runs.iterations() - 25) <= 1


def test_the_papers_step_is_outside_the_theorem_and_still_stable():
    mu, *_, L = plate.curvatures("kappa2", 0.99)
    assert mu == pytest.approx(0.1, rel=0.01) and 1 / L < 0.5 < 2 / L


def test_the_numbers_in_the_solutions():
    errors = [FOUND["9.2"].solution(beta, 1000) for beta in (0.9, 0.99)]
    assert errors == pytest.approx([0.09, 0.31], abs=0.005)
    assert np.divide(*FOUND["9.4"].solution(0.99)) == pytest.approx(16, abs=0.5)


MEAN = "np.average(gradients, axis=0, weights=edge)"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (MEAN, "gradients.mean(axis=0)", "Weight the mean of the gradients"),
        (MEAN, "gradients[edge > 0].mean(axis=0)", "Weight the mean of the gradients"),
        (MEAN, "0", "subtract m"),
        ("1 + np.linalg", "np.linalg", "own curvature"),
        ("len(edge) * (1", "edge.sum() * (1", "wrong size"),
        ("len(edge) * (1", "np.count_nonzero(edge) * (1", "the number of all rows"),
        ("len(edge) * (1 - beta)", "len(edge) * beta", "wrong size"),
        ("np.linalg.eigvalsh(S)", "np.sort(np.diag(S))", "not its diagonal"),
        ("values[0], values[-1]", "values[0], values[1]", "L is the last"),
        ("np.linalg.eigvalsh(S)", "np.linalg.svd(S)[1][::-1]", "✓"),
        ("values[0], values[-1]", "[min(values), max(values)]", "✓"),
    ],
)
def test_9_3_names_the_part_that_is_wrong(old, new, words):
    assert words in verdict_after_change("9.3", old, new)
