"""Putting the report's files into the output folder."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from pipeline._config.report import ReportConfig
from pipeline._report import Map, Report
from pipeline._report.document.html import as_html, build_document
from pipeline._report.document.spellings import SPELLINGS
from pipeline._report.document.summary import summary_table
from pipeline._report.document.tables import as_csv
from pipeline._report.explorer.page import explorer_page
from pipeline._report.figures.pages import Drawn, Page
from pipeline._report.figures.selection import select_figures
from pipeline._report.figures.styles import assign_styles
from pipeline._report.statistics.filters import filtered
from pipeline._report.statistics.results import Results, View, stored_config

_MANIFEST = ".written"


def write_files(
    store: xr.Dataset,
    output: Path,
    map: Map = map,
    config: ReportConfig | None = None,
    only: Mapping[str, Sequence[Any]] | None = None,
) -> Report:
    """Write the report on the runs that pass `only`, and explore.html on all of them."""
    config = config or stored_config(store)
    view = View(config.cost, config.band)
    results = Results(filtered(store, only or {}), view)
    document = build_document(results, config)
    # The numbers are written first, so that they exist even if drawing is interrupted.
    paths = [write_file(output / "summary.csv", as_csv(summary_table(results)))]
    paths += _fill(
        output / "tables",
        (
            (f"{name}.{suffix}", spell(table))
            for name, table in document.tables.items()
            for suffix, spell in SPELLINGS.items()
        ),
    )

    # The page's calls of `pipeline.plot` load the whole store, and must draw what it shows.
    page = explorer_page(Results(store, view) if only else results)
    paths.append(write_file(output / "explore.html", page))

    figures, notes = select_figures(results, config)
    leads = [document.lead] if document.lead else []
    styles = assign_styles([*figures, *leads])
    paged = [(figure, figure.pages(styles)) for figure in figures]
    pages = [page for _, own in paged for page in own]
    pages += [figure.pages(styles)[0] for figure in leads]
    previews = {page.name: page for page in (map(_drawn, pages) if pages else [])}
    images = [page for name, page in sorted(previews.items()) if name != "lead"]
    paths += _fill(
        output / "figures",
        (file for d in images for file in ((f"{d.name}.pdf", d.pdf), (f"{d.name}.png", d.png))),
    )
    offered = [path for path in paths if path.parent != output and path.suffix != ".png"]
    pictures = {name: page.preview for name, page in previews.items()}
    html = as_html(document, paged, pictures, notes, offered)
    headline = "\n".join(filter(None, [document.headline, *notes]))
    return Report([*paths, write_file(output / "report.html", html)], headline)


def _drawn(page: Page) -> Drawn:
    """Draw a page. Only the process that calls this has to import Matplotlib."""
    from pipeline._report.figures.drawing import draw

    return draw(page)


def _fill(folder: Path, files: Iterable[tuple[str, str | bytes]]) -> list[Path]:
    """Write the files, and remove those of an earlier report that this one does not have.

    A manifest tells them from files that the user keeps in the same folder.
    """
    manifest = folder / _MANIFEST
    earlier = set(manifest.read_text("utf-8", "replace").splitlines()) if manifest.exists() else ()
    paths = [write_file(folder / name, content) for name, content in files]
    write_file(manifest, "".join(f"{path.name}\n" for path in paths))
    for path in set(folder.iterdir()).difference(paths):
        if path.name in earlier:
            path.unlink()
    return paths


def write_file(path: Path, content: str | bytes) -> Path:
    """Replace a file in one step, so that a full disk or a kill leaves the old one whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        # A file name that is not valid Unicode reaches Python as lone surrogates.
        encoded = content.encode(errors="backslashreplace") if isinstance(content, str) else content
        partial.write_bytes(encoded)
        return partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
