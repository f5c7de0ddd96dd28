"""Drawing every frame once. A frame is a file, so a stopped build goes on where it was."""

import json
import os
import shutil
from functools import cache
from io import BytesIO
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import joblib
from fingerprint import fingerprint
from grids import Grid
from PIL import Image
from tqdm import tqdm

from cvar_tutorial.course.widgets.explorer import Explorer
from cvar_tutorial.course.widgets.own_figures import name_of, pyplot_figures_closed
from cvar_tutorial.course.widgets.panel_boxes import layout_of
from cvar_tutorial.figure_style import SHARP
from cvar_tutorial.plotting import png

BATCH = 8  #: settings handed to a worker at a time
# Five bits a colour cannot be told from eight in a plot, and take far less room.
LEVELS = [round(round(value * 31 / 255) * 255 / 31) for value in range(256)] * 3

State = tuple[int, ...]


class Frames:
    """A folder for each explorer and fingerprint, with the pictures and layout of each state."""

    def __init__(self, root: Path) -> None:
        self.root, self.fingerprint = root, cache(fingerprint)

    def folder(self, grid: Grid) -> Path:
        script = grid.code or f"from {grid.module} import {name_of(grid.explorer.draw)}"
        return self.root / f"{grid.name}-{self.fingerprint(script)}"

    def paths(self, grid: Grid, state: State) -> dict[int, Path]:
        """The pictures of a state, by their scale."""
        stem = "-".join(map(str, state))
        scales = (1, SHARP) if grid.is_sharp(state) else (1,)
        return {scale: self.folder(grid) / f"{stem}@{scale}.webp" for scale in scales}

    def layout(self, grid: Grid, state: State) -> dict[str, Any]:
        return json.loads(self.paths(grid, state)[1].with_suffix(".json").read_bytes())

    def draw(self, grids: list[Grid], jobs: int) -> int:
        """Draw what is missing, and delete what older code drew. Returns how many were drawn."""
        batches = []
        for grid in grids:
            for old in set(self.root.glob(f"{grid.name}-*")) - set(map(self.folder, grids)):
                shutil.rmtree(old)
            self.folder(grid).mkdir(parents=True, exist_ok=True)
            wanted = [(state, self.paths(grid, state)) for state in grid.states]
            missing = [pair for pair in wanted if not all(map(Path.exists, pair[1].values()))]
            address = f"{grid.module}:{name_of(grid.explorer.draw)}"
            explorer = grid.explorer if grid.code else address
            batches += [(explorer, missing[i : i + BATCH]) for i in range(0, len(missing), BATCH)]
        total = sum(len(grid.states) for grid in grids)
        to_draw = sum(len(states) for _, states in batches)
        with (
            joblib.parallel_config("loky", inner_max_num_threads=1),
            tqdm(total=total, initial=total - to_draw, unit=" frames", smoothing=0.02) as bar,
        ):
            parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
            for count in parallel(joblib.delayed(_draw)(*batch) for batch in batches):
                bar.update(count)
        return to_draw


def _draw(explorer: Explorer | str, frames: list[tuple[State, dict[int, Path]]]) -> int:
    """An explorer of the package comes by its address, so that a worker keeps what it caches."""
    if isinstance(explorer, str):
        explorer = resolve_name(explorer)
    for state, paths in frames:
        values = explorer.values_at(state)
        try:
            with pyplot_figures_closed():
                figure = explorer(**values)
                images = {path: webp(png(figure, scale)) for scale, path in paths.items()}
        except Exception as error:
            name = name_of(explorer.draw)
            raise RuntimeError(f"{name} cannot be drawn at {values}: {error!r}") from error
        paths[1].with_suffix(".json").write_text(json.dumps(layout_of(figure)))
        for path, image in images.items():
            partial = path.with_suffix(f".{os.getpid()}.partial")
            partial.write_bytes(image)
            partial.replace(path)
    return len(frames)


def webp(image: bytes) -> bytes:
    buffer = BytesIO()
    Image.open(BytesIO(image)).convert("RGB").point(LEVELS).save(
        buffer, "webp", lossless=True, quality=30, method=2
    )
    return buffer.getvalue()
