"""A study folder: one NumPy archive for each finished run, under runs/."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields
from io import BytesIO
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from ..algorithms.run import History, Run
from .plan import Case

FORMAT_VERSION = 1


class StudyError(ValueError):
    """A study cannot go on. The message names the file or the address at fault."""


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Finished runs, and beside each the settings and versions it was made with."""

    cases: list[Case]
    runs: list[Run]
    versions: list[dict[str, str]] = field(default_factory=list)  #: {} for a run of release 1.0

    def __repr__(self) -> str:
        return f"<Study of {len(self.runs)} runs>"


def load_study(folder: str | os.PathLike[str]) -> Study:
    """The finished runs in a study folder, ordered by conductivity, level, method and seed."""
    folder = Path(folder).expanduser()
    if not (folder / "runs").is_dir():
        raise StudyError(f"{folder} is not a study folder: it has no runs/ inside")
    # Names that start with a dot are the side files of other programs, such as macOS's Finder.
    rows = [_load_run(path) for path in sorted((folder / "runs").glob("[!.]*.npz"))]
    rows.sort(key=lambda row: row[0].rank)
    return Study(
        cases=[case for case, _, _ in rows],
        runs=[run for _, run, _ in rows],
        versions=[versions for _, _, versions in rows],
    )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, and releases it however the process ends."""
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise StudyError(
            f"{folder} is in use by another study command. Wait for it, or choose another folder"
        ) from None
    with lock:
        yield


def stored_part(folder: Path, cases: list[Case]) -> Study:
    """What the folder already has of the cases. One that holds any other run is refused."""
    study = load_study(folder) if (folder / "runs").exists() else Study([], [])
    planned = {case.name: case for case in cases}
    for old in study.cases:
        new = planned.get(old.name)
        if new == old:
            continue
        reason = "which is not among the runs asked for"
        if new is not None:
            reason = f"made with {_differences(old, new)}"
        raise StudyError(
            f"{folder} holds a study with other settings: it has runs/{old.name}.npz, {reason}. "
            "Nothing was changed. Repeat those settings, or choose another folder"
        )
    return study


def _differences(stored: Case, asked: Case) -> str:
    """The settings that differ, as in "budget=600 (not 700)"."""
    differences = []
    for name, value in asdict(stored).items():
        if value != getattr(asked, name):
            differences.append(f"{name}={value} (not {getattr(asked, name)})")
    return ", ".join(differences)


def save_run(folder: Path, case: Case, run: Run, versions: dict[str, str]) -> None:
    about = dict(
        format_version=FORMAT_VERSION,
        settings=asdict(case),
        status=run.status,
        message=run.message,
        versions=versions,
    )
    arrays = {f"history_{name}": column for name, column in asdict(run.history).items()}
    path = folder / "runs" / f"{case.name}.npz"
    write_archive(path, about=json.dumps(about), z=run.z, threshold=run.threshold, **arrays)


def write_archive(path: Path, **arrays: Any) -> None:
    buffer = BytesIO()
    np.savez_compressed(buffer, **arrays)
    write_file(path, buffer.getvalue())


def write_file(path: Path, data: bytes) -> None:
    """Write under another name and rename, so that a kill or a full disk leaves no half file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        for leftover in path.parent.glob(f"{path.name}.[0-9]*.partial"):
            leftover.unlink(missing_ok=True)


def _load_run(path: Path) -> tuple[Case, Run, dict[str, str]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            about = json.loads(str(archive["about"]))
            if about["format_version"] != FORMAT_VERSION:
                raise StudyError(
                    f"{path} has format version {about['format_version']}, and this release "
                    f"reads version {FORMAT_VERSION}. Upgrade cvar-tutorial to open it"
                )
            history = History(*(archive[f"history_{column.name}"] for column in fields(History)))
            threshold = float(archive["threshold"])
            case = Case(**about["settings"])
            run = Run(archive["z"], threshold, about["status"], about["message"], history)
    except (StudyError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each fail in ways of their own
        raise StudyError(
            f"{path} is damaged: it cannot be read as a run ({type(error).__name__}). Nothing was "
            "changed. Move it out of the folder and repeat the command to compute that run again"
        ) from error
    if path.stem != case.name:
        raise StudyError(f"{path} holds the run {case.name}. Rename it, or move it away")
    return case, run, about.get("versions", {})
