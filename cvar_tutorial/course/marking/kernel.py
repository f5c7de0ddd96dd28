"""Running one notebook in a kernel of its own, so that no fault in it can stop the caller."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from queue import Empty
from subprocess import DEVNULL
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

START_SECONDS = 120  #: the longest wait for a kernel to start, even on a busy machine
INTERRUPT_SECONDS = 5  #: a cell that ignores an interrupt for this long ends its notebook
POLL_SECONDS = 0.2  #: how often we look whether the kernel is still alive
#: An optimiser takes a KeyboardInterrupt as its end, and the loop around it goes on. So an
#: interrupt raises SystemExit instead. The kernel resets the handler before each cell.
SETUP = """
def _exit_on_interrupt(_):
    import signal, sys
    signal.signal(signal.SIGINT, lambda *_: sys.exit())
get_ipython().events.register("pre_run_cell", _exit_on_interrupt)
"""


class KernelLost(Exception):
    """The kernel cannot run any more cells."""


class Kernel:
    """A running kernel. Nothing listens to its output, so endless printing fills no memory."""

    def __init__(self, manager: KernelManager) -> None:
        self.manager = manager
        self.client = manager.blocking_client()
        self.client.start_channels(iopub=False, stdin=False, hb=False, control=False)

    def run(self, source: str, seconds: float) -> str:
        """Run one cell. Returns what went wrong, or an empty string."""
        self.client.execute(source, allow_stdin=False, stop_on_error=False)
        reply = self._wait(seconds)
        if reply is None:
            self.manager.interrupt_kernel()
            if self._wait(INTERRUPT_SECONDS) is None:
                raise KernelLost(f"did not end in {seconds:g} s, and could not be interrupted")
            return f"did not end in {seconds:g} s, and was interrupted"
        if reply["status"] == "error":
            return f"raised {reply['ename']}: {reply['evalue']}"
        return ""

    def _wait(self, seconds: float) -> dict[str, Any] | None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            try:
                return self.client.get_shell_msg(timeout=POLL_SECONDS)["content"]
            except Empty:
                if not self.manager.is_alive():
                    raise KernelLost("ended the kernel") from None
        return None


@contextmanager
def kernel_in(folder: Path, variables: dict[str, str]) -> Iterator[Kernel]:
    """A kernel of this Python, whichever kernel the notebook names. It is killed at the end."""
    manager = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.start_kernel(
        cwd=str(folder),
        env=os.environ | variables,
        stdout=DEVNULL,
        stderr=DEVNULL,
        extra_arguments=["--HistoryManager.enabled=False"],
    )
    try:
        kernel = Kernel(manager)
        try:
            kernel.run(SETUP, START_SECONDS)  # the start counts against no cell
            yield kernel
        finally:
            kernel.client.stop_channels()
    finally:
        manager.shutdown_kernel(now=True)
