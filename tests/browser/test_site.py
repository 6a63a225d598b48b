"""The book builds without a warning, and reads in a browser with nothing from the network."""

import subprocess
import sys

import pytest

from foodchain.paths import COMPENDIUM

SITE = COMPENDIUM / "build" / "site"


@pytest.mark.slow
def test_every_page_is_whole_and_offline(page):
    subprocess.run([sys.executable, COMPENDIUM / "docs" / "site" / "build.py"], check=True)
    outside = []
    page.route(
        lambda url: not url.startswith("file:"), lambda route: (outside.append(route.request.url), route.abort())
    )
    for path in [SITE / "index.html", SITE / "api.html", *SITE.glob("notebooks/*.html"), *SITE.glob("docs/*.html")]:
        page.goto(path.as_uri())
        page.evaluate("window.MathJax?.startup?.promise")
        assert page.locator(".math").count() == page.locator(".math mjx-container").count(), path.name
        assert page.locator("mjx-merror").count() == 0, path.name
        assert "$" not in "".join(page.locator("article p").all_inner_texts()), path.name
        assert page.evaluate("[...document.images].every(image => image.alt && image.naturalWidth)"), path.name
    page.goto((SITE / "search.html").as_uri() + "?q=heteroclinic")
    page.locator("#search-results a", has_text="Global dynamics").first.wait_for()
    assert not outside
