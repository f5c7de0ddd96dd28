import os
from contextlib import ExitStack
from pathlib import Path

import browsers
import nbformat
import pytest
from playwright.sync_api import expect

from .steps import LAPTOP

expect.set_options(timeout=browsers.PATIENCE)


@pytest.fixture(scope="package")
def browser():
    if not browsers.BROWSER and not os.environ.get("REQUIRE_BROWSER"):
        pytest.skip(f"browser test skipped: {browsers.NO_BROWSER}")
    with browsers.chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def server(browser, tmp_path_factory):
    with browsers.lab(tmp_path_factory.mktemp("lab")) as server:
        yield server


@pytest.fixture(scope="package")
def page(browser, server):
    """One page and one kernel serve most tests: starting them is the slow part."""
    with browsers.lab_page(browser, viewport=LAPTOP) as page:
        browsers.open_notebook(page, server, "first.ipynb", ["pass"])
        yield page


@pytest.fixture
def open_book(request, page, server):
    def opened(book):
        nbformat.write(book, path)
        stack.enter_context(browsers.beside(page, path.name))
        return path

    path = Path(server["root_dir"]) / f"{request.node.name}.ipynb"
    with ExitStack() as stack:
        yield opened
    browsers.execute(page, "import ipywidgets; ipywidgets.Widget.close_all()")
