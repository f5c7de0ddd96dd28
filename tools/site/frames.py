"""Drawing every frame once. A frame is a file, so a stopped build goes on where it was."""

import os
import shutil
from functools import cache
from importlib import import_module
from io import BytesIO
from pathlib import Path

import joblib
from fingerprint import fingerprint
from grids import Grid
from PIL import Image
from tqdm import tqdm

from cvar_tutorial.plotting import png

BATCH = 8  #: frames handed to a worker at a time
# Five bits a colour cannot be told from eight in a plot, and take far less room.
LEVELS = [round(round(value * 31 / 255) * 255 / 31) for value in range(256)] * 3


class Frames:
    """A folder for each explorer and fingerprint, with a file for each state."""

    def __init__(self, root: Path) -> None:
        self.root, self.fingerprint = root, cache(fingerprint)

    def folder(self, grid: Grid) -> Path:
        return self.root / f"{grid.name}-{self.fingerprint(grid.explorer.draw.__module__)}"

    def path(self, grid: Grid, state: tuple[int, ...]) -> Path:
        return self.folder(grid) / f"{'-'.join(map(str, state))}.webp"

    def title(self, grid: Grid, state: tuple[int, ...]) -> str:
        return self.path(grid, state).with_suffix(".txt").read_text(encoding="utf-8")

    def draw(self, grids: list[Grid], jobs: int) -> int:
        """Draw what is missing, and delete what older code drew. Returns how many were drawn."""
        wanted, batches, queued = 0, [], set()
        for grid in grids:
            for old in set(self.root.glob(f"{grid.name}-*")) - {self.folder(grid)}:
                shutil.rmtree(old)
            self.folder(grid).mkdir(parents=True, exist_ok=True)
            paths = [(s, path) for s in grid.states if (path := self.path(grid, s)) not in queued]
            queued |= {path for _, path in paths}
            missing, draw = [pair for pair in paths if not pair[1].exists()], grid.explorer.draw
            wanted += len(paths)
            for i in range(0, len(missing), BATCH):
                batches.append((draw.__module__, draw.__name__, missing[i : i + BATCH]))
        to_draw = sum(len(batch[2]) for batch in batches)
        with (
            joblib.parallel_config("loky", inner_max_num_threads=1),
            tqdm(total=wanted, initial=wanted - to_draw, unit=" frames", smoothing=0.02) as bar,
        ):
            parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
            for count in parallel(joblib.delayed(_draw)(*batch) for batch in batches):
                bar.update(count)
        return to_draw


def _draw(module: str, name: str, frames: list[tuple[tuple[int, ...], Path]]) -> int:
    explorer = getattr(import_module(module), name)
    for state, path in frames:
        values = explorer.values_at(state)
        try:
            figure = explorer(**values)
            image = png(figure)
        except Exception as error:
            raise RuntimeError(f"{name} cannot be drawn at {values}: {error!r}") from error
        path.with_suffix(".txt").write_text(figure.get_suptitle(), encoding="utf-8")
        partial = path.with_suffix(f".{os.getpid()}.partial")
        partial.write_bytes(webp(image))
        partial.replace(path)
    return len(frames)


def webp(image: bytes) -> bytes:
    buffer = BytesIO()
    Image.open(BytesIO(image)).convert("RGB").point(LEVELS).save(
        buffer, "webp", lossless=True, quality=30, method=2
    )
    return buffer.getvalue()
