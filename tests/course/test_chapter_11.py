"""What chapter 11 says of its cells, and the checks of its exercises."""

import numpy as np
import pytest
from exercise_helpers import verdict_after_change
from scipy import stats
from scipy.optimize import LinearConstraint

import cvar_tutorial as ct
from cvar_tutorial.course.examples import portfolio
from cvar_tutorial.course.exercises import EXERCISES
from cvar_tutorial.course.retired.portfolio import portfolio_optimum

HELD = np.full(12, 1 / 12)
RETURNS = portfolio.simulated_returns(months=500, assets=12)


def traded(cost):
    problem = ct.CustomProblem(
        loss=lambda z, xi: -xi @ z,
        gradient=lambda z, xi: -xi,
        scenarios=RETURNS,
        z0=HELD,
        bounds=(0, None),
        constraints=LinearConstraint(np.ones(12), 1, 1),
        l1=(cost, HELD),
    )
    return np.count_nonzero(ct.solve(problem, 0.95).z != HELD)


def test_a_higher_cost_trades_fewer_assets():
    counts = [traded(cost) for cost in (0, 0.01, 0.02, 0.04, 0.08)]
    assert counts[0] == 12 and counts[-1] == 0 and (np.diff(counts) < 0).all()


def test_trading_stops_at_the_cost_of_exercise_4():
    tail = np.argsort(RETURNS @ HELD)[:25]
    cost = EXERCISES["11.4"].right(-RETURNS[tail].mean(axis=0))
    assert traded(1.05 * cost) == 0
    assert traded(0.9 * cost) >= 2


def test_the_optimum_of_the_three_assets_and_the_overfitted_table():
    assert portfolio_optimum().round(2).tolist() == [0.45, 0.12, 0.43]
    months = stats.multivariate_normal(portfolio.MEAN, portfolio.COVARIANCE).rvs(
        120, random_state=1
    )
    table = ct.CustomProblem(
        loss=lambda z, xi: -xi @ z,
        gradient=lambda z, xi: -xi,
        scenarios=months,
        z0=[0, 0, 1],
        bounds=(0, None),
        constraints=LinearConstraint([np.ones(3), portfolio.MEAN], [1, 0.011], [1, np.inf]),
    )
    fitted = ct.solve(table, 0.95)
    assert fitted.objective < 0.97 * portfolio.portfolio_cvar(fitted.z, 0.95)


def bootstrap_interval(losses, beta):
    resamples = np.random.default_rng(0).choice(losses, (20, len(losses)))
    tail = round((1 - beta) * len(losses))
    deviation = np.partition(resamples, -tail)[:, -tail:].mean(axis=1).std(ddof=1)
    return ct.cvar(losses, beta) + np.array([-2.1, 2.1]) * deviation


def test_other_right_intervals_pass():
    assert EXERCISES["11.3"].verdict(bootstrap_interval) == "✓ Correct."
    assert verdict_after_change("11.3", "1.96", "2.8") == "✓ Correct."


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("11.3", "1.96", "1.0", "too short"),
        ("11.3", "1.96", "6.0", "too wide"),
        ("11.3", "1.96", "-1.96", "lower end first"),
        ("11.4", "gradient.min()) / 2", "gradient.min())", "pay twice"),
    ],
)
def test_a_small_change_to_a_solution_gets_its_own_verdict(number, old, new, words):
    assert words in verdict_after_change(number, old, new)
