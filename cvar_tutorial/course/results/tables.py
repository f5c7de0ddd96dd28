"""Chapter 08's table of times, and the parts from which such Markdown tables are made."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...checks import Array
from ...study.plan import ALGORITHMS, BETAS, KAPPAS
from ...study.ratios import (
    equal_iterations_ratios,
)
from ...study.summary import Summary
from .loading import shipped

# Table 1 of Pieraccini and Vanzan: the time of Algorithm 2 over that of Algorithm 1.
PUBLISHED = {"kappa1": (0.22, 0.19, 0.21, 0.22), "kappa2": (0.79, 0.4, 0.4, 0.84)}
NOT_REACHED = "not reached"


def time_ratios() -> str:
    """Our ratios of time beside the paper's. Brackets hold the least and the greatest of ours."""
    rows = []
    for i, beta in enumerate(BETAS):
        row: list[object] = [beta]
        for kappa in KAPPAS:
            old, new = timed_runs(kappa, beta)
            row += [with_range(equal_iterations_ratios(new, old)), PUBLISHED[kappa][i]]
        rows.append(row)
    return markdown_table(["β", "κ₁: ours", "κ₁: the paper", "κ₂: ours", "κ₂: the paper"], rows)


def both_algorithms(name: str, kappa: str, beta: float) -> list[Summary]:
    return [shipped(name).where(kappa=kappa, beta=beta, method=method) for method in ALGORITHMS]


def timed_runs(kappa: str, beta: float) -> list[Summary]:
    """The timed runs of both algorithms: twenty of each where they exist, and otherwise five."""
    has_twenty = shipped("twenty_seeds").where(kappa=kappa, beta=beta).cases
    return both_algorithms("twenty_seeds" if has_twenty else "timing", kappa, beta)


def with_range(values: Array) -> str:
    return with_interval(float(np.median(values)), values.min(), values.max())


def with_interval(value: float, low: float, high: float) -> str:
    if np.isnan(value):
        return NOT_REACHED
    return f"{two_digits(value)} ({two_digits(low)} to {two_digits(high)})"


def two_digits(value: float) -> str:
    """Two significant digits."""
    if not np.isfinite(value):
        return NOT_REACHED
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.10g}"


def markdown_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
