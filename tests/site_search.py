"""Check the built manual as plain files in Chromium, without a network, as CI does:

python -m tests.site_search site
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

if __name__ == "__main__":
    site, requests = Path(sys.argv[1]).resolve(), []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True, viewport={"width": 1280, "height": 800})
        page.on("request", lambda one: requests.append(one.url))
        for word in ("nnls", "nonnegative"):
            page.goto((site / "index.html").as_uri())
            page.click(".md-search__button")
            page.get_by_role("combobox").press_sequentially(word, delay=100)
            expect(page.get_by_role("combobox")).to_have_value(word)
            expect(
                page.locator('a[href*="bounds.html"]').filter(has=page.locator("mark")).first
            ).to_be_visible(timeout=30_000)
        page.goto((site / "clusters.html").as_uri())
        assert page.locator("article ol").count() == 1, "the steps are not one list"
        for name in ("clusters", "api"):
            page.goto((site / f"{name}.html").as_uri())
            excess = (
                "(blocks) => Math.max(...blocks.map((one) => one.scrollWidth - one.clientWidth))"
            )
            assert page.locator("pre > code").evaluate_all(excess) <= 1, f"{name} has clipped code"
    assert not [url for url in requests if url.startswith("http")], requests
    print("The manual works as files.")
