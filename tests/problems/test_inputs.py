"""Labelled tables, polars, and distributions whose quantile functions are slow."""

import copy
import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import cvar_tutorial as ct
from cvar_tutorial.problems.inputs import Independent

LOSSES = pd.Series([1.0, 2.0, 3.0, 100.0], list("abcd"))
WEIGHTS = pd.Series([1.0, 2.0, 1.0, 0.0], list("abcd"))


def linear(z0=(1.0,), **inputs):
    return ct.CustomProblem(loss=lambda z, xi: xi @ z, gradient=lambda z, xi: xi, z0=z0, **inputs)


def table_cvar(losses, beta, weights):
    table = linear(scenarios=losses.to_frame(), probabilities=weights).inputs
    return ct.cvar(table.rows, beta, table.probabilities)


MEASURES = [
    (ct.cvar, 2.5),
    (ct.value_at_risk, 2),
    (lambda losses, beta, weights: ct.smoothed_cvar(losses, beta, 1e-9, weights), 2.5),
    (table_cvar, 2.5),
]
DAYS = pd.date_range("2020-01-01", periods=4)


@pytest.mark.parametrize(("measure", "right"), MEASURES)
@pytest.mark.parametrize(
    ("losses", "weights"),
    [
        (LOSSES, WEIGHTS[::-1]),
        (LOSSES, WEIGHTS[::-1].to_frame()),
        (LOSSES.set_axis(DAYS), WEIGHTS.set_axis(DAYS)[::-1]),
        (LOSSES.reset_index(drop=True)[::-1], WEIGHTS.reset_index(drop=True)),
        (LOSSES, WEIGHTS.reset_index(drop=True)),
        (LOSSES.set_axis(list("aabb")), WEIGHTS.set_axis(list("aabb"))),
        (LOSSES, WEIGHTS.to_numpy()),
    ],
)
def test_weights_follow_their_labels_or_else_their_position(measure, right, losses, weights):
    assert measure(losses, 0.5, weights) == pytest.approx(right)


@pytest.mark.parametrize("measure", [measure for measure, _ in MEASURES])
@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        (list("abcd"), list("DCBA"), "the label 'A'"),
        (list("abcd"), list("dcbx"), "the label 'a'"),
        (DAYS, DAYS.strftime("%Y-%m-%d")[::-1], "only one of them"),
        ([1, 2, 3, 4], [5, 4, 3, 2], "the label 1"),
        (list("aabb"), list("bbaa"), "repeated"),
    ],
)
def test_labels_that_do_not_match_are_refused(measure, ours, theirs, words):
    with pytest.raises(ValueError, match=f"{words}.*to_numpy"):
        measure(LOSSES.set_axis(ours), 0.5, WEIGHTS.set_axis(theirs))


def test_holdings_in_another_order_than_the_columns_are_refused():
    returns = pd.DataFrame(np.eye(4), columns=list("abcd"))
    problem = linear(np.zeros(4), scenarios=returns, l1=(0.1, WEIGHTS))
    assert problem.l1.centre.tolist() == [1, 2, 1, 0]
    for options in (
        dict(z0=np.zeros(4), scenarios=returns, l1=(0.1, WEIGHTS[::-1])),
        dict(z0=LOSSES, scenarios=np.eye(4), l1=WEIGHTS[::-1]),
        dict(z0=np.zeros(4), scenarios=np.eye(4), l1=(LOSSES, WEIGHTS[::-1])),
    ):
        with pytest.raises(ValueError, match="another order"):
            linear(**options)


def test_polars_gives_what_pandas_gives():
    columns = {"price": [1.5, 2.0, 4.0], "count": [3, 0, 1], "late": [True, False, True]}
    for library in pd, pl:
        mass = library.Series([1, 1, 2])
        table = linear(scenarios=library.DataFrame(columns), probabilities=mass).inputs
        assert table.rows.tolist() == [[1.5, 3, 1], [2, 0, 0], [4, 1, 1]]
        assert table.probabilities.tolist() == [0.25, 0.25, 0.5]
        assert ct.cvar(library.Series(columns["price"]), 0.25, mass) == pytest.approx(10 / 3)


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        (pl.DataFrame({"x": [1.0], "day": [datetime.date(2020, 1, 1)]}), "column 'day'"),
        (pl.DataFrame({"name": ["7"]}), "column 'name'"),
        (pl.DataFrame({"x": [1.0, None]}), r"NaN, first at index \[1, 0\]"),
        (pl.LazyFrame({"x": [1.0]}), "collect"),
        (pl.Series([datetime.date(2020, 1, 1)]), "dates"),
        (pd.Series(DAYS), "dates"),
    ],
)
def test_a_table_that_is_not_numbers_is_refused(scenarios, words):
    with pytest.raises(ValueError, match=words):
        linear(scenarios=scenarios)


@pytest.mark.parametrize(
    "distribution",
    [stats.norminvgauss(1, 0.3), stats.exponnorm(1.5, 5000, 900), stats.vonmises(2), stats.zipf(3)],
    ids=lambda distribution: distribution.dist.name,
)
def test_a_slow_quantile_function_is_called_rarely_and_matched(distribution, monkeypatch):
    monkeypatch.setattr("cvar_tutorial.problems.quantiles.SLOW", 0)  # however fast this machine is
    exact, asked = distribution.ppf, []

    def counted(levels):
        asked.append(np.size(levels))
        return exact(levels)

    monkeypatch.setattr(distribution, "ppf", counted)
    inputs = Independent([distribution] * 2)
    inputs.sample(np.random.default_rng(0), 1000)
    assert sum(asked) < 100
    levels = np.array([[1e-4, 0.3], [0.99, 0.9999]])
    assert inputs.from_unit(levels) == pytest.approx(exact(levels), rel=1e-5)
    assert np.array_equal(copy.deepcopy(inputs).from_unit(levels), inputs.from_unit(levels))


def test_a_fast_quantile_function_is_kept(monkeypatch):
    monkeypatch.setattr("cvar_tutorial.problems.quantiles.SLOW", 1)
    levels = np.random.default_rng(0).random((50, 1))
    assert np.array_equal(
        Independent([stats.gamma(3)]).from_unit(levels), stats.gamma.ppf(levels, 3)
    )


@pytest.mark.parametrize(
    "distribution",
    [
        stats.poisson(4),
        stats.poisson(1e7),
        stats.bernoulli(0.008),
        stats.skellam(2, 3, loc=10),
        stats.rv_discrete(values=([0, 1, 2.5, 3], [0.5, 0.49, 0.005, 0.005])),
    ],
)
def test_discrete_quantiles_are_exact(distribution):
    levels = np.append(np.random.default_rng(0).random(2000), [1e-12, 1 - 1e-12])[:, None]
    assert np.array_equal(Independent([distribution]).from_unit(levels), distribution.ppf(levels))


class Joint:
    def __init__(self, shape):
        self.shape = shape

    def rvs(self, size, random_state):
        return random_state.standard_normal(self.shape(size))


@pytest.mark.parametrize("shape", [lambda size: (3, size), lambda size: 3 * size])
def test_draws_of_the_wrong_shape_are_refused_as_a_functions_are(shape):
    for sample in Joint(shape), Joint(shape).rvs:
        with pytest.raises(ValueError, match=r"sample must have shape \(\d+, d\)"):
            ct.solve(linear(np.ones(3), sample=sample), 0.9)


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize(
    ("joint", "width"),
    [
        (stats.multivariate_normal([0]), 1),
        (stats.multivariate_normal([0, 1]), 2),
        (stats.dirichlet([1, 2, 3]), 3),
        (stats.wishart(3, np.eye(2)), 4),
    ],
)
def test_a_joint_distribution_gives_one_draw_a_row(joint, width, size):
    draws = linear(sample=joint).sample(np.random.default_rng(0), size)
    assert draws.shape == (size, width)
    assert (draws.ravel() == np.ravel(joint.rvs(size, np.random.default_rng(0)))).all()


def test_a_number_among_the_distributions_is_a_constant_input():
    problem = linear(np.ones(4), sample=[3, stats.uniform(), np.float32(0.5), 3.0])
    assert ct.evaluate(problem, np.ones(4), 0.9).objective == pytest.approx(7.45, abs=1e-3)
    with pytest.raises(ValueError, match=r"sample\[1\] must be a number, or"):
        linear(sample=[stats.norm(), np.nan])
    with pytest.raises(ValueError, match="goes in scenarios"):  # these are probably observations
        linear(sample=[1.0, 2.5, 4.0])
