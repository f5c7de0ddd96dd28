"""A study folder: one NumPy archive for each finished run, under runs/."""

import json
import os
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..run import History, Run
from .plan import Case

FORMAT_VERSION = 1


class StudyError(ValueError):
    """A study cannot go on. The message names the file or the address at fault."""


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Finished runs, and beside each the settings it was made with."""

    cases: list[Case]
    runs: list[Run]

    def __repr__(self) -> str:
        return f"<Study of {len(self.runs)} runs>"


def load_study(folder: str | os.PathLike[str]) -> Study:
    """The finished runs in a study folder, ordered by coefficient, level, method and seed."""
    folder = Path(folder).expanduser()
    if not (folder / "runs").is_dir():
        raise StudyError(f"{folder} is not a study folder: it has no runs/ inside")
    # Names that start with a dot are the side files of other programs, such as macOS's Finder.
    pairs = [_load_run(path) for path in sorted((folder / "runs").glob("[!.]*.npz"))]
    pairs.sort(key=lambda pair: pair[0].rank)
    return Study([case for case, _ in pairs], [run for _, run in pairs])


def unfinished(folder: Path, cases: list[Case]) -> list[Case]:
    """The cases still to run. A folder that holds anything outside the plan is refused."""
    if not (folder / "runs").exists():
        for taken in (folder / "summary.npz", folder / "figures"):
            if taken.exists():
                raise StudyError(f"{taken} is not from a study and would be overwritten")
        return cases
    planned, stored = {case.name: case for case in cases}, load_study(folder).cases
    for old in stored:
        if (new := planned.get(old.name)) == old:
            continue
        reason = "which is not among the runs asked for"
        if new is not None:
            pairs = zip(asdict(old).items(), asdict(new).values(), strict=True)
            reason = "made with " + ", ".join(f"{k}={a} (not {b})" for (k, a), b in pairs if a != b)
        raise StudyError(
            f"{folder} holds a study with other settings: it has runs/{old.name}.npz, {reason}. "
            "Nothing was changed. Repeat those settings, or choose another folder"
        )
    return [case for case in cases if case not in stored]


def save_run(folder: Path, case: Case, run: Run) -> None:
    about = dict(
        format_version=FORMAT_VERSION,
        settings=asdict(case),
        status=run.status,
        message=run.message,
    )
    arrays = {f"history_{name}": column for name, column in asdict(run.history).items()}
    path = folder / "runs" / f"{case.name}.npz"
    write_archive(path, about=json.dumps(about), z=run.z, threshold=run.threshold, **arrays)


def write_archive(path: Path, **arrays: Any) -> None:
    """Write under another name and rename, so that a kill leaves the whole file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    with partial.open("wb") as file:
        np.savez_compressed(file, **arrays)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    for leftover in path.parent.glob(f"{path.name}.*.partial"):
        leftover.unlink(missing_ok=True)


def _load_run(path: Path) -> tuple[Case, Run]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            about = json.loads(str(archive["about"]))
            if about["format_version"] != FORMAT_VERSION:
                raise StudyError(
                    f"{path} has format version {about['format_version']}, and this release "
                    f"reads version {FORMAT_VERSION}. Upgrade cvar-tutorial to open it"
                )
            history = History(*(archive[f"history_{field.name}"] for field in fields(History)))
            z, t = archive["z"], float(archive["threshold"])
            case, run = (
                Case(**about["settings"]),
                Run(z, t, about["status"], about["message"], history),
            )
    except (StudyError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each fail in ways of their own
        raise StudyError(
            f"{path} is damaged: it cannot be read as a run ({type(error).__name__}). Nothing was "
            "changed. Move it out of the folder and repeat the command to compute that run again"
        ) from error
    if path.stem != case.name:
        raise StudyError(f"{path} holds the run {case.name}. Rename it, or move it away")
    return case, run
