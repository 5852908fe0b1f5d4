"""An extension of Markdown that typesets formulas as MathML, which needs no script or network."""

import re
from html import unescape
from typing import Any

from latex2mathml.converter import convert
from markdown import Extension
from markdown.postprocessors import Postprocessor

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


class _Typesetter(Postprocessor):
    def run(self, text: str) -> str:
        def typeset(found: re.Match[str]) -> str:
            return convert(unescape(found[2]), display="block" if found[1] == "div" else "inline")

        return _FORMULA.sub(typeset, text)


class Formulas(Extension):
    def extendMarkdown(self, md: Any) -> None:
        md.postprocessors.register(_Typesetter(md), "formulas", 0)
