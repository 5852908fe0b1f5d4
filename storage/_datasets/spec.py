"""The description of a data set: the schema of `conf/dataset/*.yaml`."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from storage._formats import ReadOptions

LIBSVM_URL = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"
LIBSVM_CATEGORIES = ("binary", "regression", "multiclass", "multilabel")
LIBSVM_CREDIT = "LIBSVM data collection (Chang and Lin)"
SUITESPARSE_URL = "https://sparse.tamu.edu/MM"
SUITESPARSE_CREDIT = (
    "SuiteSparse Matrix Collection, CC BY 4.0 (Davis and Hu 2011, doi:10.1145/2049662.2049663; "
    "Kolodziej et al. 2019, doi:10.21105/joss.01244)"
)
# A part of a data set's name. It goes into a URL and a path, so it must not be "..".
_PART = r"([A-Za-z0-9][A-Za-z0-9_.+-]*)"
SHAPING = ("condition", "rank", "density", "coherence", "spectrum", "per_seed")
"""The fields of `Gaussian` that shape a generated matrix, beside its size."""


@dataclass
class Fingerprint:
    """Figures that identify a matrix, whatever the comments, line ends or row order of its file."""

    rows: int
    columns: int
    nonzeros: int
    norm: float
    sum: float


@dataclass
class Gaussian:
    """A seeded random matrix G or, with `gram`, GᵀG. Its entries are standard normal by default.

    `condition` and `rank` are those of the result. `density` and `coherence` are those of G.
    With `per_seed`, a run's seed is added to `seed`.
    """

    rows: int
    columns: int
    seed: int = 0
    gram: bool = False
    condition: float | None = None
    rank: int | None = None
    density: float | None = None
    coherence: float | None = None
    spectrum: str | None = None
    per_seed: bool | None = None


@dataclass
class DatasetSpec:
    """Where a matrix comes from: exactly one of `path`, `file` and `gaussian` is set.

    `path` is read as it stands. `file` is looked for in the data folder and the cache, and then
    downloaded from the first of `urls` that has it. `rhs` is a path or a collection name.
    Without one, the column `read.target` of the matrix's table is the right-hand side.
    `x_true` is a path, `x0` a path or a number, and `inequalities` a flag or the path of a mask.
    With `labels`, the right-hand side holds two classes, and the problem is to separate them.
    """

    name: str = ""
    path: str | None = None
    file: str | None = None
    urls: list[str] = field(default_factory=list)
    gaussian: Gaussian | None = None
    fingerprint: Fingerprint | None = None
    rhs: str | None = None
    positive_definite: bool = False
    credit: str = ""
    read: ReadOptions = field(default_factory=ReadOptions)
    rhs_read: ReadOptions = field(default_factory=ReadOptions)
    x_true: str | None = None
    x0: Any = None
    inequalities: Any = False
    labels: bool = False

    def source(self) -> str:
        """The origin in a few words, for provenance."""
        if self.gaussian is not None:
            g = self.gaussian
            text = f"{'GᵀG with G ' * g.gram}Gaussian {g.rows} × {g.columns}, seed {g.seed}"
            for name in SHAPING:
                if (value := getattr(g, name)) is not None:
                    text += f", {name} {value:{'g' * (type(value) in (int, float))}}"
            return text
        return self.urls[0] if len(self.urls) == 1 else self.path or self.file or ""


def spec_for(text: str) -> DatasetSpec:
    """Describe `suitesparse:GROUP/NAME`, `libsvm:NAME`, `libsvm:CATEGORY/NAME` or a path."""
    collection, colon, name = text.partition(":")
    if colon and collection.lower() == "suitesparse":
        return _suitesparse(name)
    if colon and collection.lower() == "libsvm":
        return _libsvm(name)
    return DatasetSpec(name=Path(text).name, path=text)


def _suitesparse(name: str) -> DatasetSpec:
    if not re.fullmatch(f"{_PART}/{_PART}", name):
        raise ValueError(
            f"'suitesparse:{name}' is not of the form suitesparse:GROUP/NAME, "
            "such as suitesparse:HB/ash958"
        )
    return DatasetSpec(
        name=f"suitesparse:{name}",
        file=f"suitesparse/{name}.mtx",
        urls=[f"{SUITESPARSE_URL}/{name}.tar.gz"],
        credit=SUITESPARSE_CREDIT,
    )


def _libsvm(name: str) -> DatasetSpec:
    match = re.fullmatch(f"(?:({'|'.join(LIBSVM_CATEGORIES)})/)?((?:{_PART}/)*{_PART})", name)
    if not match:
        raise ValueError(
            f"'libsvm:{name}' is not of the form libsvm:NAME or libsvm:CATEGORY/PATH, such as "
            f"libsvm:w1a; the categories are {', '.join(LIBSVM_CATEGORIES)}"
        )
    category, file = match.group(1, 2)
    # The collection compresses its larger files, and a name does not tell which or how.
    suffixes = [""] if file.endswith((".bz2", ".xz")) else ["", ".bz2", ".xz"]
    return DatasetSpec(
        name=f"libsvm:{name}",
        file=f"libsvm/{file}",
        urls=[
            f"{LIBSVM_URL}/{folder}/{file}{suffix}"
            for folder in ([category] if category else LIBSVM_CATEGORIES)
            for suffix in suffixes
        ],
        credit=LIBSVM_CREDIT,
    )
