import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def page():
    names = (os.environ.get("FOODCHAIN_BROWSER"), "chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, (name and shutil.which(name) for name in names)), None)
    if path is None:
        reason = "no Chromium on PATH: install it, or set FOODCHAIN_BROWSER"
        (pytest.fail if os.environ.get("FOODCHAIN_REQUIRE_BROWSER") else pytest.skip)(reason)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=QUIET) as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(180_000)
        yield page
