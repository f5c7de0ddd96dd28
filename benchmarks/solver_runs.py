"""What the benchmarks of `ct.solve` share: a cache of runs, a clock and a table printer.

Runs are kept under studies/solver/, so a stopped command goes on where it stopped. A change to the
solver or to the test problems starts a new cache.
"""

import hashlib
import sys
import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import joblib

import cvar_tutorial as ct

ROOT = Path(__file__).parent.parent
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "tests" / "pde")]


def cache_for(*sources: Path) -> joblib.Memory:
    """A cache that lasts until one of these files, or a module in these folders, changes."""
    digest = hashlib.sha256()
    for source in sources:
        for path in sorted(source.rglob("*.py")) if source.is_dir() else [source]:
            digest.update(path.read_bytes())
    return joblib.Memory(ROOT / "studies" / "solver" / digest.hexdigest()[:12], verbose=0)


def solver_sources() -> list[Path]:
    """The folders that decide a run."""
    return [Path(ct.__file__).parent / name for name in ("solver", "problems", "pde")]


def measure_processor_time() -> None:
    """Other work on the machine is then not counted. Runs that do not converge are not printed."""
    time.perf_counter = time.process_time
    warnings.filterwarnings("ignore", "Not converged")


def print_header(*titles: str) -> None:
    print_row(titles)
    print("|---" * len(titles) + "|")


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
