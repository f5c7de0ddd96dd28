"""The one widget of the course: controls above a picture that a plain function draws."""

import inspect
from base64 import b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ipywidgets as widgets
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from ...plotting import NAMES, png, summary_of
from ...study.plan import KAPPAS
from ..chapters import WIDGET_VIEW
from ..results.variances import LEVELS, WIDTHS
from .alt_text import describe
from .painter import current
from .picture import Picture


@dataclass(frozen=True)
class Control:
    """A slider over numbers, or a row of buttons for words."""

    label: str
    values: Sequence[Any]
    default: Any

    @property
    def labels(self) -> list[str]:
        return [NAMES.get(v, v) if isinstance(v, str) else f"{v:g}" for v in self.values]

    def widget(self, *, while_dragging: bool) -> widgets.Widget:
        shared = dict(
            options=list(zip(self.labels, self.values, strict=True)),
            value=self.default,
            description=self.label,
            layout={"margin": "2px 32px 2px 0"},
        )
        if isinstance(self.default, str):
            return widgets.ToggleButtons(style={"button_width": "auto"}, **shared)
        return widgets.SelectionSlider(
            continuous_update=while_dragging, style={"description_width": "initial"}, **shared
        )


BETA = Control("β", LEVELS, 0.95)
EPS = Control("ε", WIDTHS, 1e-4)
KAPPA = Control("coefficient", KAPPAS, "kappa2")


@dataclass(frozen=True)
class Explorer:
    """A drawing function with a control for each argument. Call it to get one still figure."""

    draw: Callable[..., Figure]
    controls: dict[str, Control]
    slow: bool  #: it runs an optimisation, so it waits until a slider is let go
    live: Callable[..., Figure] | None = None  #: what a "Run it live" button draws instead

    def __call__(self, **values: Any) -> Figure:
        return self.draw(**{name: c.default for name, c in self.controls.items()} | values)

    def values_at(self, positions: Sequence[int]) -> dict[str, Any]:
        pairs = zip(self.controls.items(), positions, strict=True)
        return {name: control.values[i] for (name, control), i in pairs}

    def describe(self) -> str:
        """What the picture shows, whatever the settings."""
        return summary_of(self.draw) or self.draw.__name__.replace("_", " ").capitalize()

    def widget(self) -> widgets.VBox:
        inputs = [c.widget(while_dragging=not self.slow) for c in self.controls.values()]
        picture = Picture(
            inputs, lambda at: self(**self.values_at(at)), png(self()), self.describe(), self.slow
        )
        buttons = []
        if live := self.live:
            buttons.append(picture.live_button(lambda at: live(**self.values_at(at))))
        row = widgets.Box(inputs + buttons, layout={"flex_flow": "row wrap"})
        return widgets.VBox([row, picture]).add_class("cvar-explorer")


def explorer(
    *, slow: bool = False, **controls: Control
) -> Callable[[Callable[..., Figure]], Explorer]:
    return lambda draw: Explorer(draw, controls, slow)


def report(message: str) -> None:
    """Show progress above the picture being redrawn, if there is one."""
    if (job := current.get()) and job.wanted:
        job.send(note=message)


def preview(figure: Figure) -> None:
    """Show how far a live run has come, if this is one."""
    if (job := current.get()) and job.wanted:
        job.show(figure)


def explore(figure: Explorer) -> None:
    """Display the controls. The same output holds a still picture for readers with no kernel."""
    box = figure.widget()
    view = {"model_id": box.model_id, "version_major": 2, "version_minor": 0}
    image, text = box.children[-1].still, f"<explorer {figure.draw.__name__}>"
    _display(image, text, figure.describe(), {WIDGET_VIEW: view})


def show(figure: Figure, alt: str = "") -> None:
    """Display a still picture. `alt` says what it shows, for readers who cannot see it."""
    _display(png(figure), "<figure>", alt or describe(figure), {})


def show_source(*functions: Callable[..., Any]) -> None:
    """Display code of the package as it is installed."""
    source = "\n".join(inspect.cleandoc("\n" + inspect.getsource(f)) + "\n" for f in functions)
    display(Markdown(f"```python\n{source}```"))


def _display(image: bytes, text: str, alt: str, extra: dict[str, Any]) -> None:
    data = {"image/png": b64encode(image).decode(), "text/plain": text, **extra}
    display(data, metadata={"image/png": {"alt": alt}}, raw=True)
