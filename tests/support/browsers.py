"""Headless Chromium, which fails a test on any script error and on any request to another host."""

import contextlib

from playwright.sync_api import expect, sync_playwright

from tests.support.environment import program

PATIENCE_MS = 60_000
DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}
# Chromium's own background requests must not leave this machine either.
LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextlib.contextmanager
def chromium():
    path = program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[LOOPBACK_ONLY, "--no-proxy-server"])
        with contextlib.closing(browser):
            yield browser


@contextlib.contextmanager
def opened(browser, url, viewport=DESKTOP, **options):
    errors, requests = [], []
    with browser.new_context(viewport=viewport, **options) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", errors.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and errors.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
    assert not errors
    assert all(request.startswith(url) for request in requests)
