"""The outputs that a notebook keeps: still pictures, and the note above an explorer's still.

An explorer has three outputs: its widget, a note, and a still picture. While the widget works,
`picture.css` hides the other two. When it does not, the note hides the widget's error message.
"""

from dataclasses import dataclass
from html import escape
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from ...figure_style import SHARP, StyledFigure
from ...plotting import png

STILLS_STYLE = " ".join(Path(__file__).with_name("stills.css").read_text(encoding="utf-8").split())
#: `notebook.js` also fills in SETTINGS. Run All Cells would jump to the end of the chapter.
NOTE = (
    f"<style>{STILLS_STYLE}</style>"
    '<small class="cvar-note">A still picture (SETTINGS). For the sliders: click the picture, '
    "choose Run ▸ Run All Above Selected Cell, then press Ctrl+Enter. "
    "If they do not appear, the Jupyter server needs the package anywidget.</small>"
)


@dataclass(frozen=True)
class Still:
    """A PNG image with `SHARP` times the pixels, along each side, of the size to show it at."""

    image: bytes
    in_course_style: bool

    @classmethod
    def of(cls, figure: Figure) -> "Still":
        image = png(figure, SHARP)
        if isinstance(figure, StyledFigure):
            return cls(_with_palette(image), in_course_style=True)
        return cls(image, in_course_style=False)

    def metadata(self, alt: str) -> dict[str, Any]:
        with Image.open(BytesIO(self.image)) as image:
            about = {"alt": alt, "width": image.width // SHARP, "height": image.height // SHARP}
        metadata: dict[str, Any] = {"image/png": about}
        if self.in_course_style:
            metadata["needs_background"] = "light"  # by which `stills.css` knows our pictures
        return metadata


def note(settings: str) -> str:
    return NOTE.replace("SETTINGS", escape(settings, quote=False))


def _with_palette(image: bytes) -> bytes:
    """The image in 256 colours. A plot looks the same, and takes under half the room."""
    buffer = BytesIO()
    with Image.open(BytesIO(image)) as full:
        full.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "png")
    return buffer.getvalue()
