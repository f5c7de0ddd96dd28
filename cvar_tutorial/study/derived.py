"""The summary and figures of a study folder, which must never overwrite a user's own files."""

import json
import re
from hashlib import sha256
from pathlib import Path

import numpy as np

from .plan import Case
from .store import StudyError, write_file
from .summary import COLUMNS, Summary

FIGURES = ("sample_size_and_variance", "error", "time")
DIGEST_LIST = ".written"  #: the SHA-256 of each summary and figure written in this folder
# How release 1.0 saved a figure: 920 pixels wide, at 100 dots an inch, naming no software.
PLAIN_PNG = rb"\x89PNG.{8}IHDR\0\0\x03\x98.{17}pHYs\0\0\x0fa.{13}IDAT.*IEND.{4}"


def unlisted_files(folder: Path, stored: list[Case]) -> list[Path]:
    """Files that look like the study's but are not in its list. Any other file is an error."""
    known = _listed_digests(folder)
    figures = folder / "figures"
    paths = [folder / "summary.npz", *(figures / f"{name}.png" for name in FIGURES)]
    paths = [p for p in paths if p.is_symlink() or (p.exists() and _digest(p) not in known)]
    foreign = [path for path in paths if not (stored and _looks_derived(path, stored))]
    is_a_study = bool(stored or known)
    if figures.exists() and not (figures.is_dir() and is_a_study):
        foreign = [figures]
    if foreign:
        raise StudyError(
            f"{foreign[0]} is not as this study wrote it, and would be overwritten. "
            "Move or rename it and repeat the command, or choose another folder"
        )
    return paths


def write_derived(folder: Path, summary: Summary, figures: dict[str, bytes]) -> None:
    """An unlisted file is copied first, because it may be the user's edited version of ours."""
    kept = unlisted_files(folder, summary.cases)
    for path in kept:
        copy = folder / "replaced" / f"{path.stem}.{_digest(path)[:8]}{path.suffix}"
        write_file(copy, path.read_bytes())
    if kept:
        print(f"Copies of the earlier {', '.join(path.name for path in kept)} are in replaced/.")
    summary.save(folder / "summary.npz")
    digests = _listed_digests(folder)
    digests.add(_digest(folder / "summary.npz"))
    digests.update(sha256(picture).hexdigest() for picture in figures.values())
    write_file(folder / DIGEST_LIST, "\n".join(sorted(digests)).encode())
    for name in FIGURES:
        write_file(folder / "figures" / f"{name}.png", figures[name])


def _listed_digests(folder: Path) -> set[str]:
    if not ((folder / DIGEST_LIST).exists() and (folder / "runs").is_dir()):
        return set()
    return set((folder / DIGEST_LIST).read_text("ascii", errors="replace").split())


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


def _looks_derived(path: Path, stored: list[Case]) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    if path.suffix == ".png":
        return re.fullmatch(PLAIN_PNG, path.read_bytes(), re.DOTALL) is not None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            cases = {Case(**settings) for settings in json.loads(str(archive["cases"]))}
            entries = set(archive) - {"statuses"}  # which release 1.0 did not write
    except Exception:  # a file that cannot be read like this is not a summary
        return False
    return entries == {"cases", "lengths", "error", *COLUMNS} and not cases.isdisjoint(stored)
