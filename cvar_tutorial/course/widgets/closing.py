"""Closing an explorer's widgets once its cell has been run again or deleted.

ipywidgets keeps every widget, in the kernel and in the browser, until it is closed.
"""

from collections import defaultdict
from functools import cache
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython


def close_with_its_cell(widget: widgets.Widget) -> None:
    shell = get_ipython()
    if hasattr(shell, "kernel"):
        _open_widgets(shell).add(widget)


def close(widget: widgets.Widget) -> None:
    """Close a widget, and the widgets that it is made of."""
    parts = [getattr(widget, name, None) for name in ("layout", "style")]
    parts += reversed(getattr(widget, "children", ()))  # the picture before the controls it follows
    widget.close()
    for part in parts:
        if isinstance(part, widgets.Widget):
            close(part)


class OpenWidgets:
    """For each cell, the widgets that it displayed, each with the request that ran the cell."""

    def __init__(self, shell: Any) -> None:
        self.kernel = shell.kernel
        self.by_cell: defaultdict[str, list[tuple[str, widgets.Widget]]] = defaultdict(list)
        shell.events.register("pre_run_cell", self.cell_begins)

    def add(self, widget: widgets.Widget) -> None:
        request = self.kernel.get_parent()
        self.by_cell[_cell_of(request)].append((request.get("msg_id"), widget))

    def cell_begins(self, *_: Any) -> None:
        request = self.kernel.get_parent()
        deleted = request.get("metadata", {}).get("deletedCells", [])
        for cell in [_cell_of(request), *deleted]:
            for made_by, widget in self.by_cell.pop(cell, []):
                if made_by == request.get("msg_id"):  # a magic is running code inside the cell
                    self.by_cell[cell].append((made_by, widget))
                else:
                    close(widget)


def _cell_of(request: dict[str, Any]) -> str:
    """JupyterLab names the cell. For a client that does not, the code stands for it."""
    return request.get("metadata", {}).get("cellId") or request.get("content", {}).get("code", "")


@cache
def _open_widgets(shell: Any) -> OpenWidgets:
    return OpenWidgets(shell)
