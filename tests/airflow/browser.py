"""Chromium, for the tests that use the pages. Set LGD_TEST_SCREENSHOTS to a folder to keep pictures."""

import os

from playwright.sync_api import expect


def log_in(browser, url, user, password, path="/"):
    # By default Playwright forces a light scheme on every frame, which hides what Airflow hands down.
    page = browser.new_page(viewport={"width": 1360, "height": 900}, color_scheme="null")
    page.set_default_timeout(120_000)
    expect.set_options(timeout=120_000)
    page.goto(url + path)
    if path.startswith("/lgd/"):
        page.get_by_role("link", name="Log in").click()
    page.locator("input[name=username]").fill(user)
    page.locator("input[name=password]").fill(password)
    page.locator("[type=submit]").click()
    page.wait_for_url(lambda url: "/auth/" not in url)
    return page


def open_lgd(page):
    """The frame in which Airflow shows the pages, reached from its menu."""
    page.get_by_role("link", name="LGD", exact=True).click()
    return page.frame_locator("iframe")


def picture(page, name):
    if folder := os.environ.get("LGD_TEST_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")
