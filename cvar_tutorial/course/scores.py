"""Markdown tables of the shipped results. The chapters and the manual show the same ones."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from ..study.plan import ALGORITHMS, BETAS, KAPPAS
from ..study.summary import Summary, equal_error_ratio, equal_iterations_ratio, shipped
from .style import NAMES

# Table 1 of Pieraccini and Vanzan: the time of Algorithm 2 over that of Algorithm 1.
PUBLISHED = {"kappa1": (0.22, 0.19, 0.21, 0.22), "kappa2": (0.79, 0.4, 0.4, 0.84)}


def solves() -> str:
    rows = []
    for kappa, beta in product(KAPPAS, BETAS):
        old, new = _algorithms("paper", kappa, beta)
        iterations = f"{old.iterations()}, {new.iterations()}"
        errors = f"{old.final('error'):.1e}, {new.final('error'):.1e}"
        saving = 1 / equal_error_ratio(new, old, "solves")
        rows.append(
            [NAMES[kappa], beta, iterations, errors, f"{new.final('weight'):.3f}", f"{saving:.1f}×"]
        )
    header = "iterations (1, 2) | final error (1, 2) | last w | fewer solves to equal error"
    return _table(f"κ | β | {header}", rows)


def times() -> str:
    rows = []
    for kappa in KAPPAS:
        for beta, published in zip(BETAS, PUBLISHED[kappa], strict=True):
            old, new = _algorithms("timing", kappa, beta)
            ratios = equal_iterations_ratio(new, old), equal_error_ratio(new, old, "seconds")
            seconds = f"{old.final('seconds'):.0f}"
            rows.append([NAMES[kappa], beta, seconds, published, *(f"{r:.3f}" for r in ratios)])
    header = "the paper's Table 1 | ours, equal iterations | ours, equal error"
    return _table(f"κ | β | whole run of Algorithm 1, s | {header}", rows)


def savings() -> str:
    ours, rows = shipped("savings") + shipped("control_variate"), []
    for case in ours.where(seed=0).cases:
        new = ours.where(method=case.method, beta=case.beta)
        rival = "plain" if case.method == "learned" else "importance"
        old = shipped("paper").where(kappa="kappa2", beta=case.beta, method=rival)
        needed = new.cost_to_reach(old.final("error"), "solves")
        paid, error = old.final("solves"), f"{old.final('error'):.1e}"
        costs = f"{paid:,.0f}", f"{needed:,.0f}", f"{float(f'{paid / needed:.2g}'):g}×"
        rows.append([NAMES[case.method], case.beta, NAMES[rival], error, *costs])
    header = "against | its final error | its solves | our solves to that error | saving"
    return _table(f"method | β | {header}", rows)


def control_variate_seconds() -> str:
    rows = []
    for beta in shipped("control_variate").values("beta"):
        error = _algorithms("paper", "kappa2", beta)[1].final("error")
        ours = shipped("control_variate").where(beta=beta).cost_to_reach(error, "seconds")
        theirs = shipped("full_scale").where(beta=beta).final("seconds")
        rows.append([beta, f"{theirs:.0f}", f"{ours:.1f}"])
    return _table(
        "β | Algorithm 2, seconds for 10⁶ solves | control variate, seconds to that error", rows
    )


def race(name: str) -> str:
    summary, rows = shipped(name), []
    old = summary.where(method="plain")
    for case in summary.where(seed=0).cases:
        new = summary.where(method=case.method, recycle=case.recycle)
        ratios = [equal_error_ratio(new, old, cost) for cost in ("solves", "seconds")]
        shares = [
            "1" if case.method == "plain" else "not reached" if np.isnan(r) else f"{r:.2g}"
            for r in ratios
        ]
        totals = [f"{new.final(column):,.0f}" for column in ("solves", "evaluations", "basis_size")]
        label = NAMES[case.method] + ", recycled" * case.recycle
        rows.append(
            [label, *totals, f"{new.final('seconds'):.1f}", f"{new.final('error'):.1e}", *shares]
        )
    header = "solves | cheap evaluations | basis | seconds | final error"
    return _table(f"method | {header} | relative solves | relative time", rows)


def _algorithms(name: str, kappa: str, beta: float) -> list[Summary]:
    return [shipped(name).where(kappa=kappa, beta=beta, method=method) for method in ALGORITHMS]


def _table(header: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [header, " | ".join("---" for _ in header.split("|"))]
    return "\n".join(f"| {line} |" for line in lines + [" | ".join(map(str, row)) for row in rows])
