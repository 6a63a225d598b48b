"""The book builds without a warning, and reads on a phone or a desk with nothing from the network."""

import functools
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import url2pathname

import matplotlib
import pytest
from bs4 import BeautifulSoup
from PIL import Image

import foodchain as fc
from foodchain.paths import COMPENDIUM

SITE = COMPENDIUM / "build" / "site"
PHONE, TABLET, DESK = 390, 768, 1280
PUBLIC = [*fc.__all__, *(f"{module}.{name}" for module in ("plot", "policy") for name in getattr(fc, module).__all__)]

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("book")]  # one process builds it


@pytest.fixture(scope="module", autouse=True)
def book():
    subprocess.run([sys.executable, COMPENDIUM / "docs" / "site" / "build.py"], check=True)


def pages():
    return [SITE / "index.html", SITE / "api.html", *sorted(SITE.glob("[!_]*/*.html"))]


def visit(page, path, width=DESK, suffix=""):
    page.set_viewport_size({"width": width, "height": 844})
    page.goto(path.as_uri() + suffix)
    page.locator("body.book-fitted").wait_for()


def settle(page):
    page.evaluate("async () => { for (let i = 0; i < 4; i++) await new Promise(requestAnimationFrame) }")


def file_at(url):
    return Path(url2pathname(urlsplit(url).path))


@functools.cache
def parsed(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


@pytest.mark.parametrize("width", [PHONE, DESK])
def test_a_slider_works_with_no_kernel(page, width):
    visit(page, path := SITE / "notebooks" / "04_hopf.html", width)
    slider = page.locator(".book-slider")
    assert "equilibrium is unstable" in slider.inner_text() and path.stat().st_size < 1_000_000
    before = slider.locator("img").screenshot()
    control = slider.locator("input")
    control.click(position={"x": 0.45 * control.bounding_box()["width"], "y": 8})
    assert "0.136" in slider.inner_text() and "equilibrium is stable" in slider.inner_text()
    slider.locator("img").evaluate("image => image.decode()")
    assert slider.locator("img").screenshot() != before
    page.screenshot(path=COMPENDIUM / "build" / "screenshots" / f"book_slider_{width}.png")


@pytest.mark.parametrize("width", [PHONE, DESK])
def test_the_page_stays_still_while_a_slider_moves(page, width):
    visit(page, SITE / "notebooks" / "04_hopf.html", width)
    slider = page.locator(".book-slider")
    control = slider.locator("input")
    sizes, words = set(), set()
    for stop in range(int(control.get_attribute("max")) + 1):
        control.fill(str(stop))
        slider.locator("img").evaluate("image => image.decode()")
        sizes.add((round(slider.bounding_box()["height"]), round(control.bounding_box()["width"])))
        words.add(slider.locator("p").inner_text())
    assert len(sizes) == 1 and len(words) > 2


def test_every_page_is_whole_and_offline(page):
    outside = []
    page.route(
        lambda url: not url.startswith("file:"), lambda route: (outside.append(route.request.url), route.abort())
    )
    for path in pages():
        visit(page, path)
        assert page.locator(".math").count() == page.locator(".math mjx-container").count(), path.name
        assert page.locator("mjx-merror").count() == 0, path.name
        page.evaluate("document.querySelectorAll('article code').forEach(code => code.remove())")  # it may show a $
        assert "$" not in "".join(page.locator("article p").all_inner_texts()), path.name
        folds = page.locator("article details:not(.hide)").all_text_contents()
        assert not [text for text in folds if "$" in text or "`" in text], path.name
        assert page.evaluate("[...document.images].every(image => image.alt && image.naturalWidth)"), path.name
    page.goto((SITE / "search.html").as_uri() + "?q=heteroclinic")
    page.locator("#search-results a", has_text="Global dynamics").first.wait_for()
    assert not outside


# What a reader cannot see, or cannot know of. This looks at the page as drawn, and knows only the cue by its class.
FAULTS = r"""() => {
  const faults = [], screen = document.documentElement.clientWidth;
  const blame = (fault, element) => faults.push(`${fault}: ${element.textContent.trim().slice(0, 70)}`);
  for (const frame of [document.documentElement, document.querySelector(".content")])
    if (frame.scrollWidth > Math.min(screen, frame.clientWidth + 1)) faults.push("the page scrolls sideways");
  for (const box of document.querySelectorAll("article *:not(mjx-container *)")) {
    if (box.scrollWidth <= box.clientWidth + 1 || getComputedStyle(box).overflowX === "visible") continue;
    if (!box.previousElementSibling?.matches(".book-cue:not([hidden])")) blame("scrolls with no cue", box);
    const edge = box.getBoundingClientRect().right;
    const hidden = [...box.querySelectorAll("td")].filter(cell => cell.getBoundingClientRect().right > edge + 1);
    if (hidden.some(cell => /[a-z]{2,} [a-z]{2,}/.test(cell.innerText))) blame("hides prose", box);
  }
  for (const cell of document.querySelectorAll("article td"))
    if (cell.innerText.length > 100 && cell.clientWidth < 120) blame("is cramped", cell);
  return faults;
}"""


@pytest.mark.parametrize("width", [PHONE, TABLET, DESK])
def test_every_page_is_legible(page, width):
    with matplotlib.rc_context():
        fc.plot.use_style()
        label_inches = matplotlib.rcParams["xtick.labelsize"] / 72
    faults, pictures = [], 0
    for path in pages():
        visit(page, path, width)
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        settle(page)
        faults += [f"{path.name}: {fault}" for fault in page.evaluate(FAULTS)]
        for url, shown in page.evaluate("[...document.images].map(image => [image.currentSrc, image.width])"):
            with Image.open(file_at(url)) as image:
                label_pixels = label_inches * image.info["dpi"][0] * shown / image.width
            pictures += 1
            if round(label_pixels, 1) < 9:
                faults.append(f"{file_at(url).name}: labels of {label_pixels:.1f} px")
    assert faults == [] and pictures > 60


def test_a_phone_gets_two_panels_one_above_another_and_a_wide_one_whole_at_a_tap(page):
    visit(page, SITE / "notebooks" / "04_hopf.html", PHONE)
    two_panels = page.locator(".book-slider img").bounding_box()
    assert two_panels["width"] < two_panels["height"] and two_panels["x"] + two_panels["width"] <= PHONE
    wide = page.locator(".book-cue:visible + .book-picture").first.element_handle()
    assert wide.query_selector("img").bounding_box()["width"] > PHONE
    wide.click()
    assert wide.query_selector("img").bounding_box()["width"] <= PHONE


def test_a_card_of_the_ledger_has_every_cell_under_its_heading(page):
    visit(page, path := SITE / "notebooks" / "04_hopf.html", PHONE)
    written = parsed(path).select_one("#ledger table")
    cells = zip(written.select("th"), written.select_one("tbody tr").select("td"))
    expected = " ".join(f"{heading.text} {cell.text}" for heading, cell in cells if cell.text)
    assert page.locator("#ledger tbody tr").first.inner_text().split() == expected.split()


def test_every_link_and_anchor_leads_somewhere():
    @functools.cache
    def anchors(path):
        return {element["id"] for element in parsed(path).select("[id]")}

    broken, followed = [], 0
    for path in pages():
        for link in parsed(path).select("a[href]"):
            url = urljoin(path.as_uri(), link["href"])
            if url.startswith("file:"):
                target, anchor = file_at(url), unquote(urlsplit(url).fragment)
                followed += 1
                if not target.is_file() or (anchor and anchor not in anchors(target)):
                    broken.append(f"{path.name}: {link['href']}")
    assert broken == [] and followed > 1000


@pytest.mark.parametrize("width", [PHONE, DESK])
def test_an_anchor_shows_its_heading_once_the_page_is_fitted(page, width):
    page.goto("about:blank")
    visit(page, SITE / "notebooks" / "09_leslie_gower_chaos.html", width, "#blow-up")
    assert 0 <= page.locator("#blow-up h2").bounding_box()["y"] < 150


def test_each_public_name_has_one_entry_on_a_short_page_and_a_line_in_the_index(page):
    subjects = sorted(SITE.glob("api/*.html"))
    entries = [element["id"].removeprefix("module-") for path in subjects for element in parsed(path).select("[id]")]
    lines = [term.text for term in parsed(SITE / "api.html").select("article dt:has(a)")]
    assert [name for name in PUBLIC if entries.count(f"foodchain.{name}") != 1] == []
    assert sorted(lines) == sorted(f"fc.{name}" for name in PUBLIC)
    for path in [SITE / "api.html", *subjects]:
        visit(page, path)
        assert page.evaluate("document.documentElement.scrollHeight") < 10_000, path.name


def search(page, query):
    """The anchor of the first result."""
    page.goto(f"{(SITE / 'search.html').as_uri()}?q={query}")
    return page.locator("#search-results li a").first.evaluate("link => link.hash")


@pytest.mark.parametrize("prefix", ["fc.", "foodchain.", ""])
def test_a_search_for_a_public_name_finds_its_entry_first(page, prefix):
    assert search(page, f"{prefix}cycles") == "#foodchain.cycles"
    # The others are asked on the same page, as loading it for each takes minutes.
    first_anchors = """queries => queries.map(query => {
      Search.output.replaceChildren();
      Search.query(query);
      return Search.output.querySelector("a")?.hash.replace("module-", "");
    })"""
    found = page.evaluate(first_anchors, [prefix + name for name in PUBLIC])
    assert found == [f"#foodchain.{name}" for name in PUBLIC]


@pytest.mark.parametrize(
    ("query", "name"),
    [
        ("fc.cycles(diagram, simulate=False)", "cycles"),
        ("time_series", "plot.time_series"),
        ("optimal_path", "policy.optimal_path"),
        ("with_parameters", "Model.with_parameters"),
        ("model.with_parameters", "Model.with_parameters"),
    ],
)
def test_a_search_takes_a_name_as_it_stands_in_code(page, query, name):
    assert search(page, query) == f"#foodchain.{name}"
