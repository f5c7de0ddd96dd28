"""The figures of a comparison: the race for a paper, and the four lessons for `explore`."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .. import checks
from ..checks import Array
from ..plotting import COLOURS, INK, described, log_axes
from ..plotting import panels as figure_and_axes
from ..risk import value_at_risk
from ..study.curves import draw_medians, name_curves
from ..study.plan import several
from . import panels
from .level import Level
from .report import times
from .result import Comparison

THETA = 0.5  #: of the norm test, as in the runs
SHORT_STEP = 0.01  #: M is for a step of this length, as a share of z's at the highest level
BINS = 80
LOWEST, HIGHEST = 0.002, 0.05  #: left off the loss axis: shares of all draws and of the tail
LONG_TAIL = 25  #: positive losses that reach this many times their median get a logarithmic axis


@described
def errors(comparison: Comparison, beta: Any, cost: str, ax: Any) -> Figure:
    """The error of each method against its cost, with a panel for each level. Lines are medians
    over the runs, and bands hold the middle 80% of them."""
    checks.choice("cost", cost, ("solves", "seconds"))
    known = _levels_with_runs(comparison)
    betas = known if beta is None else several("beta", beta)
    for each in betas:
        _level(comparison, each)
    axes = _new_axes(comparison, len(betas)) if ax is None else np.ravel(ax)
    if len(axes) != len(betas) or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(f"ax must hold one matplotlib Axes for each of the levels {betas}")
    for own, each in zip(axes, betas, strict=True):
        entries = comparison._summaries[each]
        draw_medians(own, entries, cost, "error")
        own.set_ylim(_error_range(comparison))
        own.autoscale_view()
        name_curves(own)
        own.set_title(_headline(comparison, each, cost))
    return axes[0].figure


def _new_axes(comparison: Comparison, count: int) -> Array:
    runs = sorted({row["runs"] for row in comparison.rows.values()})
    how_many = f"{runs[0]}" if len(runs) == 1 else f"{runs[0]} to {runs[-1]}"
    title = f"Median and middle 80% of {how_many} runs; saving for equal error (90% interval)"
    columns = count if count < 4 else 2
    _, axes = figure_and_axes(title, columns=columns, rows=ceil(count / columns))
    for unused in np.ravel(axes)[count:]:
        unused.remove()
    return np.ravel(axes)[:count]


def _headline(comparison: Comparison, beta: float, cost: str) -> str:
    rows = [comparison.rows[beta, method] for method in comparison._summaries[beta]]
    if len(rows) != 2 or not rows[1]["saving"]:
        return f"β = {beta:g}"
    return f"β = {beta:g}: saving {times(rows[1]['saving' if cost == 'solves' else 'time_saving'])}"


def sliders(comparison: Comparison) -> dict[str, tuple[str, list[float], float]]:
    """The label, the values and the default of each argument of `four_lessons`."""
    betas = _levels_with_runs(comparison)
    own = comparison.eps[betas[-1]]
    widest = max(np.ptp(_loss_range(comparison, level)) for level in comparison._levels.values())
    least, most = min(comparison.eps.values()) / 10, max(3 * widest, own)
    decades = range(int(np.floor(np.log10(least))), ceil(np.log10(most)) + 1)
    widths = [float(f"{digit}e{decade}") for decade in decades for digit in (1, 3)]
    widths = [w for w in widths if least <= w <= most and not 2 / 3 < w / own < 3 / 2]
    return dict(
        beta=("level β", betas, betas[-1]),
        eps=("smoothing width ε", sorted([*widths, own]), own),
    )


def four_lessons(comparison: Comparison, beta: float, eps: float) -> Figure:
    """Four panels for this problem at its optimum: the smoothing, the sample size that the
    variance requires, the biasing density, and the race of the methods."""
    level, eps = _level(comparison, beta), checks.positive("eps", eps)
    sample = level.sample
    figure, axes = panels.four_panels(beta, eps)

    low, high = _loss_range(comparison, level)
    logarithmic = low > 0 and high > LONG_TAIL * value_at_risk(sample.losses, 0.5, sample.weights)
    edges = (np.geomspace if logarithmic else np.linspace)(low, high, BINS + 1)
    original = _histogram(sample.losses, sample.weights, edges)
    region = sample.region(eps)
    biased = _histogram(sample.losses[region], sample.weights[region], edges)
    panels.smoothing(axes[0], original, sample.tail(eps))
    name = "Algorithm 2" if comparison._screens else "ideal"
    panels.biasing(axes[2], original, biased, sample.kept(eps), name)
    for ax in (axes[0], axes[2]):
        if logarithmic:
            log_axes(ax, "x")
            if high < 100 * low:  # or there might be only one label
                ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
                ax.xaxis.set_major_formatter("{x:g}")
        else:
            ax.locator_params("x", nbins=4)  # a loss can have many digits
    axes[2].set(ylim=(0, 1.4 * max(original[1].max(), biased[1].max())), yticks=[])

    _sample_sizes(axes[1], comparison, beta, eps)
    _race(axes[3], comparison, level)
    return figure


def _sample_sizes(ax: Axes, comparison: Comparison, beta: float, eps: float) -> None:
    """What the norm test (10) asks at each level's optimum, for one norm of the gradient."""
    levels = list(comparison._levels.values())
    betas = [level.beta for level in levels]
    allowed = (THETA * SHORT_STEP * levels[-1].unit_gradient) ** 2
    samples = [level.sample for level in levels]
    plain = np.array([sample.variance(eps) for sample in samples])
    biased = np.array([sample.variance(eps, sample.kept(eps)) for sample in samples])
    formula = np.array([sample.formula() for sample in samples])
    ideal = np.array([sample.formula(1 - sample.beta) for sample in samples])

    def sizes(variances: Array) -> Array:
        return np.maximum(variances / allowed, 1)

    low, high = sizes(ideal).min() / 2, sizes(formula).max()
    ax.set(ylim=(low, high * (high / low) ** 0.65), ylabel="M for a short step")
    x = panels.odds(betas)
    ax.plot(x, sizes(biased), ".-", color=COLOURS["importance"], label="with biasing")
    ax.plot(x, sizes(formula), "_--", color=INK, lw=1, label="by formula (11)", zorder=2.5)
    panels.inflation(ax, betas, beta, plain[betas.index(beta)], sizes(plain))


def _race(ax: Axes, comparison: Comparison, level: Level) -> None:
    entries = comparison._summaries[level.beta]
    panels.race(ax, {method: runs.by_cost("solves") for method, runs in entries.items()})
    ax.set(xlim=(10, 1.3 * comparison._settings.budget), ylim=_error_range(comparison))
    ax.set_ylabel("relative error in z")
    count = min(len(runs.cases) for runs in entries.values())
    ax.set_xlabel(f"solves (median of {count} runs with ε = {level.eps:.2g})")


def _error_range(comparison: Comparison) -> tuple[float, float]:
    """One range for all levels. It holds at least two powers of ten, which are the labels."""
    groups = [runs for entries in comparison._summaries.values() for runs in entries.values()]
    medians = np.hstack([runs.by_cost("solves", points=8)[1][1] for runs in groups])
    low, high = medians.min(), 2 * medians.max()
    return min(low / 2.5, 10 ** np.floor(np.log10(high)) / 11), high


def _histogram(losses: Array, weights: Array, edges: Array) -> panels.Curve:
    """As steps. The height of a bin is its probability."""
    mass = np.histogram(losses, edges, weights=weights)[0] / weights.sum()
    return np.repeat(edges, 2)[1:-1], np.repeat(mass, 2)


def _loss_range(comparison: Comparison, level: Level) -> tuple[float, float]:
    """The same quantiles at every level, so that the tail moves with the slider."""
    shares = LOWEST, 1 - HIGHEST * (1 - max(comparison._levels))
    low, high = (value_at_risk(level.sample.losses, q, level.sample.weights) for q in shares)
    return (low, high) if low < high else (low - 1, high + 1)


def _levels_with_runs(comparison: Comparison) -> list[float]:
    if not comparison._summaries:
        raise ValueError(
            "this comparison has no finished run to draw. Pass it to compare as resume="
        )
    return list(comparison._summaries)


def _level(comparison: Comparison, beta: Any) -> Level:
    known = _levels_with_runs(comparison)
    if checks.level(beta) not in known:
        raise ValueError(f"this comparison has runs at the levels {known}, and none at beta={beta}")
    return comparison._levels[beta]
