"""What the chapters draw with and check with. No mathematics of the method lives here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..plotting import panels
    from .exercises import check
    from .widgets.explorer import explore, show, show_source

__all__ = ["check", "explore", "panels", "show", "show_source"]


def __getattr__(name: str) -> Any:
    """Import on demand: `copy`, `lab` and the Jupyter server need no drawing library."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = {"check": ".exercises", "panels": "..plotting"}.get(name, ".widgets.explorer")
    return getattr(import_module(home, __name__), name)
