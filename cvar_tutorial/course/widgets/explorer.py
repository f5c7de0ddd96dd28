"""The one widget of the course: controls above a picture that a plain function draws."""

import inspect
import json
from base64 import b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import ipywidgets as widgets
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from ...comparison.figures import four_lessons, sliders
from ...comparison.result import Comparison
from ...plotting import described, summary_of
from ...study.plan import KAPPAS
from ..chapters import WIDGET_VIEW
from ..results.variances import LEVELS, WIDTHS
from .alt_text import describe
from .closing import close_with_its_cell
from .controls import Control, control_for, controls_for
from .own_figures import figure_from, is_readers_own, name_of, plain_function, pyplot_figures_closed
from .painter import current
from .panel_boxes import layout_of
from .picture import Picture
from .stills import NOTE, Still, note

BETA = Control("β", LEVELS, 0.95)
EPS = Control("ε", WIDTHS, 1e-4)
KAPPA = Control("conductivity", KAPPAS, "kappa2")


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
        summary = summary_of(plain_function(self.draw))
        return summary or name_of(self.draw).replace("_", " ").capitalize()

    def widget(self) -> widgets.VBox:
        """The controls, and below them the `Picture`."""
        with pyplot_figures_closed():
            still = Still.of(self())  # first, so that an error leaves no widget open
        box = widgets.VBox().add_class("cvar-explorer")
        inputs = [c.widget(while_dragging=not self.slow) for c in self.controls.values()]
        about = dict(
            controls=[
                dict(label=c.label, options=c.labels, home=c.home, id=widget.model_id)
                for c, widget in zip(self.controls.values(), inputs, strict=True)
            ],
            alt=self.describe(),
            slow=self.slow,
            in_course_style=still.in_course_style,
            box=box.model_id,
            note=NOTE,
            output={
                "data": {"text/plain": f"<explorer {name_of(self.draw)}>"},
                "metadata": still.metadata(self.describe()),
            },
        )
        own_function = self.draw if is_readers_own(self.draw) else None
        picture = Picture(
            inputs, lambda at: self(**self.values_at(at)), still.image, about, own_function
        )
        buttons = []
        if live := self.live:
            buttons.append(picture.live_button(lambda at: live(**self.values_at(at))))
        box.children = [widgets.Box(inputs + buttons, layout={"flex_flow": "row wrap"}), picture]
        return box


def explorer(
    *, slow: bool = False, **controls: Control
) -> Callable[[Callable[..., Figure]], Explorer]:
    return lambda draw: Explorer(described(draw), controls, slow)


def report(message: str) -> None:
    """Show progress above the picture being redrawn, if there is one."""
    job = current.get()
    if job and job.wanted:
        job.send(note=message)


def preview(figure: Figure) -> None:
    """Show how far a live run has come, if this is one."""
    job = current.get()
    if job and job.wanted:
        job.show(figure)


def explorer_for(draw: Any, choices: dict[str, Any]) -> Explorer:
    """What `explore` shows for these arguments."""
    if isinstance(draw, Comparison):
        controls = {name: Control(*slider) for name, slider in sliders(draw).items()}
        draw = Explorer(partial(four_lessons, draw), controls, slow=False)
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

    `draw` is an explorer of the course, a result of `ct.compare`, or any function that returns a
    matplotlib figure. Each keyword names one of its arguments, and lists the values to offer.
    Numbers get a slider and words get buttons. A control starts at the argument's default, or else
    at its first value.
    """
    figure = explorer_for(draw, choices)
    box = figure.widget()
    close_with_its_cell(box)
    picture = box.children[-1]
    note_id, still_id = picture.display_ids
    view = {"model_id": box.model_id, "version_major": 2, "version_minor": 0}
    settings = ", ".join(f"{c.label}: {c.labels[c.home]}" for c in figure.controls.values())
    output = picture.about["output"]
    display({WIDGET_VIEW: view}, raw=True)
    display({"text/html": note(settings)}, raw=True, display_id=note_id)
    _display_image(picture.still, output["data"], output["metadata"], display_id=still_id)


def show(figure: Figure, alt: str = "") -> None:
    """Display a still picture. `alt` says what it shows, for readers who cannot see it."""
    if not isinstance(figure, Figure):
        raise TypeError(
            f"show needs a matplotlib figure, not an object of type {type(figure).__name__}. "
            "To draw a function or an explorer, call it: show(draw())"
        )
    still = Still.of(figure)
    metadata = still.metadata(alt or describe(figure))
    metadata["layout"] = json.dumps(layout_of(figure), ensure_ascii=False)  # one line of the file
    _display_image(still.image, {"text/plain": "<figure>"}, metadata)
    if figure.canvas.manager is not None:  # or pyplot would show it again at the end of the cell
        import_module("matplotlib.pyplot").close(figure)


def show_source(*functions: Callable[..., Any]) -> None:
    """Display code of the package as it is installed. For an explorer, its drawing function."""
    functions = tuple(f.draw if isinstance(f, Explorer) else f for f in functions)
    source = "\n".join(inspect.cleandoc("\n" + inspect.getsource(f)) + "\n" for f in functions)
    display(Markdown(f"```python\n{source}```"))


def _display_image(
    image: bytes, data: dict[str, str], metadata: dict[str, Any], **options: Any
) -> None:
    data = {"image/png": b64encode(image).decode(), **data}
    display(data, metadata=metadata, raw=True, **options)
