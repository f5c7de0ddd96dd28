"""The one widget of the course: controls above a picture that a plain function draws."""

import inspect
from base64 import b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import ipywidgets as widgets
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from ...plotting import png, summary_of
from ...study.plan import KAPPAS
from ..chapters import WIDGET_VIEW
from ..results.variances import LEVELS, WIDTHS
from .alt_text import describe
from .controls import Control, control_for, controls_for, name_of
from .own_figures import figure_from, pyplot_figures_closed
from .painter import current
from .picture import Picture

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
        defaults = {name: control.default for name, control in self.controls.items()}
        return figure_from(self.draw(**defaults | values), self.draw)

    def values_at(self, positions: Sequence[int]) -> dict[str, Any]:
        pairs = zip(self.controls.items(), positions, strict=True)
        return {name: control.values[i] for (name, control), i in pairs}

    def describe(self) -> str:
        """What the picture shows, whatever the settings."""
        return summary_of(self.draw) or name_of(self.draw).replace("_", " ").capitalize()

    def widget(self) -> widgets.VBox:
        with pyplot_figures_closed():
            still = png(self())
        inputs = [c.widget(while_dragging=not self.slow) for c in self.controls.values()]
        picture = Picture(
            inputs, lambda at: self(**self.values_at(at)), still, self.describe(), self.slow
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


def explorer_for(draw: Any, choices: dict[str, Any]) -> Explorer:
    """What `explore` shows for these arguments."""
    if isinstance(draw, Explorer):
        controls = controls_for(draw.draw, draw.controls | choices)
        for name in choices.keys() & draw.controls.keys():
            usual = draw.controls[name]
            controls[name] = control_for(usual.label, choices[name], usual.default)
        return replace(draw, controls=controls)
    if not callable(draw):
        raise TypeError(
            f"explore needs a function that returns a figure, not a {type(draw).__name__}. "
            "Write explore(draw, a=[1, 2, 3]), with no brackets after draw"
        )
    if not choices:
        raise TypeError(
            "explore needs the values of at least one argument, "
            f"as in explore({name_of(draw)}, a=[1, 2, 3])"
        )
    return Explorer(draw, controls_for(draw, choices), slow=False)


def explore(draw: Callable[..., Any], /, **choices: Any) -> None:
    """Display a figure under controls, as in `explore(draw, a=[0, 0.5, 1], kind=["sin", "cos"])`.

    `draw` is an explorer of the course, or any function that returns a matplotlib figure. Each
    keyword names one of its arguments, and lists the values to offer. Numbers get a slider and
    words get buttons. A control starts at the argument's default, or else at its first value.
    """
    figure = explorer_for(draw, choices)
    box = figure.widget()
    view = {"model_id": box.model_id, "version_major": 2, "version_minor": 0}
    image, text = box.children[-1].still, f"<explorer {name_of(figure.draw)}>"
    _display(image, text, figure.describe(), {WIDGET_VIEW: view})


def show(figure: Figure, alt: str = "") -> None:
    """Display a still picture. `alt` says what it shows, for readers who cannot see it."""
    _display(png(figure), "<figure>", alt or describe(figure), {})


def show_source(*functions: Callable[..., Any]) -> None:
    """Display code of the package as it is installed. For an explorer, its drawing function."""
    functions = tuple(f.draw if isinstance(f, Explorer) else f for f in functions)
    source = "\n".join(inspect.cleandoc("\n" + inspect.getsource(f)) + "\n" for f in functions)
    display(Markdown(f"```python\n{source}```"))


def _display(image: bytes, text: str, alt: str, extra: dict[str, Any]) -> None:
    data = {"image/png": b64encode(image).decode(), "text/plain": text, **extra}
    display(data, metadata={"image/png": {"alt": alt}}, raw=True)
