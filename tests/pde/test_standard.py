"""Other people's test problems, against their answers. benchmarks/reduced.py is stricter."""

from functools import cache

import numpy as np
import pytest
from standard_problems import (
    LINEAR,
    SOUPY_STORED,
    STANDARD,
    accepted_shares,
    has_500_draws,
    soupy_optima,
    soupy_tutorial,
)

import cvar_tutorial as ct
from cvar_tutorial.course.examples.transport import transport


@cache
def solved(name):
    problem = STANDARD[name].make()
    return problem, ct.solve(problem, STANDARD[name].beta, tol=0.02, callback=has_500_draws)


@pytest.mark.parametrize("name", STANDARD)
def test_solve_finds_the_reference_optimum(name):
    assert solved(name)[1].objective == pytest.approx(STANDARD[name].optimum, rel=0.03)


def test_soupys_stored_optimum_is_within_its_sampling_error():
    ours = ct.solve(soupy_tutorial(), 0.8).objective
    assert ours == pytest.approx(STANDARD["SOUPy's tutorial"].optimum, rel=3e-3)
    assert abs(ours - SOUPY_STORED) < 2 * soupy_optima(repeats=10).std(ddof=1) < 0.05 * ours


@pytest.mark.parametrize("name", LINEAR)
def test_screening_accepts_at_most_one_and_a_half_times_the_tail(name):
    problem, result = solved(name)
    assert 1 <= accepted_shares(problem, LINEAR[name].beta, result.z, seed=0, pool=1000)[1] <= 1.5


@pytest.mark.parametrize("name", LINEAR)
def test_the_bound_holds_at_the_optimum(name):
    problem, result = solved(name)
    xi = problem.sample(np.random.default_rng(0), 200)
    losses = problem.smooth_losses(result.z, xi)
    for size in (1, 6, 30):
        approx, bound = ct.build_rom(problem, result.z, xi[:40], max_size=size).predict(xi)
        assert (abs(losses - approx) <= bound).all()


def test_screening_pays_on_the_transport_problem_only_on_a_fine_mesh():
    assert transport(64).screening_pays(2048) and not transport(64).screening_pays(128)
    assert not transport(24).screening_pays(10**6)
