"""The book builds without a warning, and reads in a browser with nothing from the network."""

import subprocess
import sys

import pytest

from foodchain.paths import COMPENDIUM

SITE = COMPENDIUM / "build" / "site"


pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("book")]  # one process builds it


@pytest.fixture(scope="module", autouse=True)
def book():
    subprocess.run([sys.executable, COMPENDIUM / "docs" / "site" / "build.py"], check=True)


def test_a_slider_works_with_no_kernel(page):
    page.goto((path := SITE / "notebooks" / "04_hopf.html").as_uri())
    slider = page.locator(".book-slider")
    assert "equilibrium is unstable" in slider.inner_text() and path.stat().st_size < 1_000_000
    before, track = slider.locator("img").screenshot(), slider.locator("input").bounding_box()
    page.mouse.click(track["x"] + 0.45 * track["width"], track["y"] + track["height"] / 2)
    assert "0.136" in slider.inner_text() and "The coexistence equilibrium is stable" in slider.inner_text()
    assert slider.locator("img").screenshot() != before
    page.screenshot(path=COMPENDIUM / "build" / "screenshots" / "book_slider.png")


def test_every_page_is_whole_and_offline(page):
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
