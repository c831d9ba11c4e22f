"""A report as headless Chromium shows it on a laptop's screen."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="needs chromium")
_FIGURES = """figures => figures.filter(figure => {
    const image = figure.querySelector("img"), canvas = document.createElement("canvas");
    const caption = figure.querySelector("figcaption").innerText;
    if (!image.naturalWidth || !image.alt || !caption) return true;
    const context = canvas.getContext("2d");
    context.drawImage(image, 0, 0, canvas.width, canvas.height);
    const pixels = context.getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter(value => value < 240).length < 0.005 * pixels.length;
}).map(figure => "empty or unlabelled: " + figure.innerText)"""


def open_reports(paths):
    """For each page: what is wrong with it, its text, and the kinds of element in it."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        return [_look(browser, path) for path in paths]


def _look(browser, path):
    page, events = browser.new_page(viewport={"width": 1280, "height": 720}, offline=True), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(f"console: {message.text}"))
    page.on("pageerror", lambda error: events.append(f"error: {error}"))
    page.goto(path.as_uri())
    faults = page.eval_on_selector_all("figure", _FIGURES)
    faults += ["too wide"] * page.evaluate("document.documentElement.scrollWidth > innerWidth")
    faults += [each for each in events if each != path.as_uri() and not each.startswith("data:")]
    tags = page.eval_on_selector_all("*", "all => all.map(each => each.localName)")
    return faults, page.inner_text("body"), set(tags)
