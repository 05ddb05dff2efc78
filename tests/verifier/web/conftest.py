import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.api import BROKEN, HEALTHY, two_qubit_records
from tests.support.page import feed
from tests.support.programs import missing

# The first has no window to draw around each page, which halves the work.
BROWSERS = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"]
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    """For one module at a time, since Playwright's event loop forbids `asyncio.run` meanwhile."""
    path = os.environ.get("ESCD_CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        missing("Chromium: put it on PATH or name it in ESCD_CHROMIUM")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page. The test fails if it logs an error or asks another origin for anything."""
    contexts, faults = [], []

    def open_page(service, path="/", expected=(), **options):
        """`expected` are parts of the failed requests' messages that the test brings about."""
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)

        def note(message):
            if message.type == "error" and not any(part in message.text for part in expected):
                faults.append(message.text)

        def note_origin(request):
            if not request.url.startswith((service.url + "/", "data:")):
                faults.append(request.url)

        page.on("console", note)
        page.on("request", note_origin)
        page.on("pageerror", faults.append)
        page.goto(service.url + path)
        return page

    yield open_page
    found = list(faults)
    for context in contexts:
        context.close()
    assert found == []


@pytest.fixture(scope="module")
def pair(lab):
    """A stream that goes bad at record 8,000 of 10,000."""
    feed(lab, "pair", two_qubit_records(0, (HEALTHY, 8000), (BROKEN, 2000)))


@pytest.fixture
def api(api, pair, browser):
    yield api
    for context in browser.contexts:
        for page in context.pages:
            page.close()  # or it would log a 404 for what is deleted under it
