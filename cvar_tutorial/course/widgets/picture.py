"""The kernel's end of `picture.js`: it draws the frames that the browser asks for."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as widgets
import traitlets
from matplotlib.figure import Figure

from .painter import Job, painter

SCRIPT, STYLE = (Path(__file__).with_name(f"picture.{kind}") for kind in ("js", "css"))
Drawing = Callable[[Sequence[int]], Figure]  #: from the position of each control to a figure


class Picture(anywidget.AnyWidget):
    """A canvas that follows the controls. A frame's key is their positions, such as "7-0"."""

    _esm = SCRIPT.read_text(encoding="utf-8")
    _css = STYLE.read_text(encoding="utf-8")
    still = traitlets.Bytes().tag(sync=True)
    about = traitlets.Dict().tag(sync=True)

    def __init__(
        self, inputs: Sequence[Any], draw: Drawing, still: bytes, alt: str, slow: bool
    ) -> None:
        about = dict(
            controls=[
                dict(label=c.description, options=[label for label, _ in c.options], home=c.index)
                for c in inputs
            ],
            alt=alt,
            slow=slow,
        )
        super().__init__(still=still, about=about)
        self.inputs, self.draw, self.slow, self.painter = inputs, draw, slow, painter()
        self.add_traits(
            **{f"at{i}": traitlets.Int(c.index).tag(sync=True) for i, c in enumerate(inputs)}
        )
        # These links live in the browser, so the picture need not wait for the kernel.
        self.links = [widgets.jsdlink((c, "index"), (self, f"at{i}")) for i, c in enumerate(inputs)]
        self.on_msg(self._asked)

    def _asked(self, _: Any, request: dict[str, Any], buffers: Any) -> None:
        key = request["key"]
        draw = partial(self.draw, [int(i) for i in key.split("-") if i])
        job = Job(key, draw, partial(self._answer, key), request["urgent"], long=self.slow)
        self.painter.submit(request["view"], job)

    def _answer(self, key: str, image: bytes | None = None, **message: Any) -> None:
        # Any cell may change what a drawing function does, so no frame is kept past one.
        self.painter.after_a_cell[self] = partial(self.send, {"forget": True})
        self.send({"key": key, **message}, [image] if image else None)

    def live_button(self, run: Drawing) -> widgets.Button:
        """A button that starts `run`, and stops it. Moving a control stops it too."""
        button = widgets.Button(description="Run it live", icon="play").add_class("cvar-live")

        def label(running: bool) -> None:
            button.description, button.icon = (
                ("Stop", "stop") if running else ("Run it live", "play")
            )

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
                job = Job("", partial(run, at), send, urgent=True, long=True, resumes=False)
                self.painter.submit(button, job)

        def moved(_: Any) -> None:
            self.painter.cancel(button)
            label(running=False)

        button.on_click(pressed)
        for control in self.inputs:
            control.observe(moved, "index")
        return button
