"""What `compare` returns, and how it is pickled."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Array
from ..study import ratios
from ..study.plan import Case
from ..study.summary import Summary
from .level import Level, Reference
from .sample import TailSample

FORMAT_VERSION = 1
BASELINE = "plain"  #: every saving is over Algorithm 1

Interval = tuple[float, float, float]  #: estimate, low, high


@dataclass(frozen=True)
class Settings:
    """What was asked for."""

    betas: tuple[float, ...]
    methods: tuple[str, ...]  #: the baseline is first
    runs: int
    budget: int
    seed: int


@dataclass(frozen=True)
class Record:
    """One finished run."""

    beta: float
    method: str
    number: int  #: from 0, among the runs of this level and method
    status: str
    controls: Array  #: z after each iteration
    curve: dict[str, Array]  #: the other columns of its history, and "error"

    @property
    def key(self) -> tuple[float, str, int]:
        return self.beta, self.method, self.number


@dataclass(eq=False, repr=False)
class Comparison:
    """The runs of `compare`. Print it for the table, and give it to `explore` for the lessons."""

    _settings: Settings
    _levels: dict[float, Level]
    _records: list[Record]
    _fingerprint: Array  #: some losses, by which `resume` recognises the problem
    _screens: bool  #: the problem has a surrogate
    _warnings: list[str]
    _release: str
    status: str  #: "finished", "interrupted" or "failed"

    @cached_property
    def saving(self) -> dict[float, Interval]:
        """For each level: Algorithm 1's solves over those of the first method, for equal error.

        Each entry is (estimate, low, high), with a 90% bootstrap interval over the runs.
        """
        rivals = self._settings.methods[1:2]
        rows = [row for row in self.rows.values() if row["method"] in rivals and row["saving"]]
        return {row["beta"]: row["saving"] for row in rows}

    @cached_property
    def rows(self) -> dict[tuple[float, str], dict[str, Any]]:
        """The numbers of the printed table, by (beta, method)."""
        return {
            (beta, method): self._row(beta, method, entries)
            for beta, entries in self._summaries.items()
            for method in entries
        }

    @property
    def eps(self) -> dict[float, float]:
        """For each level, the smoothing width of its runs and its reference."""
        return {beta: level.eps for beta, level in self._levels.items()}

    def error(self, problem: Any, beta: float, z: Any) -> float:
        """The error of any control, measured as that of the runs at this level is."""
        if beta not in self._levels:
            raise ValueError(f"beta must be one of the levels {list(self._levels)}, got {beta!r}")
        return float(self._levels[beta].reference.errors(problem, np.asarray(z)))

    def plot(self, beta: Any = None, *, cost: str = "solves", ax: Any = None) -> Any:
        """A matplotlib figure of the error against "solves" or "seconds", a panel for each level.

        `beta` picks one level or several, and `ax` gives as many axes of your own to draw in.
        """
        from .figures import errors  # keeps matplotlib out of `import`

        return errors(self, beta, cost, ax)

    def __repr__(self) -> str:
        from .report import report  # which needs this class

        return report(self)

    @cached_property
    def _summaries(self) -> dict[float, dict[str, Summary]]:
        """The runs of each level and method that has any, as a study holds them."""
        settings, records = self._settings, sorted(self._records, key=lambda record: record.key)
        everything = Summary(
            [Case("", r.beta, r.method, r.number, settings.budget) for r in records],
            [record.curve for record in records],
            [record.status for record in records],
        )
        summaries = {}
        for beta in everything.values("beta"):
            entries = {m: everything.where(beta=beta, method=m) for m in settings.methods}
            summaries[beta] = {method: runs for method, runs in entries.items() if runs.cases}
        return summaries

    def _row(self, beta: float, method: str, entries: dict[str, Summary]) -> dict[str, Any]:
        runs, sample = entries[method], self._levels[beta].sample
        row: dict[str, Any] = dict(beta=beta, method=method, runs=len(runs.cases))
        row["iterations"] = runs.iterations()
        for column in ("sample_size", "error", "solves", "evaluations", "seconds"):
            row[column] = runs.final(column)
        row["kept"] = runs.late_mean("weight")
        row["variance"] = runs.late_mean("variance")
        row["formula"] = sample.formula(row["kept"]) if method in (BASELINE, "importance") else None
        raced = method != BASELINE and BASELINE in entries
        for name, cost in [("saving", "solves"), ("time_saving", "seconds")]:
            row[name] = ratios.saving(runs, entries[BASELINE], cost) if raced else None
        return row

    def __getstate__(self) -> dict[str, Any]:
        """Plain data only, so that no later change to a class can keep a pickle from opening."""
        return dict(
            version=FORMAT_VERSION,
            settings=asdict(self._settings),
            levels=[asdict(level) for level in self._levels.values()],
            records=[dict(vars(record)) for record in self._records],
            fingerprint=self._fingerprint,
            screens=self._screens,
            warnings=self._warnings,
            release=self._release,
            status=self.status,
        )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["version"] != FORMAT_VERSION:
            raise ValueError(
                f"this comparison has format version {stored['version']}, and this release reads "
                f"version {FORMAT_VERSION}. Upgrade cvar-tutorial to open it"
            )
        self._settings = Settings(**stored["settings"])
        self._levels = {level["beta"]: _level_from(level) for level in stored["levels"]}
        self._records = [Record(**record) for record in stored["records"]]
        self._fingerprint = stored["fingerprint"]
        self._screens = stored["screens"]
        self._warnings = stored["warnings"]
        self._release = stored["release"]
        self.status = stored["status"]


def _level_from(stored: dict[str, Any]) -> Level:
    reference, sample = Reference(**stored["reference"]), TailSample(**stored["sample"])
    return replace(Level(**stored), reference=reference, sample=sample)
