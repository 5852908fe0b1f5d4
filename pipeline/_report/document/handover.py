"""What a report says of the sweeps, code and data that are saved beside its store."""

from collections.abc import Mapping
from typing import Any

from storage._store.experiment import DATA, EXPERIMENT, saved_sweeps


def sweep_folders(attrs: Mapping[str, Any]) -> list[str]:
    return [f"{EXPERIMENT}/{sweep.name}" for sweep in saved_sweeps(attrs) if sweep.is_current]


def gaps(attrs: Mapping[str, Any]) -> list[str]:
    """A sentence on each thing that someone else would need, and that the folder lacks."""
    sweeps = [sweep for sweep in saved_sweeps(attrs) if sweep.is_current]
    sentences = [
        f"{key} could not be saved as source, as {why}. Its runs cannot be computed from the "
        "folder. To save it, put it in a module and name it as 'module.function'."
        for sweep in sweeps
        for key, why in sweep.unsaved.items()
    ] + [
        f"A data file of {file['bytes']:,} bytes was too large to save. To compute its runs from "
        f"the folder, put it at {EXPERIMENT}/{DATA}/{file['path']}. "
        f"Its SHA-256 is {file['sha256']}."
        for sweep in sweeps
        for file in sweep.large
    ]
    if count := attrs.get("runs_without_sweep"):
        sentences.append(
            f"{count:,} runs have no saved sweep, as an earlier release computed them or their "
            "store was copied alone. Running their sweep into this folder again saves it."
        )
    return list(dict.fromkeys(sentences))
