"""The user's own names for settings, and their order."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pipeline._report.statistics.settings import (
    RULE_PARAMETERS,
    StoredSetting,
    distinct_labels,
    varying_axes,
)


class Labels:
    def __init__(self, entries: Sequence[Mapping[str, Any]]) -> None:
        self._entries = entries
        self._places: dict[StoredSetting, int] = {}
        for place, entry in enumerate(entries):
            for parameters in entry["settings"]:
                self._places.setdefault(StoredSetting.stored(parameters), place)

    def order(self, setting: StoredSetting) -> tuple[object, ...]:
        """A sort key. Settings without a label come last."""
        return self._places.get(setting, len(self._entries)), setting.order

    def name(self, setting: StoredSetting) -> str:
        """The label of the setting's part, as the user wrote it. Empty without one."""
        return self._entries[self._places[setting]]["label"] if setting in self._places else ""

    def own(
        self, settings: Iterable[StoredSetting], without: Sequence[str] = ()
    ) -> dict[StoredSetting, str]:
        """The user's label for each setting that has one.

        Settings that share a label also get what sets them apart.
        """
        groups: dict[int, dict[StoredSetting, StoredSetting]] = {}
        for setting in settings:
            if setting in self._places:
                groups.setdefault(self._places[setting], {})[setting] = setting.without(without)
        labels = {}
        for place, group in groups.items():
            entry = self._entries[place]
            changed = {"rule" if axis in RULE_PARAMETERS else axis for axis in entry["shown"]}
            shown = {*changed - {"method", "implementation"}, *varying_axes(list(group.values()))}
            for setting, rest in group.items():
                detail = rest.label(axis for axis in rest.axes if axis in shown)
                labels[setting] = ", ".join(filter(None, [entry["label"], detail]))
        return labels

    def distinct(
        self, settings: Sequence[StoredSetting], without: Sequence[str] = ()
    ) -> dict[StoredSetting, str]:
        """Labels for a legend. Only settings that differ in nothing but `without` share one."""
        rests = {setting: setting.without(without) for setting in settings}
        own = self.own(settings, without)
        plain = distinct_labels(list(dict.fromkeys(rests.values()))) if settings else {}
        labels: dict[tuple[str, StoredSetting], str] = {}
        uses: Counter[str] = Counter()
        for setting, rest in rests.items():
            if (key := (text := own.get(setting) or plain[rest], rest)) not in labels:
                uses[text] += 1
                labels[key] = text if uses[text] == 1 else f"{text} ({uses[text]})"
        return {s: labels[own.get(s) or plain[rest], rest] for s, rest in rests.items()}
