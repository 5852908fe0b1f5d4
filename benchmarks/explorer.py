"""The size and the speed of explore.html: python -m benchmarks.explorer OUTPUT_FOLDER

It needs Chromium on PATH. Times in the browser are until the panels in a laptop's window are drawn.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

import storage
from pipeline._report.explorer.page import explorer_page
from pipeline._report.statistics.results import Results

_REPEATS = 3
_CHANGES = [("measure", "time"), ("show", "curves"), ("along", "work"), ("show", "against")]
_NOTE_DRAWN = "addEventListener('drawn', () => { window.drawnAt = performance.now() })"
_CHANGE = """([name, value]) => new Promise((resolve) => {
    const select = document.querySelector(`select[name=${name}]`), start = performance.now();
    addEventListener("drawn", () => resolve(performance.now() - start), { once: true });
    select.value = value;
    select.dispatchEvent(new Event("change"));
})"""


def measure(runs) -> None:
    seconds = []
    for _ in range(_REPEATS):
        results, start = Results(runs), time.perf_counter()
        html = explorer_page(results).encode()
        seconds.append(time.perf_counter() - start)
    print(f"{len(results):,} runs: {len(html) / 1e6:.1f} MB, written in {median(seconds):.2f} s")
    loads, changes = [], []
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        (path := Path(folder, "explore.html")).write_bytes(html)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for _ in range(_REPEATS):
            page = browser.new_page(viewport={"width": 1280, "height": 800})
            page.add_init_script(_NOTE_DRAWN)
            page.goto(path.as_uri())
            page.wait_for_selector('main[aria-busy="false"]')
            loads.append(page.evaluate("drawnAt") / 1e3)
            changes += [page.evaluate(_CHANGE, change) / 1e3 for change in _CHANGES]
            page.context.close()
    print(f"drawn after {median(loads):.2f} s")
    print(f"a change of view takes {median(changes):.2f} s, and at most {max(changes):.2f} s")


if __name__ == "__main__":
    measure(storage.load(sys.argv[1]))
