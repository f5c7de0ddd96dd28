"""Drawing in the kernel's background: one picture at a time, and never beside a reader's cell.

A widget's callback is a poor place to draw. In the main thread it holds up cells, and in a
subshell it runs beside them, deaf to Interrupt. So callbacks only leave jobs here.
"""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from IPython import get_ipython
from matplotlib.figure import Figure

from ...plotting import png

GRACE = 0.1  #: seconds that an unwanted drawing gets to finish, before it is abandoned
QUIET = 0.1  #: seconds left free after a cell, in case another follows

current: ContextVar["Job | None"] = ContextVar("current", default=None)


class Abandoned(BaseException):
    """Ends a drawing. Optimisers would catch a KeyboardInterrupt, and return half a run."""


@dataclass(eq=False)
class Job:
    """A picture to draw. `send` takes an `image`, a `note` of progress or an `error`."""

    key: str
    draw: Callable[[], Figure]
    send: Callable[..., None]
    urgent: bool = False  #: the reader is waiting for it
    long: bool = False  #: not worth finishing once the reader has moved on
    resumes: bool = True  #: begins again after a cell, rather than fail
    scale: int = 1  #: of the finished picture's pixels
    #: Entered and left outside the drawing's thread, where abandoning it cannot cut them short.
    surroundings: Callable[[], AbstractContextManager[Any]] = nullcontext
    deadline: float = field(default=float("inf"), init=False)
    drawing: bool = field(default=True, init=False)
    outcome: bytes | BaseException | None = field(default=None, init=False)

    @property
    def wanted(self) -> bool:
        return self.deadline == float("inf")

    def show(self, figure: Figure) -> None:
        """Send a picture on the way to the last one."""
        self.drawing = False
        image = png(figure)
        if self.wanted:
            self.send(image=image)
        self.drawing = True

    def run(self) -> None:
        try:
            current.set(self)
            figure = self.draw()
            self.drawing = False  # rendering is brief, and is best left to finish
            self.outcome = png(figure, self.scale) if self.wanted else None
        except BaseException as error:
            self.outcome = error


class Painter:
    """Each sender has one place in the queue, so the queue cannot outgrow the open views."""

    def __init__(self, shell: Any = None) -> None:
        self.changed = threading.Condition()
        self.waiting: dict[Hashable, Job] = {}
        self.running: tuple[Hashable, Job] | None = None
        self.after_a_cell: dict[Hashable, Callable[[str], None]] = {}  #: each gets the cell's text
        self.cells = 0  #: how many are running
        self.free_from = 0.0
        self.started = False
        self.loop = getattr(getattr(shell, "kernel", None), "io_loop", None)
        if shell is not None:
            if shell.displayhook.exec_result is not None:  # we are being made inside a cell
                self.cells = 1
            shell.events.register("pre_run_cell", self.cell_begins)
            shell.events.register("post_run_cell", self.cell_ends)

    def submit(self, sender: Hashable, job: Job) -> None:
        """Queue a job in place of the sender's last."""
        with self.changed:
            if not self.started:
                self.started = True
                _silence_abandoned()
                threading.Thread(target=self._serve, daemon=True).start()
            self.waiting[sender] = job
            if self.running:
                owner, other = self.running
                if (owner, other.key) == (sender, job.key) and other.wanted:
                    del self.waiting[sender]  # it is being drawn already
                    other.urgent = other.urgent or job.urgent
                elif job.urgent and (not other.urgent or (other.long and owner == sender)):
                    self._put_off(requeue=owner != sender)
                elif job.urgent and other.wanted and not other.resumes:
                    job.send(note="waiting for a live run. Let it finish, or press its Stop.")
            self.changed.notify_all()

    def cancel(self, sender: Hashable) -> bool:
        """Drop the sender's jobs. Returns whether it had any."""
        with self.changed:
            queued = self.waiting.pop(sender, None) is not None
            running = self.running is not None and self.running[0] == sender
            if running:
                self._put_off(requeue=False, grace=0)
            return queued or running

    def interrupt(self) -> None:
        with self.changed:
            jobs = dict([self.running] if self.running else []) | self.waiting
            for sender, job in jobs.items():
                self.cancel(sender)
                job.send(error="Interrupted.", halt=True)

    def cell_begins(self, *_: Any) -> None:
        """Stop the drawing, and wait until it has ended. Only Interrupt lets the cell go first."""
        with self.changed:
            self.cells += 1
            if self.running:
                job = self.running[1]
                if not job.resumes and job.wanted:
                    job.send(error="Stopped, so that your cell could run.")
                self._put_off(requeue=job.resumes)
            with suppress(KeyboardInterrupt):
                self.changed.wait_for(lambda: self.running is None)

    def cell_ends(self, result: Any = None) -> None:
        with self.changed:
            self.cells = max(self.cells - 1, 0)
            self.free_from = time.monotonic() + QUIET
            callbacks = list(self.after_a_cell.values())
            self.after_a_cell.clear()
            for callback in callbacks:
                callback(result.info.raw_cell if result else "")
            self.changed.notify_all()

    def _put_off(self, requeue: bool, grace: float = GRACE) -> None:
        assert self.running
        sender, job = self.running
        if requeue and job.wanted:
            self.waiting.setdefault(sender, replace(job))
        job.deadline = min(job.deadline, time.monotonic() + grace)

    def _serve(self) -> None:
        while True:
            self._draw(self._next_job())

    def _next_job(self) -> Job:
        """Wait until a job may begin, and mark it as running."""
        with self.changed:
            while True:
                self.changed.wait_for(lambda: self.waiting and not self.cells)
                pause = self.free_from - time.monotonic()
                if pause <= 0:
                    break
                self.changed.wait(pause)
            sender = max(self.waiting, key=lambda sender: self.waiting[sender].urgent)
            job = self.waiting.pop(sender)
            self.running = sender, job
            return job

    def _draw(self, job: Job) -> None:
        if self.loop:
            self.loop.add_callback(self._listen_for_interrupts)
        try:
            with job.surroundings():
                _watch(job)
        except Exception as error:  # if this thread ended, every later cell would wait
            job.outcome = error
        with self.changed:
            self.running = None
            self.changed.notify_all()
            if job.wanted and isinstance(job.outcome, bytes):
                job.send(image=job.outcome, done=True)
            elif job.wanted:
                job.send(error=repr(job.outcome))

    def _listen_for_interrupts(self) -> None:
        """An idle kernel ignores the signal, and puts back what it finds here after each cell."""
        if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
            signal.signal(signal.SIGINT, lambda *_: threading.Thread(target=self.interrupt).start())


def _watch(job: Job) -> None:
    """Run a job in a thread of its own, and raise in that thread once its time is up."""
    thread = threading.Thread(target=job.run, daemon=True)
    thread.start()
    while thread.is_alive():
        if job.drawing and time.monotonic() >= job.deadline:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(Abandoned)
            )
        thread.join(0.04)


def _silence_abandoned() -> None:
    """Raised inside a finaliser it would be printed in some cell. `_watch` will raise it again."""
    usual = sys.unraisablehook
    sys.unraisablehook = lambda event: None if event.exc_type is Abandoned else usual(event)


@cache
def painter() -> Painter:
    return Painter(get_ipython())
