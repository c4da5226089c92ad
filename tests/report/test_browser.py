import shutil

import pytest

# The page is a file, so the browser may resolve no host name. Playwright turns off its background traffic.
FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("there is no chromium, chromium-browser or google-chrome on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


def test_the_page_stands_alone_and_sorts(browser, folder, tmp_path):
    alone = shutil.copy(folder / "report.html", tmp_path)
    address, page = (tmp_path / alone).as_uri(), browser.new_page()
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.message))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address, wait_until="networkidle")

    assert page.title().startswith("=<b>Cost</b> $5")
    assert page.evaluate(
        "document.images.length > 5 && [...document.images].every(i => i.naturalWidth > 900)"
    )
    assert page.evaluate("[...document.querySelectorAll('nav a')].every(a => document.querySelector(a.hash))")

    table = page.locator("#output-1 table").first
    names = table.locator("tbody td:first-child")
    # R0 is proportional to beta_h/γ. The dummy has no local index, and stays last.
    table.get_by_role("button", name="Local").click()
    assert names.all_inner_texts() == ["γ", "I0", "βh", "(dummy)"]
    table.get_by_role("button", name="Local").click()
    assert names.all_inner_texts() == ["βh", "I0", "γ", "(dummy)"]

    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_the_page_fits_a_phone_and_prints_every_table(browser, folder):
    page = browser.new_page(viewport={"width": 360, "height": 700})
    page.goto((folder / "report.html").as_uri())
    assert page.locator("table:visible").count() < page.locator("table").count()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("table:visible").count() == page.locator("table").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_outputs_have_their_own_heading_in_the_contents(browser, folder):
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    page.goto((folder / "report.html").as_uri())
    links = {link.inner_text(): link.bounding_box()["x"] for link in page.locator("nav a").all()}
    assert list(links)[:6] == ["Findings", "Warnings", "Outputs", "R0", "r0", "flat"]
    assert links["Warnings"] == links["Outputs"] == links["Model"] < links["R0"] == links["flat"]


@pytest.mark.parametrize("medium", ["screen", "print"])
def test_a_heading_of_the_published_indices_ends_where_its_numbers_do(browser, folder, medium):
    page = browser.new_page()
    page.emulate_media(media=medium)
    page.goto((folder / "report.html").as_uri())
    cells = page.locator("table", has_text="Local, as published").locator("tr > :nth-child(2)")
    ends = cells.evaluate_all(
        """cells => cells.map(cell => {
            const range = document.createRange();
            range.selectNode(cell.firstChild);
            return range.getBoundingClientRect().right;
        })"""
    )
    assert len(ends) > 3
    assert max(ends) - min(ends) < 1
