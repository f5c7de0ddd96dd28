"""What chapter 01 says without printing it, and the verdicts of its checks."""

import pytest
from exercise_helpers import verdict_after_change
from matplotlib import pyplot

import cvar_tutorial as ct
from cvar_tutorial.course.figures import tails


def test_the_three_shapes():
    for losses in tails.SHAPES.values():
        assert (losses.mean(), losses.std()) == pytest.approx((2, 1), abs=1e-3)
    bell, long, atoms = tails.SHAPES.values()
    change_of_var = ct.value_at_risk(long, 0.95) - ct.value_at_risk(bell, 0.95)
    assert ct.cvar(long, 0.95) - ct.cvar(bell, 0.95) > 4 * abs(change_of_var)
    assert (ct.value_at_risk(atoms, 0.98), ct.cvar(atoms, 0.98)) == pytest.approx((4, 5))


def test_the_first_figure_gives_the_tail_its_true_share_of_the_area():
    ax = tails.tail().axes[0]
    whole, tail = (patch.get_data().values.sum() for patch in ax.patches)
    assert ax.get_yscale() == "linear" and tail / whole == pytest.approx(0.05, abs=0.002)


def test_the_estimates_of_cvar_start_too_low_and_a_larger_sample_mends_that():
    small, large = (
        tails.tail_noise(size=size).axes[1].lines[1].get_xdata()[0] for size in (100, 1000)
    )
    assert small < 0.95 and large == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("1.1", " / (1 - beta) for", " for", "divided by 1 − beta"),
        ("1.1", "t in losses", "t in np.linspace(min(losses), max(losses), 9001)", "grid"),
        ("1.1", "t in losses", "t in np.arange(min(losses), max(losses) + 1, 0.01)", "grid"),
        ("1.2", ">= beta", "> beta", "≥, not >"),
        ("1.2", "(1 - p) ** 2", "1 - 2 * p", "double failure"),
        ("1.3", "argsort(-losses)", "argsort(losses)", "smallest losses"),
        ("1.4", "return figure", "return ax", "✓"),
        ("1.4", "np.linspace(0.01, 0.995, 200)", "np.linspace(0.5, 0.99, 10)", "✓"),
        ("1.4", "ax.plot(", "ax.plot(levels, levels); ax.plot(", "✓"),
        (
            "1.4",
            "np.minimum(p / (1 - levels), 1)",
            "[ct.cvar([0, 1], b, [1 - p, p]) for b in levels]",
            "✓",
        ),
        ("1.4", "0.995", "0.9", "0.99 or more"),
        ("1.4", "ax.plot(", "ax.scatter(", "ax.plot"),
        ("1.4", "np.minimum(p / (1 - levels), 1)", "p / (1 - levels)", "largest loss"),
    ],
)
def test_a_small_change_to_a_solution_gets_its_own_verdict(number, old, new, words):
    open_before = pyplot.get_fignums()
    assert words in verdict_after_change(number, old, new)
    assert pyplot.get_fignums() == open_before
