import shutil

import pytest

from tests.airflow.rig import Receiver


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or pytest.skip("install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver
