"""The generated problems judge the solver, so their truths are checked here without it."""

import numpy as np
import pytest
from convex_problems import FAMILIES, convex_problem

import cvar_tutorial as ct


@pytest.mark.parametrize("seed", range(1, 2 * len(FAMILIES), 2))
def test_the_truth_belongs_to_the_problem_and_its_minimiser_is_least(seed):
    case, rng = convex_problem(seed, most_controls=5), np.random.default_rng(seed)
    problem, model = case.problem, case.model
    x = model.minimiser + rng.standard_normal(model.n) / 10
    z = np.linalg.solve(case.change, x)
    losses = problem.losses(z, problem.sample(rng, 100_000))
    sampled = case.mean_weight * losses.mean() + (1 - case.mean_weight) * ct.cvar(losses, case.beta)
    assert sampled == pytest.approx(case.truth(z), rel=0.03)
    assert ct.check_gradient(problem, z) < 1e-4
    assert model.violation(model.minimiser) < 1e-6
    for length in 1e-3, 1e-2, 1e-1:
        nearby = model.minimiser + length * rng.standard_normal(model.n)
        allowed = problem.project(np.linalg.solve(case.change, nearby))
        assert case.violation(allowed) < 1e-5
        assert case.excess(allowed) > -1e-5
