"""Tables of the stored results that only earlier editions of the chapters, and the manual, show.

Brackets hold a 90% bootstrap interval unless the table says otherwise. A cost that is read off a
curve, and that no run need have spent, is marked as interpolated.
"""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from ...checks import Array
from ...plotting import NAMES
from ...study.figures import runs_by_method
from ...study.plan import ALGORITHMS, BETAS, KAPPAS
from ...study.ratios import (
    equal_error_ratio,
    equal_iterations_ratio,
    equal_iterations_ratios,
    interval,
)
from ...study.summary import Summary
from ..results.loading import RESULTS, shipped

# Table 1 of Pieraccini and Vanzan: the time of Algorithm 2 over that of Algorithm 1.
PUBLISHED = {"kappa1": (0.22, 0.19, 0.21, 0.22), "kappa2": (0.79, 0.4, 0.4, 0.84)}
NOT_REACHED = "not reached"


def saving(new: Summary, old: Summary) -> str:
    """How many times fewer solves `new` needs for the error that `old` ends with."""
    ratio = equal_error_ratio(new, old, "solves")
    if np.isnan(ratio):
        return NOT_REACHED
    high, low = 1 / interval(new, old, "solves")
    least = two_digits(low) if low else NOT_REACHED
    return f"{two_digits(1 / ratio)}× ({least} to {two_digits(high)})"


def share(new: Summary, old: Summary, cost: str) -> str:
    """`equal_error_ratio` with its interval."""
    return with_interval(equal_error_ratio(new, old, cost), *interval(new, old, cost))


def cost_of(runs: Summary, error: float, cost: str = "solves") -> str:
    """The interpolated cost of reaching an error, with its interval."""
    return with_interval(runs.cost_to_reach(error, cost), *interval(runs, runs, cost, error))


def solves() -> str:
    """The ends of the paper's study, and the saving in solves."""
    rows = []
    for kappa, beta in product(KAPPAS, BETAS):
        old, new = both_algorithms("paper", kappa, beta)
        iterations = f"{old.iterations()}, {new.iterations()}"
        errors = f"{old.final('error'):.1e}, {new.final('error'):.1e}"
        weight = f"{new.final('weight'):.3f}"
        rows.append([NAMES[kappa], beta, iterations, errors, weight, saving(new, old)])
    header = ["κ", "β", "iterations (1, 2)", "final error (1, 2)", "last w"]
    return markdown_table([*header, "fewer solves for equal error, interpolated"], rows)


def constant_batch() -> str:
    """The two algorithms on κ₁ at the level 0.99, beside ten samples at every iteration."""
    old, new = both_algorithms("paper", "kappa1", 0.99)
    entries = {"Algorithm 1": old, "Algorithm 2": new}
    entries["Algorithm 1, `max_growth=1`"] = shipped("constant")
    rows = []
    for name, runs in entries.items():
        rows.append([name, *(cost_of(runs, error) for error in (0.1, 0.01, 0.001))])
    return markdown_table(
        ["method", "interpolated solves to an error of 10%", "to 1%", "to 0.1%"], rows
    )


def baselines() -> str:
    """SAA's share of Algorithm 2's solves, with every advantage given to SAA."""
    rows = []
    for kappa, beta in product(KAPPAS, shipped("baselines").values("beta")):
        _, new = both_algorithms("paper", kappa, beta)
        saa = shipped("baselines").where(kappa=kappa, beta=beta)
        shares = [share(saa.where(method=method), new, "solves") for method in ("fixed", "sobol")]
        error = f"{new.final('error'):.1e}"
        rows.append([NAMES[kappa], beta, error, two_digits(new.final("solves")), *shares])
    header = ["κ", "β", "Algorithm 2's final error", "its solves"]
    header += ["SAA's share, with hindsight and interpolated: random points", "Sobol points"]
    return markdown_table(header, rows)


def saa_costs() -> str:
    """What SAA on Sobol points really spends to end below Algorithm 2's final error.

    Brackets hold the least and the greatest value over the seeds.
    """
    with np.load(RESULTS / "saa_costs.npz") as table:
        columns = [table[name] for name in ("kappa", "beta", "size", "solves")]
    rows = []
    for kappa, beta, size, spent in zip(*columns, strict=True):
        _, new = both_algorithms("paper", kappa, beta)
        saa = shipped("baselines").where(kappa=kappa, beta=beta, method="sobol")
        row = list(saa.curves[0]["sample_size"]).index(size)
        error = np.median([curve["error"][row] for curve in saa.curves])
        algorithm_2 = [f"{new.final('error'):.1e}", two_digits(new.final("solves"))]
        rows.append(
            [NAMES[kappa], beta, *algorithm_2, f"{size:,}", f"{error:.1e}", with_range(spent)]
        )
    header = ["κ", "β", "Algorithm 2: error", "solves spent"]
    return markdown_table([*header, "SAA: Sobol points", "error", "solves spent"], rows)


def times() -> str:
    """Algorithm 2's time over Algorithm 1's, for equal iterations and for equal error."""
    rows = []
    for kappa in KAPPAS:
        for beta, published in zip(BETAS, PUBLISHED[kappa], strict=True):
            old, new = timed_runs(kappa, beta)
            ratios = [two_digits(equal_iterations_ratio(new, old)), share(new, old, "seconds")]
            seconds = f"{old.final('seconds'):.0f}"
            rows.append([NAMES[kappa], beta, len(old.cases), seconds, published, *ratios])
    header = ["κ", "β", "seeds", "whole run of Algorithm 1, s", "the paper's Table 1"]
    return markdown_table(
        [*header, "ours, equal iterations", "ours, equal error, interpolated"], rows
    )


def savings() -> str:
    """The further methods against a million solves of the paper's algorithms, on κ₂."""
    ours = shipped("savings") + shipped("control_variate")
    rows = []
    for case in ours.where(seed=0).cases:
        new = ours.where(method=case.method, beta=case.beta)
        rival = "plain" if case.method == "learned" else "importance"
        old = shipped("paper").where(kappa="kappa2", beta=case.beta, method=rival)
        error = old.final("error")
        needed = new.cost_to_reach(error, "solves")
        cheap = np.median([np.interp(needed, c["solves"], c["evaluations"]) for c in new.curves])
        costs = [two_digits(needed), two_digits(float(cheap)), saving(new, old)]
        rows.append([NAMES[case.method], case.beta, NAMES[rival], f"{error:.1e}", *costs])
    header = ["method", "β", "against", "its final error", "our solves to it, interpolated"]
    return markdown_table([*header, "our cheap evaluations", "saving in solves"], rows)


def control_variate_seconds() -> str:
    """The seconds that go with the control variate's rows of `savings`."""
    rows = []
    for beta in shipped("control_variate").values("beta"):
        _, importance = both_algorithms("paper", "kappa2", beta)
        runs = shipped("control_variate").where(beta=beta)
        theirs = shipped("full_scale").where(beta=beta).final("seconds")
        rows.append([beta, f"{theirs:.0f}", cost_of(runs, importance.final("error"), "seconds")])
    header = ["β", "Algorithm 2, seconds for 10⁶ solves"]
    return markdown_table([*header, "control variate, interpolated seconds to that error"], rows)


def race(name: str) -> str:
    """The ends of the runs in "race" or "patchwork", and the cost of Algorithm 1's final error."""
    entries = runs_by_method(shipped(name))
    rows = []
    for runs in entries.values():
        totals = [
            f"{runs.final(column):,.0f}" for column in ("solves", "evaluations", "basis_size")
        ]
        ends = [f"{runs.final('seconds'):.1f}", f"{runs.final('error'):.1e}"]
        rows.append([_name(runs), *totals, *ends, *_shares_of_plain(runs, entries["plain"])])
    header = ["method", "solves", "cheap evaluations", "basis", "seconds", "final error"]
    return markdown_table(
        [*header, "relative solves, interpolated", "relative time, interpolated"], rows
    )


def race_shares() -> str:
    """The last two columns of both races, side by side."""
    plate, patchwork = (runs_by_method(shipped(name)) for name in ("race", "patchwork"))
    rows = []
    for key in list(plate)[1:]:
        shares = _shares_of_plain(plate[key], plate["plain"])
        shares += _shares_of_plain(patchwork[key], patchwork["plain"])
        rows.append([_name(plate[key]), *shares])
    header = ["interpolated share of Algorithm 1's cost", "κ₂: solves", "κ₂: seconds"]
    return markdown_table([*header, "patchwork: solves", "patchwork: seconds"], rows)


def crossover() -> str:
    """The time to Algorithm 1's final error on the patchwork, on four meshes."""
    with np.load(RESULTS / "crossover.npz") as table:
        columns = [table[name] for name in ("cells", "unknowns", "plain", "importance", "recycled")]
    rows = [
        [
            cells,
            f"{unknowns:,}",
            f"{two_digits(old)} s",
            two_digits(new / old),
            two_digits(recycled / old),
        ]
        for cells, unknowns, old, new, recycled in zip(*columns, strict=True)
    ]
    header = ["cells", "unknowns", "Algorithm 1", "Algorithm 2, as a share", "recycled, as a share"]
    return markdown_table(header, rows)


def _name(runs: Summary) -> str:
    case = runs.cases[0]
    if case.method == "sobol":
        return "SAA, Sobol, with hindsight"
    return f"{NAMES[case.method]}, recycled" if case.recycle else NAMES[case.method]


def _shares_of_plain(runs: Summary, plain: Summary) -> list[str]:
    if runs is plain:
        return ["1", "1"]
    return [share(runs, plain, cost) for cost in ("solves", "seconds")]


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
