"""The saving and its interval, on curves whose answer is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvar_tutorial.study.plan import Case
from cvar_tutorial.study.ratios import saving
from cvar_tutorial.study.summary import Summary

SOLVES = 10 * 2.0 ** np.arange(14)


def runs_with(errors):
    curves = [dict(solves=SOLVES, error=row) for row in errors]
    return Summary([Case("", 0.9, "plain", seed, 1) for seed in range(len(curves))], curves)


def noisy(factor, rng, runs=5, noise=0.4):
    """The error falls like 1 / sqrt(solves), with `factor` times fewer solves than the baseline."""
    return runs_with(rng.lognormal(0, noise, (runs, len(SOLVES))) / np.sqrt(factor * SOLVES))


@settings(max_examples=8)
@given(st.floats(-5, 5))
def test_a_shifted_curve_gives_its_shift_whichever_method_wins(exponent):
    rng = np.random.default_rng(0)
    found = saving(noisy(np.exp(exponent), rng, noise=0), noisy(1, rng, noise=0), "solves")
    assert found == pytest.approx([np.exp(exponent)] * 3, rel=0.03)


def test_the_interval_usually_holds_the_truth_and_narrows_with_more_runs():
    rng = np.random.default_rng(0)
    few = np.array([saving(noisy(4, rng), noisy(1, rng), "solves") for _ in range(20)])
    assert np.mean((few[:, 1] <= 4) & (few[:, 2] >= 4)) >= 0.75
    _, low, high = saving(noisy(4, rng, 50), noisy(1, rng, 50), "solves")
    assert high / low < np.median(few[:, 2] / few[:, 1]) ** 0.6


def test_two_methods_that_stop_at_the_same_floor_save_nothing():
    floor = runs_with([np.maximum(SOLVES**-0.5, 0.1)] * 3)
    assert saving(floor, floor, "solves") == (1, 1, 1)


def test_an_error_that_is_reached_and_lost_again_does_not_count():
    dips = runs_with([np.where(SOLVES < 1000, 1e-3, 0.1)] * 3)
    assert saving(dips, noisy(1, np.random.default_rng(0), noise=0), "solves")[2] < 30
    assert saving(noisy(1, np.random.default_rng(0), noise=0), dips, "solves")[1] < 1


def test_two_runs_give_no_interval():
    rng = np.random.default_rng(0)
    assert saving(noisy(4, rng, 2), noisy(1, rng), "solves")[1:] == (0, np.inf)


def test_a_small_difference_in_time_decides_nothing():
    def timed(error, speed):
        runs = runs_with([error] * 3)
        for curve in runs.curves:
            curve["seconds"] = SOLVES / speed
        return runs

    estimate, low, high = saving(timed(SOLVES**-0.5, 1.1), timed(SOLVES**-0.5, 1), "seconds")
    assert estimate == pytest.approx(1.1) and low < 1 < high
    exact = np.full(len(SOLVES), 1e-12)  # from the first step on
    assert saving(timed(exact, 3), timed(exact, 1), "seconds")[1:] == (0, np.inf)
