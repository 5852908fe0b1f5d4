"""Keep what a user wrote as text from being read as a number or an interpolation."""

import re
from dataclasses import fields

from pipeline._config.schema import Config

_KEYS = "|".join(field.name for field in fields(Config))
_SHELL_VARIABLE = re.compile(rf"(?<!\\)\$\{{(?!\s*(?:\.|oc\.|now:|hydra:|(?:{_KEYS})\s*[.\[}}]))")


def as_text(value: str, key: str) -> str:
    """Escape `${…}` in a line for the shell, unless it names a key or a resolver."""
    return _SHELL_VARIABLE.sub(r"\\${", value) if key.endswith(("prologue", "command")) else value
