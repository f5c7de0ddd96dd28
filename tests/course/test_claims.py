"""Statements in the chapters' prose that no cell of theirs prints."""

import numpy as np
import pytest

import cvar_tutorial as ct
from cvar_tutorial.course import numpy_algorithms
from cvar_tutorial.course.examples.depot import FENCE, depot_cvar, depot_optimum, depot_problem
from cvar_tutorial.course.examples.rod import rod as rod_model
from cvar_tutorial.course.examples.validation import ValidationSample
from cvar_tutorial.course.figures import plate, rod, tails, variance
from cvar_tutorial.course.figures.biasing import deflation
from cvar_tutorial.course.figures.convergence import depot_curvatures, smoothing_error
from cvar_tutorial.course.figures.weighting import weighting
from cvar_tutorial.course.results.loading import shipped
from cvar_tutorial.course.results.variances import LEVELS, tabulated


def entry(kappa, place, beta, eps=1e-4):
    row = {name: v[LEVELS.index(beta)] for name, v in tabulated(kappa, place, eps).items()}
    return row | {"V": row["variance_plain"], "M": row["variance_plain"] / (row["signal"] / 2) ** 2}


def test_01_the_three_shapes():
    for losses in tails.SHAPES.values():
        assert (losses.mean(), losses.std()) == pytest.approx((2, 1), abs=1e-3)
    bell, long, atoms = tails.SHAPES.values()
    assert ct.value_at_risk(long, 0.8) < ct.value_at_risk(bell, 0.8)
    assert [ct.cvar(long, b) > ct.cvar(bell, b) for b in (0.7, 0.8, 0.95)] == [False, True, True]
    assert (ct.value_at_risk(atoms, 0.98), ct.cvar(atoms, 0.98)) == pytest.approx((4, 5))


def test_02_the_bias_of_a_smooth_distribution_is_quadratic():
    bell = tails.SHAPES["bell"]
    wide, narrow = (ct.smoothed_cvar(bell, 0.9, eps) - ct.cvar(bell, 0.9) for eps in (0.2, 0.1))
    assert wide / narrow == pytest.approx(4, rel=0.02)


def test_03_risk_aversion_costs_in_the_mean_and_pays_in_the_tail():
    rule = plate.quadrature("kappa2")
    controls = rule.problem.z0, rule.mean_optimum(), entry("kappa2", "optimum", 0.95)["z"]
    none, neutral, averse = map(rule.losses, controls)
    assert rule.weights @ averse > rule.weights @ none > rule.weights @ neutral
    assert ct.cvar(averse, 0.95, rule.weights) < 0.75 * ct.cvar(neutral, 0.95, rule.weights)


@pytest.mark.parametrize("beta", [0.7, 0.99])
def test_04_the_depots_optimum(beta):
    best, problem = depot_optimum(beta), depot_problem()
    losses = problem.losses(best, problem.sample(np.random.default_rng(0), 10**6))
    assert depot_cvar(best, beta)[0] == pytest.approx(ct.cvar(losses, beta), rel=0.02)
    assert best[0] > FENCE == depot_optimum(beta, True)[0]


def test_05_the_four_cases():
    low, high = entry("kappa2", "z = 0", 0.9), entry("kappa2", "z = 0", 0.99)
    assert high["V"] / low["V"] == pytest.approx(100, rel=0.05) and high["M"] < 3 * low["M"]
    assert variance._neutral_size("kappa1", "z = 0") == pytest.approx(0.01, rel=0.3)
    assert 24 < entry("kappa1", "z = 0", 0.95)["M"] < 100 < entry("kappa1", "z = 0", 0.99)["M"]
    assert entry("kappa1", "z = 0", 0.99, 1e-6)["M"] == pytest.approx(396, rel=0.02)
    hard, tame = entry("kappa2", "optimum", 0.95), entry("kappa1", "optimum", 0.95)
    assert 200 < hard["V"] / hard["variance_risk_neutral"] < 1000
    assert 1e5 < hard["M"] < variance._neutral_size("kappa2", "optimum")
    assert tame["V"] < tame["variance_risk_neutral"]


@pytest.mark.parametrize(("place", "low", "high"), [("z = 0", 0, 5e-4), ("optimum", 3, 4)])
def test_05_the_real_variance_has_the_edges_gradient_taken_off(place, low, high):
    problem, rng = plate.quadrature("kappa1").problem, np.random.default_rng(1)
    z, xi = entry("kappa1", place, 0.9)["z"], problem.sample(rng, 5000)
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


def test_06_four_modes_leave_out_a_hundredth_and_seven_nothing():
    xi = rod.ROD.sample(np.random.default_rng(0), 40)
    sizes = np.linalg.svd(numpy_algorithms.solve(rod.ROD, rod.HEATING, xi)[1])[1]
    assert np.linalg.norm(sizes[4:]) / np.linalg.norm(sizes) == pytest.approx(0.01, rel=0.4)
    assert sizes[7] < 1e-12 * sizes[0] < 1e-6 * sizes[6]


def test_06_the_bound_without_the_target_is_false_on_the_rod():
    model, z, xi = rod.ROD, rod.HEATING / 20, np.zeros((1, 4))
    approx, bound, delta = numpy_algorithms.certify(model, z, np.empty((63, 0)), xi)
    assert delta**2 / 2 < abs(numpy_algorithms.solve(model, z, xi)[0] - approx) < bound


@pytest.mark.parametrize("size", range(1, 8))
def test_07_no_rod_of_the_tail_is_rejected_and_seven_modes_accept_no_other(size):
    xi = rod.ROD.sample(np.random.default_rng(1), 60)
    losses, states = numpy_algorithms.solve(rod.ROD, rod.HEATING, xi)
    basis = np.linalg.svd(states.T)[0][:, :size]
    approx, bound, _ = numpy_algorithms.certify(rod.ROD, rod.HEATING, basis, xi)
    accepted, tail = (
        numpy_algorithms.screen(approx, bound, 0.9, 1e-4)[0],
        losses > np.sort(losses)[53],
    )
    assert accepted[tail].all() and (accepted.sum() == 6) == (size == 7)


def test_07_six_functions_nearly_find_the_region(kappa):
    w = deflation(kappa=kappa).axes[0].lines[0].get_ydata()
    assert w[0] > 0.9 and w[5] < 1.15 * entry(kappa, "z = 0", 0.95)["risk_region_probability"]


def test_09_curvature_grows_with_the_level_and_smoothing_is_quadratic():
    curvatures = np.array([[1, 1], *map(depot_curvatures, (0.5, 0.9, 0.99))])
    assert (np.diff(curvatures, axis=0) > 0).all()
    moved = smoothing_error().axes[0].lines[0].get_ydata()
    assert moved[2] / moved[0] == pytest.approx(100, rel=0.15)


def test_09_exact_gradients_do_no_better_in_as_many_iterations():
    runs = shipped("paper").where(kappa="kappa2", beta=0.99, method="importance")
    rule, best = plate.quadrature("kappa2"), entry("kappa2", "optimum", 0.99)["z"]
    z = 0 * best
    for _ in range(runs.iterations()):
        z = z - 0.5 * rule.cvar(z, 0.99, 1e-4)[1]
    errors = [rule.problem.norm(z - best) / rule.problem.norm(best), runs.final("error")]
    assert errors == pytest.approx([0.004, 0.004], rel=0.1) and abs(runs.iterations() - 25) <= 1


def test_09_the_papers_step_is_outside_the_theorem_and_still_stable():
    mu, *_, L = plate.curvatures("kappa2", 0.99)
    assert mu == pytest.approx(0.1, rel=0.01) and 1 / L < 0.5 < 2 / L
    assert 1 - 0.5 * plate.curvatures("kappa1", 0.9)[-1] == pytest.approx(0.942, abs=5e-4)


def test_10_most_variance_lies_in_a_hundredth_of_the_region():
    assert np.interp(0.01, *weighting().axes[0].lines[0].get_data()) > 0.75


def test_14_the_race_and_that_what_is_left_is_not_noise():
    model, first_near = rod_model(), []
    judge = ValidationSample(model, 0.99, size=500_000 // 63)  # as in the chapter's race
    for algorithm in (numpy_algorithms.algorithm_1, numpy_algorithms.algorithm_2):
        runs = [algorithm(model, 0.99, 3, 700, np.random.default_rng(seed)) for seed in range(5)]
        near = [next((n for n, z in run if judge.excess(z) < 0.02), np.inf) for run in runs]
        first_near.append(np.median(near))
    assert first_near == pytest.approx([600, 200], rel=0.2)
    z, excess = np.zeros(63), []
    for _ in range(60):  # the judge's own gradient has no noise at all
        value, partials = judge.objective(z)
        z = z - 3 * np.linalg.solve(model.E, partials)
        excess.append(value / judge.best[0] - 1)
    assert 0.005 < excess[20] < 0.015 and excess[-1] > excess[20] / 2
