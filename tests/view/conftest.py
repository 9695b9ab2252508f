import pytest

from tests.view.browser import Page, chromium


@pytest.fixture(scope="session")
def browser():
    with chromium() as driver:
        yield driver


@pytest.fixture
def page(browser):
    """Give a test the shared browser, and fail it if a script of the page has crashed."""
    page = Page(browser)
    yield page
    browser.get("about:blank")
    assert page.errors() == []
