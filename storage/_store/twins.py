"""Finding a run in a store that has it under another run_id."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from storage._store.chunks import Root
from storage._store.likeness import Likeness, differences, joined, rests_on
from storage._store.rows import Place, place_of
from storage._store.schema import ARGUMENT_FILE, RunKey


class Twins:
    """The stored runs, by their parameters. Twins have the same parameters and like versions.

    `likeness` and `latest` are what the caller is about to add to the store's attributes.
    """

    def __init__(self, root: Root, likeness: Likeness, latest: Mapping[str, str]) -> None:
        self._root, self._ids = root, root.read_the_rest("run_id").tolist()
        self._known = set(self._ids)
        self._likeness = joined(root.attrs.get("likeness", {}), likeness)
        self._latest = {**root.attrs["latest"], **latest}
        self.assumed: dict[str, dict[str, str]] = {}
        """By version, the files that an earlier release did not record for the twins found so far.

        They are taken to have been as they are now, so that a later change is noticed.
        """

    @cached_property
    def _by_place(self) -> dict[Place, list[tuple[str, str]]]:
        root, found = self._root, defaultdict(list)
        columns = [root.read_the_rest(name).tolist() for name in root.parameters]
        for run_id, version, *values in zip(
            self._ids, root.read_the_rest("version"), *columns, strict=True
        ):
            if version in root.attrs["versions"]:
                place = place_of(dict(zip(root.parameters, values, strict=True)))
                found[place].append((run_id, version))
        return found

    def named_as_stored(self, run: RunKey) -> RunKey:
        """The run with the id of its stored twin, or as it is if it has none."""
        if run.run_id in self._known:
            return run
        for run_id, version in self._by_place.get(place_of(run.parameters), ()):
            stored = rests_on(self._root.attrs, version)
            unrecorded = _files_beyond(run.versions, stored)
            others = {key: self._latest[key] for key in _files_beyond(stored, run.versions)}
            if not differences(stored | unrecorded, others | dict(run.versions), self._likeness):
                if unrecorded:
                    self.assumed.setdefault(version, {}).update(unrecorded)
                return replace(run, run_id=run_id)
        return run


def _files_beyond(versions: Mapping[str, str], others: Mapping[str, str]) -> dict[str, str]:
    """The entries for arguments' files that `versions` has and `others` lacks."""
    beyond = versions.keys() - others.keys()
    return {key: versions[key] for key in beyond if key.startswith(ARGUMENT_FILE)}
