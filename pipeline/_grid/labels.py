"""What the user calls the settings, as the report finds it in the store."""

from collections.abc import Sequence
from typing import Any

from pipeline._config.schema import Part
from pipeline._grid.setting import UNIFORM, Setting


def label_entry(written: Part, narrowed: Part, settings: Sequence[Setting]) -> dict[str, Any]:
    """The stored record of a part's label, and of the settings that carry it.

    `grid` can change a part until its label would mislead. Another method or rule thus goes without
    the label, and a value that replaces the part's own single one is `shown` beside it.
    """

    def is_meant(setting: Setting) -> bool:
        rules = {setting.rule.name, "none", *["uniform"] * (setting.rule == UNIFORM)}
        has_rule = setting.rule.name == "none" or rules.intersection(written.rule or rules)
        return setting.method.name in (written.method or [setting.method.name]) and bool(has_rule)

    held = [axis for axis in written.axes if len(written.values(axis) or []) == 1]
    changed = [axis for axis in held if written.values(axis) != narrowed.values(axis)]
    return {
        "label": written.label,
        "shown": [axis for axis in changed if not (axis == "rule" and written.rule)],
        "settings": [setting.parameters() for setting in settings if is_meant(setting)],
    }
