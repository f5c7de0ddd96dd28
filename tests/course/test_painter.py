"""The queue of background drawings, and how it gives way to cells."""

import queue
import threading
import time
from contextlib import contextmanager

from cvar_tutorial.course import panels
from cvar_tutorial.course.widgets.painter import Job, Painter


class Easel:
    """A painter, with jobs that spin until they are let go, and the answers that it sends."""

    def __init__(self):
        self.painter, self.free = Painter(), set()
        self.begun, self.answers = queue.Queue(), queue.Queue()

    def submit(self, sender, key, **options):
        def draw():
            self.begun.put(key)
            while key not in self.free:
                try:
                    time.sleep(0.005)
                except KeyboardInterrupt:  # as an optimiser does
                    break
            return panels(key, columns=1)[0]

        def send(error=None, **_):
            self.answers.put((key, error))

        self.painter.submit(sender, Job(key, draw, send, **options))

    def next(self, what):
        return getattr(self, what).get(timeout=60)


def test_a_frame_that_the_reader_waits_for_goes_before_those_drawn_ahead():
    easel = Easel()
    easel.submit("one", "ahead")
    assert easel.next("begun") == "ahead"
    easel.free.add("now")
    easel.submit("other", "now", urgent=True)
    assert easel.next("answers") == ("now", None)
    easel.free.add("ahead")
    assert easel.next("answers") == ("ahead", None)


def test_a_view_has_one_place_in_the_queue_and_nothing_is_drawn_beside_a_cell():
    easel = Easel()
    easel.painter.cell_begins()
    easel.free.update("abc")
    for key in "abc":
        easel.submit("view", key, urgent=True)
    time.sleep(0.3)
    assert easel.begun.empty()
    easel.painter.cell_ends()
    assert easel.next("answers") == ("c", None) and easel.next("begun") == "c"


def test_a_frame_begun_before_a_cell_is_never_sent_after_it():
    easel = Easel()
    easel.submit("view", "frame")
    assert easel.next("begun") == "frame"
    easel.painter.cell_begins()
    easel.free.add("frame")
    easel.painter.cell_ends()
    assert easel.next("answers") == ("frame", None) and easel.next("begun") == "frame"
    assert easel.answers.empty()


def test_a_cell_ends_a_live_run_and_says_so():
    easel = Easel()
    easel.submit("button", "live", urgent=True, resumes=False)
    assert easel.next("begun") == "live"
    easel.painter.cell_begins()
    assert easel.next("answers") == ("live", "Stopped, so that your cell could run.")
    assert not easel.painter.waiting


def test_a_frame_that_must_wait_for_a_live_run_is_told_so():
    easel, notes = Easel(), []
    easel.submit("button", "live", urgent=True, resumes=False)
    assert easel.next("begun") == "live"
    job = Job("", lambda: panels("")[0], lambda note=None, **_: notes.append(note), urgent=True)
    easel.painter.submit("another view", job)
    easel.free.add("live")
    assert "waiting for a live run" in notes[0]
    assert easel.next("answers") == ("live", None)


def test_a_cell_waits_for_a_drawing_that_cannot_be_abandoned():
    """A long call into compiled code, here a lock's, does not notice an exception."""
    painter, begun, gate, events = Painter(), threading.Event(), threading.Lock(), []

    def draw():
        begun.set()
        gate.acquire()

    @contextmanager
    def surroundings():
        yield
        events.append("the drawing has ended")

    gate.acquire()
    painter.submit("view", Job("", draw, lambda **_: None, surroundings=surroundings))
    assert begun.wait(60)
    threading.Timer(1.0, gate.release).start()
    painter.cell_begins()
    events.append("the cell begins")
    assert events == ["the drawing has ended", "the cell begins"]
