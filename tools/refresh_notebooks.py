"""Run the chapters named, or all and the README's figure, and save any that changed."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from cvar_tutorial.course.chapters import WIDGET_VIEW, chapters
from cvar_tutorial.course.editions import edition_mark
from cvar_tutorial.course.figures.studies import headline
from cvar_tutorial.plotting import png

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def remove_widgets(notebook: nbformat.NotebookNode) -> None:
    """A widget is of no use without its kernel. The note and the still after it stay."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if WIDGET_VIEW not in out.get("data", {})]


def remove_progress_bars(notebook: nbformat.NotebookNode) -> None:
    for cell in notebook.cells:
        if "remove-stderr" in cell.metadata.get("tags", []):
            cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]


def refresh(path: Path) -> bool:
    notebook = nbformat.read(path, as_version=4)
    options = dict(record_timing=False, store_widget_state=False, coalesce_streams=True)
    NotebookClient(notebook, timeout=300, kernel_name="python3", **options).execute()
    remove_widgets(notebook)
    remove_progress_bars(notebook)
    notebook.metadata = nbformat.from_dict(METADATA | edition_mark(notebook))
    text = nbformat.writes(notebook) + "\n"
    changed = text != path.read_text(encoding="utf-8")
    if changed:
        path.write_text(text, encoding="utf-8")
    return changed


if __name__ == "__main__":
    for chapter in map(Path, sys.argv[1:] or chapters()):
        print(chapter.name, "updated" if refresh(chapter) else "unchanged", flush=True)
    if not sys.argv[1:]:
        (Path(__file__).parent.parent / "docs" / "headline.png").write_bytes(png(headline()))
