"""What the chapters draw with and check with. No mathematics of the method lives here."""

from .exercises import check
from .explorer import explore, show, show_source
from .style import panels

__all__ = ["check", "explore", "panels", "show", "show_source"]
