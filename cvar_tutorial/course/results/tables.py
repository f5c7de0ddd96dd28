"""Markdown tables of the shipped results. The chapters and the manual show the same ones."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from ...checks import Array
from ...plotting import NAMES
from ...study.plan import ALGORITHMS, BETAS, KAPPAS
from ...study.summary import Summary
from .comparisons import equal_error_ratio, equal_iterations_ratio
from .loading import RESULTS, shipped

# Table 1 of Pieraccini and Vanzan: the time of Algorithm 2 over that of Algorithm 1.
PUBLISHED = {"kappa1": (0.22, 0.19, 0.21, 0.22), "kappa2": (0.79, 0.4, 0.4, 0.84)}


def interval(new: Summary, old: Summary, cost: str, error: float | None = None) -> Array:
    """A 90% interval for `equal_error_ratio`, from resampling the seeds of both methods.

    With `error`, it is for the cost of reaching that error. Infinity means never.
    """
    rng, grid = np.random.default_rng(0), new.by_cost(cost, points=400)[0]
    curves = np.array(
        [np.interp(np.log(grid), np.log(c[cost]), np.log(c["error"])) for c in new.curves]
    )
    ends = np.array([(c["error"][-1], c[cost][-1]) for c in old.curves])

    def resampled(rows: Array) -> Array:
        return np.median(rows[rng.integers(len(rows), size=(1000, len(rows)))], axis=1)

    target, paid = resampled(ends).T if error is None else (np.array([error]), 1.0)
    above = np.minimum.accumulate(resampled(curves), axis=1) - np.log(target)[:, None]
    needed = np.array([np.interp(0, -row, grid, right=np.inf) for row in above])
    return np.percentile(needed / paid, [5, 95], method="nearest")


def saving(new: Summary, old: Summary) -> str:
    """How many times fewer solves `new` needs for the error that `old` ends with."""
    if np.isnan(ratio := equal_error_ratio(new, old, "solves")):
        return "not reached"
    low, high = 1 / interval(new, old, "solves")[::-1]
    return f"{_round(1 / ratio)}× ({_round(low) if low else 'not reached'} to {_round(high)})"


def share(new: Summary, old: Summary, cost: str) -> str:
    """`equal_error_ratio` with its interval."""
    return _with_interval(equal_error_ratio(new, old, cost), *interval(new, old, cost))


def cost_of(runs: Summary, error: float, cost: str = "solves") -> str:
    """What it takes to reach an error, with its interval."""
    return _with_interval(runs.cost_to_reach(error, cost), *interval(runs, runs, cost, error))


def solves() -> str:
    rows = []
    for kappa, beta in product(KAPPAS, BETAS):
        old, new = _algorithms("paper", kappa, beta)
        iterations = f"{old.iterations()}, {new.iterations()}"
        errors = f"{old.final('error'):.1e}, {new.final('error'):.1e}"
        weight = f"{new.final('weight'):.3f}"
        rows.append([NAMES[kappa], beta, iterations, errors, weight, saving(new, old)])
    header = "iterations (1, 2) | final error (1, 2) | last w | fewer solves to equal error"
    return _table(f"κ | β | {header}", rows)


def constant_batch() -> str:
    old, new = _algorithms("paper", "kappa1", 0.99)
    entries = [("Algorithm 1", old), ("Algorithm 2", new)]
    entries += [("Algorithm 1, `max_growth=1`", shipped("constant"))]
    rows = [[name, *(cost_of(runs, e) for e in (0.1, 0.01, 0.001))] for name, runs in entries]
    return _table("method | solves to an error of 10% | to 1% | to 0.1%", rows)


def baselines() -> str:
    rows = []
    for kappa, beta in product(KAPPAS, (0.95, 0.99)):
        new = _algorithms("paper", kappa, beta)[1]
        fixed = shipped("baselines").where(kappa=kappa, beta=beta)
        error, paid = new.final("error"), _round(new.final("solves"))
        shares = [share(fixed.where(method=m), new, "solves") for m in ("fixed", "sobol")]
        rows.append([NAMES[kappa], beta, f"{error:.1e}", paid, *shares])
    header = (
        "Algorithm 2's final error | its solves | share needed on random points | on Sobol points"
    )
    return _table(f"κ | β | {header}", rows)


def times() -> str:
    rows = []
    for kappa in KAPPAS:
        for beta, published in zip(BETAS, PUBLISHED[kappa], strict=True):
            old, new = _algorithms("twenty_seeds", kappa, beta)
            if not old.cases:
                old, new = _algorithms("timing", kappa, beta)
            ratios = _round(equal_iterations_ratio(new, old)), share(new, old, "seconds")
            seconds = f"{old.final('seconds'):.0f}"
            rows.append([NAMES[kappa], beta, len(old.cases), seconds, published, *ratios])
    header = "the paper's Table 1 | ours, equal iterations | ours, equal error"
    return _table(f"κ | β | seeds | whole run of Algorithm 1, s | {header}", rows)


def savings() -> str:
    ours, rows = shipped("savings") + shipped("control_variate"), []
    for case in ours.where(seed=0).cases:
        new = ours.where(method=case.method, beta=case.beta)
        rival = "plain" if case.method == "learned" else "importance"
        old = shipped("paper").where(kappa="kappa2", beta=case.beta, method=rival)
        needed = new.cost_to_reach(error := old.final("error"), "solves")
        cheap = np.median([np.interp(needed, c["solves"], c["evaluations"]) for c in new.curves])
        costs = _round(needed), _round(float(cheap)), saving(new, old)
        rows.append([NAMES[case.method], case.beta, NAMES[rival], f"{error:.1e}", *costs])
    header = (
        "against | its final error | our solves to it | our cheap evaluations | saving in solves"
    )
    return _table(f"method | β | {header}", rows)


def control_variate_seconds() -> str:
    rows = []
    for beta in shipped("control_variate").values("beta"):
        error = _algorithms("paper", "kappa2", beta)[1].final("error")
        ours = cost_of(shipped("control_variate").where(beta=beta), error, "seconds")
        theirs = shipped("full_scale").where(beta=beta).final("seconds")
        rows.append([beta, f"{theirs:.0f}", ours])
    return _table(
        "β | Algorithm 2, seconds for 10⁶ solves | control variate, seconds to that error", rows
    )


def race(name: str) -> str:
    summary, rows = shipped(name), []
    old = summary.where(method="plain")
    for case in summary.where(seed=0).cases:
        new = summary.where(method=case.method, recycle=case.recycle)
        shares = [
            "1" if case.method == "plain" else share(new, old, c) for c in ("solves", "seconds")
        ]
        totals = [f"{new.final(column):,.0f}" for column in ("solves", "evaluations", "basis_size")]
        label = NAMES[case.method] + ", recycled" * case.recycle
        rows.append(
            [label, *totals, f"{new.final('seconds'):.1f}", f"{new.final('error'):.1e}", *shares]
        )
    header = "solves | cheap evaluations | basis | seconds | final error"
    return _table(f"method | {header} | relative solves | relative time", rows)


def crossover() -> str:
    with np.load(RESULTS / "crossover.npz") as table:
        columns = [table[name] for name in ("cells", "unknowns", "plain", "importance", "recycled")]
    rows = [
        [cells, f"{unknowns:,}", f"{_round(old)} s", _round(new / old), _round(recycled / old)]
        for cells, unknowns, old, new, recycled in zip(*columns, strict=True)
    ]
    header = "Algorithm 1 | Algorithm 2, as a share | recycled, as a share"
    return _table(f"cells | unknowns | {header}", rows)


def _algorithms(name: str, kappa: str, beta: float) -> list[Summary]:
    return [shipped(name).where(kappa=kappa, beta=beta, method=method) for method in ALGORITHMS]


def _with_interval(value: float, low: float, high: float) -> str:
    return f"{_round(value)} ({_round(low)} to {_round(high)})" if value > 0 else "not reached"


def _round(value: float) -> str:
    """Two significant digits."""
    return f"{float(f'{value:.2g}'):,.10g}" if np.isfinite(value) else "not reached"


def _table(header: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [header, " | ".join("---" for _ in header.split("|"))]
    return "\n".join(f"| {line} |" for line in lines + [" | ".join(map(str, row)) for row in rows])
