import os
import warnings

import browsers
import pytest
from helpers import ROOT
from playwright.sync_api import expect

from build import build  # isort: skip (the folder build/ has the same name)

expect.set_options(timeout=browsers.PATIENCE)


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A sampled site, or the one that SITE names."""
    if "SITE" in os.environ:
        return ROOT / os.environ["SITE"]
    out = tmp_path_factory.mktemp("www") / "some-prefix"
    with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):  # Sphinx
        build(out, ROOT / "build" / "frames", in_full=(), jobs=1)
    return out


@pytest.fixture(scope="module")
def browser():
    with browsers.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def address(site):
    with browsers.serve(site) as address:
        yield address


@pytest.fixture(scope="module")
def phone(browser, address):
    faults, page = [], browser.new_page(viewport={"width": 390, "height": 844})
    page.set_default_timeout(browsers.PATIENCE)
    page.on("request", lambda r: r.url.startswith(address) or faults.append(r.url))
    page.on("response", lambda r: r.status < 400 or faults.append(r.url))
    page.on("pageerror", lambda error: faults.append(error))
    return page, faults


@pytest.fixture
def page(phone):
    """A phone's page, which may ask for nothing outside the site and may meet no error."""
    page, faults = phone
    faults.clear()
    yield page
    page.unroute_all()
    assert faults == []
