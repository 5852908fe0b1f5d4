"""The one file explore.html, with Plotly's script, ours, and the sweep's numbers inside it."""

import base64
import json
import re
import zlib
from html import escape
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from string import Template

from pipeline._report.explorer.content import content_of
from pipeline._report.statistics.results import Results

_SCRIPTS = "sweep.js", "numbers.js", "address.js", "charts.js", "image.js", "explore.js"
_EFFORT = 1
"""zlib's level, out of 9. Most of the bytes are digits of measurements, which no level shortens."""


def explorer_page(results: Results) -> str:
    description, arrays = content_of(results)
    parts = {"description": json.dumps(description, allow_nan=False).encode(), **arrays}
    packed = {
        name: f'<script type="text/plain" id="packed-{name}">'
        f"{base64.b64encode(zlib.compress(content, _EFFORT)).decode()}</script>"
        for name, content in parts.items()
    }
    own = resources.files(__package__)
    return Template(own.joinpath("explore.html").read_text("utf-8")).substitute(
        name=escape(results.config.get("name") or "sweep"),
        style=own.joinpath("explore.css").read_text("utf-8"),
        values=packed.pop("values"),  # The bulk of the page, which only curves wait for.
        packed="\n".join(packed.values()),
        plotly=_plotly_script(),
        script=_as_one_module([own.joinpath(name).read_text("utf-8") for name in _SCRIPTS]),
    )


def _as_one_module(modules: list[str]) -> str:
    """Join JavaScript modules into one, as a page without a server cannot import files.

    Each module must follow those that it imports.
    """
    return re.sub(r"^(import [^;]*;\n|export )", "", "\n".join(modules), flags=re.MULTILINE)


def _plotly_script() -> str:
    """Plotly's script, read from the package's files, as importing Plotly would take longer."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise OSError("explore.html needs the package plotly: install it with pip.")
    script = (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
    return script.replace("</script", r"<\/script")
