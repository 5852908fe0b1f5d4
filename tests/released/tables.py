"""Seeded tables as NumPy, pandas, R, MATLAB and Octave write them, and how a reader fares on each.

R, MATLAB and Octave are imitated from their documented formats. To record a release, check it out,
and run this file with that checkout on the path:

    PYTHONPATH=RELEASE python tests/released/tables.py > tests/released/tables_COMMIT.txt
"""

import io
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

COUNT = 4000
RIGHT, WARNED_RIGHT, WARNED_WRONG, REFUSED, SILENTLY_WRONG = ".w!xX"


class Table(NamedTuple):
    text: str
    matrix: np.ndarray
    is_vector: bool


def _matrix(rng):
    m, n = int(rng.choice([2, 3, 4, 6, 12, 30])), int(rng.choice([1, 1, 2, 2, 3, 3, 4, 7]))
    t, noise = np.arange(m), rng.standard_normal((m, n))
    kinds = [
        noise,
        noise.round(1),
        (100 * noise).round(2),
        rng.integers(-9, 10, (m, n)),
        rng.integers(0, 2, (m, n)),
        rng.integers(0, 500, (m, n)),
        np.eye(m, n),
        np.arange(m * n).reshape(m, n),
        np.column_stack([t + rng.integers(2), noise.round(2)]),
        np.column_stack([10 * t + 1990, noise]),
        np.column_stack([np.ones(m), noise]),
        np.column_stack([t // 2 + 1, t % 2 + 1, np.ones(m)]),
        np.column_stack([t // 3, t % 3, noise[:, 0]]),
        np.column_stack([np.sin(0.26 * t), np.cos(0.26 * t)]),
        np.vander(t / 2, n, increasing=True),
        np.vstack([np.arange(n) + rng.integers(2), noise]),
        np.exp(-t / 2)[:, None],
        t[:, None] / 2,
    ]
    return kinds[rng.integers(len(kinds))]


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _lines(A, form, separator):
    return [separator.join(form % value for value in row) for row in A]


def _numpy(A, rng):
    buffer, delimiter = io.StringIO(), _pick(rng, " ", ",", ",", "\t", ";")
    names = delimiter.join(f"x{j}" for j in range(A.shape[1]))
    form = _pick(rng, "%.18e", "%g", "%.17g", "%.4f", "%s")
    header, mark = _pick(rng, ("", "# "), ("", "# "), (names, "# "), (names, ""))
    np.savetxt(buffer, A, form, delimiter, header=header, comments=mark)
    return buffer.getvalue(), form


def _pandas(A, rng):
    (m, n), frame = A.shape, pd.DataFrame(A)
    frame.columns = _pick(rng, range(n), range(n), [f"x{j}" for j in range(n)], range(1, n + 1))
    frame.index = _pick(
        rng,
        range(m),
        range(m),
        np.sort(rng.choice(3 * m, m, replace=False)),
        rng.permutation(m),
        [f"case {i}" for i in range(m)],
        pd.date_range("2020-01-01", periods=m),
    )
    form, separator = _pick(rng, None, None, "%g"), _pick(rng, ",", ",", ",", "\t", ";")
    text = frame.to_csv(
        sep=separator,
        decimal="," if separator == ";" and n > 1 and rng.random() < 0.5 else ".",
        header=bool(rng.random() < 0.7),
        index=bool(rng.random() < 0.5),
        index_label=_pick(rng, None, None, None, "id", False),
        float_format=form,
        lineterminator="\n",
    )
    return text, form if form and A.dtype.kind == "f" else "%s"


def _r(A, rng):
    """write.table, write.csv and write.csv2."""
    (m, n), separator = A.shape, _pick(rng, " ", " ", ",", ",", "\t", ";")
    mark, has_rows, has_names = _pick(rng, '"', '"', ""), rng.random() < 0.6, rng.random() < 0.8
    lines = _lines(A, "%.15g", separator)
    if separator == ";" and n > 1:
        lines = [line.replace(".", ",") for line in lines]
    if has_rows:
        labels = _pick(rng, range(1, m + 1), np.sort(rng.choice(3 * m, m, replace=False)) + 1)
        lines = [f"{mark}{i}{mark}{separator}{line}" for i, line in zip(labels, lines, strict=True)]
    corner = [""] * (has_rows and separator in ",;")
    names = separator.join(
        f"{mark}{name}{mark}" for name in corner + [f"V{j + 1}" for j in range(n)]
    )
    return "\n".join([names] * has_names + lines) + "\n", "%.15g"


def _matlab(A, rng):
    """save -ascii, csvwrite, writematrix and writetable."""
    form, separator = _pick(rng, ("%16.7e", ""), ("%.5g", ","), ("%.15g", ","), ("%.15g", "\t"))
    lines = _lines(A, form, separator)
    if form == "%.15g" and rng.random() < 0.5:
        lines.insert(0, separator.join(f"Var{j + 1}" for j in range(A.shape[1])))
        if rng.random() < 0.3:
            labels = ["Row", *(f"r{i}" for i in range(len(A)))]
            lines = [f"{label}{separator}{line}" for label, line in zip(labels, lines, strict=True)]
    return "\r\n".join(lines) + "\r\n", form


def _octave(A, rng):
    """save, save -ascii and csvwrite."""
    form, separator = _pick(rng, (" %.17g", ""), (" %.8e", ""), ("%.16g", ","))
    head = "# Created by Octave 9.2.0\n# name: A\n# type: matrix\n# rows: {}\n# columns: {}\n"
    head = head.format(*A.shape) * (form == " %.17g")
    return head + "\n".join(_lines(A, form, separator)) + "\n", form


def draw(seed):
    rng = np.random.default_rng([23, seed])
    A = _matrix(rng)
    text, form = _pick(rng, _numpy, _numpy, _pandas, _pandas, _r, _matlab, _octave)(A, rng)
    written = np.array([[float(form % value) for value in row] for row in A])
    return Table(text, written, A.shape[1] == 1 and rng.random() < 0.7)


def outcome(table, path):
    from storage._formats import read_matrix, read_vector  # The first release has both only here.

    path.write_bytes(table.text.encode())
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            found = (read_vector if table.is_vector else read_matrix)(path)
        except ValueError:
            return REFUSED
    is_right = np.array_equal(found, table.matrix.ravel() if table.is_vector else table.matrix)
    if heard:
        return WARNED_RIGHT if is_right else WARNED_WRONG
    return RIGHT if is_right else SILENTLY_WRONG


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        outcomes = "".join(outcome(draw(seed), Path(folder, "table.txt")) for seed in range(COUNT))
    print(*textwrap.wrap(outcomes, 100), sep="\n")
