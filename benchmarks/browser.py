"""A headless Chromium that notes whatever goes wrong on a page. The tests use it too."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_FLAGS = ["--disable-background-networking", "--disable-component-update", "--enable-unsafe-swiftshader"]


@contextmanager
def chromium() -> Iterator[Any]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)


@contextmanager
def opened(browser: Any, url: str, own: str = "") -> Iterator[Any]:
    """Waits until the page is drawn.

    An error on its console, or a request for anything but `own`, is raised at the end.
    """
    page, faults = browser.new_page(viewport={"width": 1280, "height": 800}), []

    def guard(route: Any) -> None:
        if route.request.url.startswith(own or url):
            return route.continue_()
        faults.append(f"asked for {route.request.url}")
        return route.abort()

    page.route("**/*", guard)
    page.on("console", lambda message: faults.extend([message.text] * (message.type == "error")))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.set_default_timeout(90_000)
    try:
        page.goto(url)
        while not faults and not page.locator("body[data-ready]").count():
            page.wait_for_timeout(50)
        if not faults:
            yield page
    finally:
        page.close()
    if faults:
        raise RuntimeError(f"{url}: {faults}")
