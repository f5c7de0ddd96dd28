"""The curves of error and cost of a study, and their medians over seeds."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import Array
from ..heat.reference import reference_solution
from .plan import Case
from .runner import heat_problem
from .store import Study, write_archive

COLUMNS = ("sample_size", "variance", "weight", "basis_size", "evaluations", "solves", "seconds")
PERCENTILES = (10, 50, 90)  #: the lower edge of a band, the median, and the upper edge
ENDINGS = {
    "evaluations": "the next iteration would have exceeded the limit on cheap evaluations",
    "diverged": "the step is too large",
    "stalled": "the sampler found no sample to use",
}


@cache
def _optimum(kappa: str, nu: float, cells: int, beta: float, eps: float) -> Array:
    return reference_solution(heat_problem(kappa, nu=nu, cells=cells), beta, eps=eps).z


def quadrature_optimum(case: Case) -> Array:
    return _optimum(case.kappa, case.nu, case.cells, case.beta, case.eps)


@dataclass
class Summary:
    """For each run, its relative error in z and the `COLUMNS` of its history."""

    cases: list[Case]
    curves: list[dict[str, Array]]
    statuses: list[str] = field(default_factory=list)  #: why each run ended; "" if not recorded

    def __post_init__(self) -> None:
        self.statuses = self.statuses or [""] * len(self.cases)

    @classmethod
    def of(cls, study: Study, optimum: Callable[[Case], Array] = quadrature_optimum) -> "Summary":
        curves = []
        for case, run in zip(study.cases, study.runs, strict=True):
            norm = heat_problem(case.kappa, nu=case.nu, cells=case.cells).norm
            best = optimum(case)
            columns = {name: getattr(run.history, name) for name in COLUMNS}
            curves.append(columns | {"error": norm(run.history.z - best) / norm(best)})
        return cls(study.cases, curves, [run.status for run in study.runs])

    @classmethod
    def load(cls, path: Path) -> "Summary":
        with np.load(path, allow_pickle=False) as archive:
            cases = [Case(**settings) for settings in json.loads(str(archive["cases"]))]
            ends = np.cumsum(archive["lengths"])[:-1]
            split = {k: np.split(archive[k].astype(float), ends) for k in (*COLUMNS, "error")}
            statuses = archive["statuses"].tolist() if "statuses" in archive else []
        curves = [{name: split[name][i] for name in split} for i in range(len(cases))]
        return cls(cases, curves, statuses)

    def save(self, path: Path) -> None:
        columns = {
            name: np.concatenate([curve[name] for curve in self.curves]).astype(np.float32)
            for name in self.curves[0]
        }
        write_archive(
            path,
            cases=json.dumps([asdict(case) for case in self.cases]),
            statuses=self.statuses,
            lengths=[len(curve["error"]) for curve in self.curves],
            **columns,
        )

    def __add__(self, other: "Summary") -> "Summary":
        statuses = self.statuses + other.statuses
        return Summary(self.cases + other.cases, self.curves + other.curves, statuses)

    def take(self, rows: list[int]) -> "Summary":
        return Summary(
            [self.cases[i] for i in rows],
            [self.curves[i] for i in rows],
            [self.statuses[i] for i in rows],
        )

    def where(self, **settings: Any) -> "Summary":
        """The runs with these settings, such as ``where(kappa="kappa2", beta=0.99)``."""
        rows = [i for i, case in enumerate(self.cases) if settings.items() <= vars(case).items()]
        return self.take(rows)

    def values(self, setting: str) -> list[Any]:
        """The different values that a setting takes."""
        return list(dict.fromkeys(getattr(case, setting) for case in self.cases))

    def final(self, column: str) -> float:
        """The median over the runs of a column's last value."""
        return float(np.median([curve[column][-1] for curve in self.curves]))

    def late_mean(self, column: str) -> float:
        """The mean of a column over all the samples of each run's last three quarters of solves.

        A median of the last values would be too low for the variance, whose law has a long tail.
        """
        late = [(curve, curve["solves"] > curve["solves"][-1] / 4) for curve in self.curves]
        values = np.concatenate([curve[column][rows] for curve, rows in late])
        sizes = np.concatenate([curve["sample_size"][rows] for curve, rows in late])
        return float(np.average(values, weights=sizes))

    def iterations(self) -> int:
        """The median length of a run."""
        return int(np.median([len(curve["error"]) for curve in self.curves]))

    def by_iteration(self, column: str) -> tuple[Array, Array]:
        """Iterations that half the runs reach, and the 10th, 50th and 90th percentiles there."""
        table = np.full((len(self.curves), self.iterations()), np.nan)
        for row, curve in zip(table, self.curves, strict=True):
            row[: len(curve[column])] = curve[column][: len(row)]
        ordered = np.sort(table, axis=0)  # the NaNs of runs that have ended go last
        counts = np.isfinite(table).sum(axis=0)
        band = np.empty((3, table.shape[1]))
        for count in np.unique(counts):  # np.nanpercentile gives the same, far too slowly
            same = counts == count
            band[:, same] = np.percentile(ordered[:count, same], PERCENTILES, axis=0)
        return np.arange(1.0, table.shape[1] + 1), band

    def by_cost(self, cost: str, points: int = 120) -> tuple[Array, Array]:
        """The same percentiles of the error against "solves" or "seconds", joined log-log."""
        first = np.median([curve[cost][0] for curve in self.curves])
        grid = np.geomspace(first, self.final(cost), points)
        return grid, np.percentile(np.exp(self.log_errors_at(grid, cost)), PERCENTILES, axis=0)

    def log_errors_at(self, grid: Array, cost: str) -> Array:
        """The logarithm of each run's error at the given costs, interpolated between iterations."""
        rows = [np.interp(np.log(grid), np.log(c[cost]), np.log(c["error"])) for c in self.curves]
        return np.array(rows)

    def cost_to_reach(self, error: float, cost: str) -> float:
        """Where the interpolated median error first falls to `error`; NaN if it never does."""
        grid, (_, median, _) = self.by_cost(cost, points=2000)
        reached = grid[median <= error]
        return float(reached[0]) if len(reached) else np.nan

    def table(self) -> str:
        """Medians for each combination of settings, and a line for those that ended early."""
        width = max(6, *(len(str(beta)) + 1 for beta in self.values("beta")))
        lines = [
            f"{'kappa':10}{'beta':>{width}}  {'method':28}{'runs':>5}{'iterations':>11}"
            f"{'last M':>9}{'solves':>10}{'reduced':>10}{'seconds':>9}{'error':>10}"
        ]
        notes = ["Medians over the runs. The error in z is relative, in the L2 norm."]
        for case in dict.fromkeys(replace(case, seed=0) for case in self.cases):
            runs = self.where(**{k: v for k, v in vars(case).items() if k != "seed"})
            method = f"{case.method}, recycled" if case.recycle else case.method
            lines.append(
                f"{case.kappa:10}{case.beta:>{width}}  {method:28}{len(runs.cases):>5}"
                f"{runs.iterations():>11}{runs.final('sample_size'):>9.0f}"
                f"{runs.final('solves'):>10.0f}{runs.final('evaluations'):>10.0f}"
                f"{runs.final('seconds'):>9.1f}{runs.final('error'):>10.1e}"
            )
            early = Counter(status for status in runs.statuses if status not in ("budget", ""))
            for status, count in early.items():
                notes.append(
                    f"{case.kappa}, beta {case.beta}, {method}: {count} of {len(runs.cases)} runs "
                    f"ended early, with status {status!r}: {ENDINGS.get(status, 'see the runs')}."
                )
        return "\n".join(lines + notes)
