"""Each format as an independent writer saves it: SciPy, NumPy, pandas, or its specification."""

import io
import tarfile

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from storage import read_matrix

MATRIX = np.array([[150, 2, 0], [2, 3, 0.5], [0, 0.5, 4]])


def dense(A):
    return A.toarray() if sparse.issparse(A) else A


def saved(folder, content, name="matrix.dat"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, name="matrix.dat", **options):
    return dense(read_matrix(saved(folder, content, name), **options))


def captured(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


def tar(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def libsvm(A):
    # The last column is always listed, since nothing else tells the width.
    last = A.shape[1] - 1
    pairs = ([f"{j + 1}:{v!r}" for j, v in enumerate(row) if v or j == last] for row in A.tolist())
    return "".join(f"+1 {' '.join(row)}\n" for row in pairs).encode()


def harwell_boeing(A, kind="RUA", rhs=None):
    """Fields that fill their width, so that a negative value touches the one before it."""
    C = sparse.csc_array(A if kind[1] in "UR" else np.tril(A))

    def cards(fields, per_line):
        return ["".join(fields[i : i + per_line]) for i in range(0, len(fields), per_line)]

    def reals(values):
        return cards([f"{v:.16E}".replace("E", "D").rjust(24) for v in values.view(float)], 3)

    sections = [
        cards([f"{p + 1:2}" for p in C.indptr], 40),
        cards([f"{i + 1:1}" for i in C.indices], 80),
        [] if kind[0] == "P" else reals(C.data),
        [] if rhs is None else reals(rhs),
    ]
    counts = [len(section) for section in sections]
    header = [
        f"{'A test matrix':72}KEY",
        "".join(f"{count:14}" for count in (sum(counts), *counts)),
        f"{kind:14}" + "".join(f"{size:14}" for size in (*A.shape, C.nnz, 0)),
        f"{'(40I2)':16}{'(80I1)':16}{'(1P,3D24.16)':20}{'' if rhs is None else '(3D24.16)'}",
        *([] if rhs is None else [f"{'F':14}{1:14}{0:14}"]),
    ]
    return "\n".join(header + [card for section in sections for card in section]).encode() + b"\n"


def problem(A, **fields):
    fields = {"name": "HB/test", "A": sparse.csc_array(A), "id": 7, "aux": {"n": 1}, **fields}
    return captured(scipy.io.savemat, {"Problem": fields}, do_compression=True)


def _npz(layout):
    return lambda A: captured(sparse.save_npz, sparse.coo_array(A).asformat(layout), False)


def _text(delimiter):
    return lambda A: captured(np.savetxt, A, delimiter=delimiter)


COMPLEX_WRITERS = {
    "mtx coordinate": lambda A: captured(scipy.io.mmwrite, sparse.coo_array(A)),
    "mtx array": lambda A: captured(scipy.io.mmwrite, A),
    "mat": lambda A: captured(scipy.io.savemat, {"K": A, "note": "text"}),
    "mat sparse": lambda A: captured(scipy.io.savemat, {"K": sparse.csc_array(A)}),
    "mat 4": lambda A: captured(scipy.io.savemat, {"K": A}, format="4"),
    "mat 4 sparse": lambda A: captured(scipy.io.savemat, {"K": sparse.csc_array(A)}, format="4"),
    "mat problem": problem,
    "rb": lambda A: harwell_boeing(A, "CRA" if np.iscomplexobj(A) else "RRA"),
    "npy": lambda A: captured(np.save, np.asfortranarray(A)),
    "npz": lambda A: captured(np.savez_compressed, A),
    **{f"npz {layout}": _npz(layout) for layout in ("csr", "csc", "coo", "bsr", "dia")},
    "csv": _text(","),
    "tsv": _text("\t"),
    "txt": _text(" "),
    "pandas": lambda A: pd.DataFrame(A).add_prefix("c").to_csv().encode(),
}
WRITERS = {
    **COMPLEX_WRITERS,
    "libsvm": libsvm,
    "spreadsheet": lambda A: (
        pd.DataFrame(A).add_prefix("c").to_csv(sep=";", decimal=",", float_format="%.17e")
    ).encode("utf-16"),
}
