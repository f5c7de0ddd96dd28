"""The kernel's end of `notebook.js`: it draws the frames that the browser asks for."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as widgets
import traitlets
from IPython.display import update_display
from matplotlib.figure import Figure

from ...figure_style import SHARP
from .own_figures import mentions_a_variable_of, pyplot_as_it_is_now
from .painter import Job, painter
from .stills import STILLS_STYLE

SCRIPT, STYLE = (Path(__file__).with_name(f"picture.{kind}") for kind in ("js", "css"))
NOTEBOOK_SCRIPT = SCRIPT.with_name("notebook.js")
Drawing = Callable[[Sequence[int]], Figure]  #: from the position of each control to a figure


class Picture(anywidget.AnyWidget):
    """A canvas that follows the controls.

    A frame's key is their positions, such as "7-0". The same frame with twice the pixels along
    each side is "7-0@2". `own_function` is the drawing function, if the reader wrote it.
    """

    _esm = SCRIPT.read_text(encoding="utf-8") + NOTEBOOK_SCRIPT.read_text(encoding="utf-8")
    _css = STYLE.read_text(encoding="utf-8") + STILLS_STYLE
    still = traitlets.Bytes().tag(sync=True)
    about = traitlets.Dict().tag(sync=True)

    def __init__(
        self,
        inputs: Sequence[Any],
        draw: Drawing,
        still: bytes,
        about: dict[str, Any],
        own_function: Any = None,
    ) -> None:
        super().__init__(still=still, about=about)
        self.inputs = inputs
        self.draw = draw
        self.own_function = own_function
        self.surroundings = pyplot_as_it_is_now() if own_function else nullcontext
        self.painter = painter()
        self.senders: set[Hashable] = set()
        self.add_traits(
            **{f"at{i}": traitlets.Int(c.index).tag(sync=True) for i, c in enumerate(inputs)}
        )
        # These links live in the browser, so the picture need not wait for the kernel.
        self.links = [widgets.jsdlink((c, "index"), (self, f"at{i}")) for i, c in enumerate(inputs)]
        self.on_msg(self._asked)

    @property
    def display_ids(self) -> list[str]:
        """Those of the note and of the still picture."""
        return [f"{self.about['box']}-{output}" for output in ("note", "still")]

    def close(self) -> None:
        if self.comm is not None:
            for sender in self.senders:
                self.painter.cancel(sender)
            self.painter.after_a_cell.pop(self, None)
            for link in self.links:
                link.close()
        super().close()

    def _asked(self, _: Any, request: dict[str, Any], buffers: Any) -> None:
        if "keep" in request:
            for output, display_id in zip(request["keep"], self.display_ids, strict=True):
                data, metadata = output["data"], output["metadata"]
                update_display(data, metadata=metadata, display_id=display_id, raw=True)
            return
        key = request["key"]
        positions, _, scale = key.partition("@")
        job = Job(
            key,
            draw=partial(self.draw, [int(i) for i in positions.split("-") if i]),
            send=partial(self._answer, key),
            urgent=request["urgent"],
            long=self.about["slow"],
            scale=int(scale or 1),
            surroundings=self.surroundings,
        )
        self._submit(request["view"], job)

    def _submit(self, sender: Hashable, job: Job) -> None:
        self.senders.add(sender)
        self.painter.submit(sender, job)

    def _answer(self, key: str, image: bytes | None = None, **message: Any) -> None:
        self.painter.after_a_cell[self] = self._forget
        self.send({"key": key, **message}, [image] if image else None)

    def _forget(self, cell: str) -> None:
        """Any cell may change what a drawing function does, so no frame is kept past one.

        Nothing is drawn again until the reader comes back, unless the cell plainly concerns it.
        """
        redraw = bool(self.own_function) and mentions_a_variable_of(self.own_function, cell)
        self.send({"forget": True, "redraw": redraw})
        if self.own_function and self.comm is not None:  # a later cell may concern it
            self.painter.after_a_cell[self] = self._forget

    def live_button(self, run: Drawing) -> widgets.Button:
        """A button that starts `run`, and stops it. Moving a control stops it too."""
        button = widgets.Button(description="Run it live", icon="play").add_class("cvar-live")

        def label(running: bool) -> None:
            button.description = "Stop" if running else "Run it live"
            button.icon = "stop" if running else "play"

        def answer(key: str, **message: Any) -> None:
            self._answer(key, live=True, **message)
            if "done" in message or "error" in message:
                label(running=False)

        def pressed(_: Any) -> None:
            at = [control.index for control in self.inputs]
            send = partial(answer, "-".join(map(str, at)))
            if button.icon == "stop":
                self.painter.cancel(button)
                send(error="Stopped.")
            else:
                label(running=True)
                send(note="Starting…")
                draw = partial(run, at)
                job = Job("", draw, send, urgent=True, long=True, resumes=False, scale=SHARP)
                self._submit(button, job)

        def moved(_: Any) -> None:
            self.painter.cancel(button)
            label(running=False)

        button.on_click(pressed)
        for control in self.inputs:
            control.observe(moved, "index")
        return button
