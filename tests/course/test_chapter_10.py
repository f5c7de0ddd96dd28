"""What chapter 10 says and no cell of it prints, and what its checks say of wrong answers."""

from itertools import islice

import numpy as np
import pytest
from exercise_helpers import verdict_after_change

import cvar_tutorial as ct
from cvar_tutorial.course.examples.fin import fin
from cvar_tutorial.course.examples.rod import rod
from cvar_tutorial.course.figures import reduction
from cvar_tutorial.course.figures.retired.weighting import weighting
from cvar_tutorial.course.figures.studies import paper_runs
from cvar_tutorial.course.numpy_reduced import greedy_rounds
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.study.ratios import equal_error_ratio


def test_optimising_on_the_rom_takes_tens_of_solves_and_is_as_accurate():
    with np.load(RESULTS / "rom_optimum.npz") as runs:
        solves, errors = np.median(runs["solves"], axis=1), np.median(runs["errors"], axis=1)
    assert solves[1] < 100 and 200 < solves[0] / solves[1] < 1000
    assert errors[1] < 1.5 * errors[0]


def test_the_gap_is_small_after_8_solves_and_the_interval_after_22():
    controls, gaps, widths = reduction._rounds()
    assert reduction.SOLVES[np.argmax(gaps < 1e-3)] == 8
    assert reduction.SOLVES[np.argmax(widths < 1e-3)] == 22
    assert abs(controls[5:] - controls[-1]).max() < 0.03 * np.ptp(controls[-1])


@pytest.mark.parametrize("model, beta", [(rod(), 0.9), (fin(), 0.95)], ids=["rod", "fin"])
def test_the_numpy_loop_finds_the_full_models_optimum_inside_its_intervals(model, beta):
    xi = model.sample(np.random.default_rng(0), 1000)
    problem = model.as_problem(scenarios=xi)
    for z, approx, bound in islice(greedy_rounds(model, xi, beta), len(reduction.SOLVES)):
        risk = ct.cvar(problem.losses(z, xi), beta)
        assert ct.cvar(approx - bound, beta) <= risk <= ct.cvar(approx + bound, beta)
    assert risk == pytest.approx(ct.solve(problem, beta, reduced=False).objective, rel=1e-4)


def test_most_variance_lies_in_a_hundredth_of_the_region():
    assert np.interp(0.01, *weighting().axes[0].lines[0].get_data()) > 0.8


@pytest.mark.parametrize(
    "method, rival, saving", [("gradient-weighted", "importance", 10), ("learned", "plain", 6)]
)
def test_the_savings_of_the_other_methods(method, rival, saving):
    old, new = paper_runs("kappa2", 0.95)[rival], shipped("savings").where(method=method, beta=0.95)
    assert round(1 / equal_error_ratio(new, old, "solves")) == saving


def test_recycling_saves_a_quarter_with_ten_inputs():
    race = shipped("patchwork")
    plain = race.where(method="plain")
    rebuilt, recycled = (
        equal_error_ratio(race.where(method="importance", recycle=r), plain, "solves")
        for r in (False, True)
    )
    assert recycled / rebuilt == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("10.1", "1 / (len(scores) * probability)", "1 / probability", "old probability is 1/N"),
        ("10.1", "1 / (len(scores) * probability)", "list(probability.mean() / probability)", "✓"),
        ("10.2", "pool.mean() + (full - reduced).mean()", "full.mean()", "does not use the pool"),
        ("10.3", "pool * price / difference", "pool / difference", "price"),
        ("10.4", "min(eta / nu, farthest)", "eta / nu", "not beyond"),
    ],
)
def test_a_changed_solution_gets_the_verdict_that_fits(number, old, new, words):
    assert words in verdict_after_change(number, old, new)
