"""What chapter 10 says and no cell of it prints, and what its checks say of wrong answers."""

import numpy as np
import pytest
from exercise_helpers import verdict_after_change

from cvar_tutorial.course.figures import variants
from cvar_tutorial.course.figures.studies import paper_runs
from cvar_tutorial.course.figures.weighting import weighting
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.study.plan import ALGORITHMS
from cvar_tutorial.study.ratios import equal_error_ratio, interval


def test_most_variance_lies_in_a_hundredth_of_the_region():
    shares, variances = weighting().axes
    assert np.interp(0.01, *shares.lines[0].get_data()) > 0.8
    assert "10.1×" in variances.get_title()


def test_recycling_saves_fifteen_solves_of_fifty():
    rebuilt, recycled = (line.get_ydata()[3:25] for line in variants.recycling().axes[1].lines)
    assert (rebuilt.mean(), recycled.mean()) == pytest.approx((50, 35), abs=1.5)


def test_the_learned_density_puts_ten_times_as_many_samples_in_the_tail():
    before, after = (len(ax.lines[1].get_xdata()) for ax in variants.learned_region().axes)
    assert after / before == pytest.approx(10, rel=0.2)


def test_the_default_race_shows_the_answer_to_its_prediction():
    def cost(line):
        return line.get_xdata()[np.argmax(line.get_ydata() <= 0.1)]

    solves, seconds = (cost(ax.lines[2]) / cost(ax.lines[0]) for ax in variants.method_race().axes)
    assert solves < 1 / 3 and seconds > 2


def test_the_grid_and_sobol_points_against_the_dimension():
    with np.load(RESULTS / "dimensions.npz") as table:
        old, new, sobol = (np.sqrt(np.mean(table[k] ** 2, 1)) for k in (*ALGORITHMS, "sobol"))
        grid, weight = table["gauss"], np.median(table["weight"], axis=1)
    assert new[0] > 50 * grid[0] and new[0] > 10 * sobol[0]
    assert (np.maximum(grid, sobol)[:3] < new[:3]).all() and (new[:4] < old[:4]).all()
    samplers = np.array([old, new, sobol])
    assert grid[3] > samplers[:, 3].max() and (grid[4:6] < samplers[:, 4:6].min(axis=0)).all()
    assert (samplers[:, 4:].max(axis=0) < 2.5 * samplers[:, 4:].min(axis=0)).all()
    assert weight[3] < 0.055 and weight[-1] == pytest.approx(0.4, abs=0.02)


def test_the_races():
    def shares(name, cost):
        race, found = shipped(name), {}
        for case in race.where(seed=0).cases:
            runs = race.where(method=case.method, recycle=case.recycle)
            key = "recycled" if (case.method, case.recycle) == ("importance", True) else case.method
            found[key] = equal_error_ratio(runs, race.where(method="plain"), cost)
        return found

    solves = shares("race", "solves")
    assert solves["control-variate"] < solves["gradient-weighted"] < solves["recycled"]
    learned, plain = (shipped("race").where(method=m) for m in ("learned", "plain"))
    assert interval(learned, plain, "solves")[1] > 1
    solves, seconds = shares("patchwork", "solves"), shares("patchwork", "seconds")
    for key in ("importance", "recycled", "gradient-weighted", "control-variate"):
        assert solves[key] < 1 < seconds[key]
    assert 10 * seconds["sobol"] < seconds["learned"] < 1
    assert solves["recycled"] / solves["importance"] == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize("beta", [0.95, 0.99])
def test_the_control_variates_saving(beta):
    old, new = paper_runs("kappa2", beta)["importance"], shipped("control_variate").where(beta=beta)
    assert 1 / equal_error_ratio(new, old, "solves") == pytest.approx(300, rel=0.1)
    seconds = new.cost_to_reach(old.final("error"), "seconds")
    gain = shipped("full_scale").where(beta=beta).final("seconds") / seconds
    assert round(gain, -1) == {0.95: 40, 0.99: 20}[beta]


def test_the_model_pays_from_four_thousand_unknowns():
    race = shipped("patchwork")
    with np.load(RESULTS / "crossover.npz") as table:
        assert table["solves"][0] == race.where(method="plain").final("solves")
        assert list(table["recycled"] < table["plain"]) == list(table["unknowns"] > 4000)
        assert table["importance"][2:] == pytest.approx(table["plain"][2:], rel=0.2)


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("10.1", "1 / (len(scores) * probability)", "1 / probability", "old probability is 1/N"),
        ("10.1", "1 / (len(scores) * probability)", "list(probability.mean() / probability)", "✓"),
        ("10.2", "pool.mean() + (full - reduced).mean()", "full.mean()", "does not use the pool"),
        ("10.3", "pool * price / difference", "pool / difference", "price"),
    ],
)
def test_a_changed_solution_gets_the_verdict_that_fits(number, old, new, words):
    assert words in verdict_after_change(number, old, new)
