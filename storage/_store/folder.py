"""Which folders are ours to write to."""

from pathlib import Path

from storage._store.chunks import read_root
from storage._store.schema import SHARDS, STORE_NAME, StoreError


def check_ours(output: Path) -> None:
    """Refuse a folder unless it is new, or holds only hidden files, shards or a store of ours."""
    if output.exists() and not output.is_dir():
        raise StoreError(f"The output {output} is a file; choose a folder.")
    names = sorted(path.name for path in output.glob("[!.]*"))
    if STORE_NAME in names:
        read_root(output / STORE_NAME)
    elif others := [name for name in names if name != SHARDS or not _holds_shards(output)]:
        raise StoreError(
            f"{output} holds other files, such as {others[0]!r}, and no sketchsolve results; "
            "choose a new or empty output folder."
        )


def _holds_shards(output: Path) -> bool:
    folder = output / SHARDS
    return folder.is_dir() and all("-of-" in path.name for path in folder.glob("[!.]*"))
