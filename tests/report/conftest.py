import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))))
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--disable-background-networking", "--disable-gpu"]
        )


@pytest.fixture
def open_report(browser):
    """Opens a folder's report offline. The test fails if the page writes to the console or asks for anything."""
    complaints = []

    def opened(folder, width=1200):
        page = browser.new_context(offline=True, viewport={"width": width, "height": 900}).new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or complaints.append(request.url))
        page.goto((folder / "report.html").as_uri())
        return page

    yield opened
    assert complaints == []
