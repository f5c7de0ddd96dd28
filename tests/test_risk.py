import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize_scalar
from scipy.stats import norm

import cvar_tutorial as ct
from cvar_tutorial.risk import threshold

samples = st.lists(st.floats(-100, 100), min_size=1, max_size=30).map(np.array)
levels = st.floats(0.01, 0.999)
widths = st.floats(1e-4, 10)
MEASURES = [ct.value_at_risk, ct.cvar, lambda x, b, w=None: ct.smoothed_cvar(x, b, 1e-3, w)]


@pytest.mark.parametrize(
    "losses, beta, weights, var, cvar",
    [
        (range(1, 11), 0.9, None, 9, 10),
        (range(1, 11), 0.99, None, 10, 10),
        ([1, 2, 3, 10], 0.6, None, 3, 7.375),
        ([0] * 9 + [10], 0.8, None, 0, 5),
        ([5, 5, 5], 0.9, None, 5, 5),
        ([5], 0.9, None, 5, 5),
        (5, 0.9, None, 5, 5),
        ([-4, -3, -2, -1], 0.5, None, -3, -1.5),
        ([1, 2, 3, 100], 0.5, [1, 2, 1, 0], 2, 2.5),
        ([1, 2, 3, 4], 0.5, [1, 1, 1, 1], 2, 3.5),
        ([1, 2, 3, 4], 0.5, [1e308] * 4, 2, 3.5),
        (range(1, 101), 0.07, None, 7, 54),  # 0.07 * 100 is just above 7 in floating point
    ],
)
def test_small_cases(losses, beta, weights, var, cvar):
    assert ct.value_at_risk(losses, beta, weights) == var
    assert ct.cvar(losses, beta, weights) == pytest.approx(cvar, rel=1e-14)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "form", [list, np.array, lambda x: pd.Series(x, index=[7, 5, 3, 1]), pd.DataFrame, np.vstack]
)
def test_containers_give_the_result_of_the_float_array(measure, form):
    result = measure(form([3, 1, 10, 2]), 0.6, form([1, 2, 1, 1]))
    assert type(result) is float
    assert result == measure(np.array([3.0, 1, 10, 2]), 0.6, np.array([1.0, 2, 1, 1]))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "losses, beta, weights, message",
    [
        ([1, np.nan], 0.5, None, "losses contains NaN"),
        ([1, np.inf], 0.5, None, "losses contains infinity"),
        ([], 0.5, None, "losses is empty"),
        (["a"], 0.5, None, "losses must be an array of real"),
        ([1j], 0.5, None, "losses must be an array of real"),
        (np.ones((2, 2)), 0.5, None, "losses must be one-dimensional"),
        ([1, 2], 0.5, [1, -1], "weights must not be negative"),
        ([1, 2], 0.5, [0, 0], "weights are all zero"),
        ([1, 2], 0.5, [1], "weights has length 1"),
        ([1, 2], 0.5, [1, np.nan], "weights contains NaN"),
        ([1, 2], 95, None, "beta.*0.95"),
        *(([1, 2], beta, None, "beta") for beta in (0, 1, -0.5, np.nan, "0.9", None)),
    ],
)
def test_bad_input_is_named(measure, losses, beta, weights, message):
    with pytest.raises(ValueError, match=message):
        measure(losses, beta, weights)


def test_normal_closed_form():
    losses = norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    assert ct.value_at_risk(losses, 0.95) == pytest.approx(norm.ppf(0.95), rel=1e-4)
    assert ct.cvar(losses, 0.95) == pytest.approx(norm.pdf(norm.ppf(0.95)) / 0.05, rel=1e-4)


@given(samples, levels, st.integers(0, 99))
def test_cvar_solves_the_dual_linear_program(losses, beta, seed):
    weights = np.random.default_rng(seed).random(len(losses)) + 0.01
    caps = [(0, cap) for cap in weights / weights.sum() / (1 - beta)]
    worst = -linprog(-losses, A_eq=[np.ones(len(losses))], b_eq=[1], bounds=caps).fun
    assert ct.cvar(losses, beta, weights) == pytest.approx(worst, abs=1e-5)


@given(samples, levels, widths)
def test_smoothed_cvar_is_the_minimum_and_within_its_bound(losses, beta, eps):
    smoothed = ct.smoothed_cvar(losses, beta, eps)
    assert -1e-8 <= smoothed - ct.cvar(losses, beta) <= 3 * eps / (32 * (1 - beta)) + 1e-8
    search = minimize_scalar(
        lambda t: t + ct.smooth_plus(losses - t, eps).mean() / (1 - beta), bounds=(-110, 110)
    )
    assert smoothed <= search.fun + 1e-8


@given(samples, levels, widths)
def test_threshold_is_the_largest_root(losses, beta, eps):
    t = threshold(losses, np.full(len(losses), 1 / len(losses)), 1 - beta, eps)
    assert ct.smooth_plus(losses - t, eps, 1).mean() == pytest.approx(1 - beta, abs=1e-8)
    assert ct.smooth_plus(losses - t - eps / 100, eps, 1).mean() < 1 - beta - 1e-9


@pytest.mark.parametrize("factor", [1 - 1e-15, 1, 1 + 1e-15, 0.5])
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_threshold_on_a_half_line_of_roots(factor, size):
    t = threshold(np.linspace(2, 3, size), np.full(size, factor * 0.01 / size), 1 - 0.99, 1e-4)
    assert t == pytest.approx(2 - 0.5e-4, abs=1e-8)


@given(st.floats(-2, 2), st.floats(0.1, 2), st.sampled_from([0, 1]))
def test_derivatives_match_differences(x, eps, order):
    h = 1e-7
    slope = (ct.smooth_plus(x + h, eps, order) - ct.smooth_plus(x - h, eps, order)) / (2 * h)
    assert ct.smooth_plus(x, eps, order + 1) == pytest.approx(slope, abs=1e-4)


def test_smooth_plus_at_extremes():
    assert ct.smooth_plus(1e6, 1e-12) == 1e6
    assert ct.smooth_plus([-1e300, 1e300], 1e-300, 1).tolist() == [0, 1]
    assert ct.smooth_plus(0, 32) == 3


@pytest.mark.parametrize(
    "arguments, name", [((1, 0), "eps"), ((1, -1), "eps"), ((np.nan, 1), "x"), ((1, 1, 3), "deriv")]
)
def test_smooth_plus_refuses(arguments, name):
    with pytest.raises(ValueError, match=name):
        ct.smooth_plus(*arguments)
