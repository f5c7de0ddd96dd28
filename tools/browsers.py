"""Chromium, JupyterLab and the site on loopback, for the browser tests and the benchmark."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import nbformat
from playwright.sync_api import Browser, Locator, Page, sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
BROWSER = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
NO_BROWSER = "put chromium on PATH, or set CHROMIUM to its path"
SETTINGS = {  # keep off-screen cells in the page, and ask no questions
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"
PATIENCE = 120_000  #: milliseconds
KERNEL = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
Server = dict[str, Any]


@contextmanager
def chromium() -> Iterator[Browser]:
    assert BROWSER, NO_BROWSER
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=["--disable-gpu", OFFLINE])


@contextmanager
def lab(home: Path, settings: dict[str, Any] = SETTINGS, *, ours: bool = False) -> Iterator[Server]:
    """A plain `jupyter lab`, or else `cvar-tutorial lab`, with all its files under `home`."""
    for name, values in settings.items():
        path = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    folders = {"JUPYTERLAB_SETTINGS_DIR": "settings", "JUPYTERLAB_WORKSPACES_DIR": "workspaces"}
    folders |= {"JUPYTER_RUNTIME_DIR": "runtime", "JUPYTER_CONFIG_DIR": "config"}
    folder = home / "mon cours d'été"
    folder.mkdir(exist_ok=True)
    if ours:
        command = [sys.executable, "-m", "cvar_tutorial", "lab", str(folder)]
    else:
        command = [
            sys.executable,
            "-m",
            "jupyterlab",
            str(folder),
            "--ip=127.0.0.1",
            "--allow-root",
        ]
    command += ["--no-browser", "--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    with (home / "log").open("w") as log:
        environment = os.environ | {name: str(home / folder) for name, folder in folders.items()}
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + PATIENCE / 1000
        while "is running at" not in (text := (home / "log").read_text()):
            assert process.poll() is None and time.monotonic() < deadline, text
            time.sleep(0.2)
        yield json.loads(next(home.glob("runtime/jpserver-*.json")).read_text())
    finally:
        process.terminate()
        process.wait(60)


@contextmanager
def lab_page(browser: Browser, **screen: Any) -> Iterator[Page]:
    """A page in a profile of its own. `screen` holds options of Playwright's `new_context`."""
    with browser.new_context(**{"viewport": {"width": 1400, "height": 1000}} | screen) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
        yield page


def notebook(cells: list[str]) -> Any:
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
    book.metadata.kernelspec = dict(name="python3", display_name="Python 3")
    return book


def open_notebook(page: Page, server: Server, name: str, cells: list[str] | None = None) -> None:
    """Open a notebook of the server's folder, after writing it if `cells` are given."""
    if cells:
        nbformat.write(notebook(cells), Path(server["root_dir"]) / name)
    page.goto(f"{server['url']}lab/tree/{name}?reset&token={server['token']}")
    wait_for_kernel(page)


def wait_for_kernel(page: Page) -> None:
    page.wait_for_function(f"{KERNEL}?.status == 'idle'", polling=100)


@contextmanager
def beside(page: Page, name: str) -> Iterator[None]:
    """Open another notebook for a while, on the kernel of the one that is open."""
    first = page.evaluate("jupyterapp.shell.currentWidget.id")
    panel = page.evaluate_handle(
        """async path => {
            const {commands, shell} = window.jupyterapp;
            const {id} = shell.currentWidget.sessionContext.session.kernel;
            const panel = await commands.execute("docmanager:open", {path, kernel: {id}});
            await panel.sessionContext.ready;
            return panel;
        }""",
        name,
    )
    try:
        page.wait_for_function("panel => jupyterapp.shell.currentWidget == panel", arg=panel)
        wait_for_kernel(page)
        yield
    finally:
        panel.evaluate("panel => panel.dispose()")
        page.evaluate("id => jupyterapp.shell.activateById(id)", first)
        page.wait_for_function("id => jupyterapp.shell.currentWidget?.id == id", arg=first)


def command(page: Page, name: str) -> None:
    page.evaluate("name => window.jupyterapp.commands.execute(name).then(() => null)", name)


def execute(page: Page, code: str) -> str:
    """Run code as a cell does, and return what it prints."""
    return page.evaluate(
        """async code => {
            const {kernel} = window.jupyterapp.shell.currentWidget.sessionContext.session;
            const future = kernel.requestExecute({code});
            let text = "";
            future.onIOPub = ({content}) => void (text += content.text ?? content.evalue ?? "");
            await future.done;
            return text.trim();
        }""",
        code,
    )


def wait_for(explorer: Locator, condition: str) -> None:
    """Wait until a condition in JavaScript holds of the explorer's `viewer`."""
    explorer.page.wait_for_function(
        f"({{viewer}}) => viewer && ({condition})",
        arg=explorer.locator(".cvar-picture").element_handle(),
        polling=50,
    )


class _Files(SimpleHTTPRequestHandler):
    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def serve(folder: Path) -> Iterator[str]:
    """Serve a site below a path prefix, as GitHub Pages does. Yields its address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Files, directory=folder.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/{folder.name}/"
        finally:
            server.shutdown()
