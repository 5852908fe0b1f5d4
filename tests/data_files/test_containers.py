"""Binary files, compression, archives, and the limit on what they may promise."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import struct
import subprocess
import sys
import tarfile
import threading
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from storage import read_matrix
from storage._formats import read_vector
from tests.data_files.writers import MATRIX, WRITERS, captured, dense, problem, read, saved, tar

MTX = WRITERS["mtx coordinate"](MATRIX)
B = np.array([[1.0], [2.0], [3.0]])


def test_a_suitesparse_archive_gives_its_matrix_and_right_hand_side(tmp_path):
    members = {"k/k_b.mtx": WRITERS["mtx array"](B), "k/._k.mtx": b"\0", "k/k.mtx": MTX}
    path = saved(tmp_path, tar(members), "renamed (1).tar.gz")
    np.testing.assert_array_equal(dense(read_matrix(path)), MATRIX)
    np.testing.assert_array_equal(read_vector(path), B.ravel())
    with pytest.raises(ValueError, match=r"must hold one file.*'a\.mtx', 'b\.mtx'"):
        read(tmp_path, tar({"a.mtx": MTX, "b.mtx": MTX}))
    with pytest.raises(ValueError, match=r"member k/k\.mtx, line 3: 5 entries promised, 4 found"):
        read(tmp_path, tar({"k/k.mtx": MTX.rsplit(b"\n", 2)[0]}))


def test_nothing_is_extracted_and_no_link_is_followed(tmp_path, monkeypatch):
    inner = tmp_path / "inner"
    inner.mkdir()
    monkeypatch.chdir(inner)
    np.testing.assert_array_equal(read(inner, tar({"../escaped.mtx": MTX})), MATRIX)
    assert set(tmp_path.rglob("*")) == {inner, inner / "matrix.dat"}

    link = tarfile.TarInfo("k/k.mtx")
    link.type, link.linkname = tarfile.SYMTYPE, str(saved(tmp_path, MTX))
    with pytest.raises(ValueError, match="it holds no file"):
        read(inner, link.tobuf() + bytes(1024))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_file_cut_short_is_refused(tmp_path, compress):
    with pytest.raises(ValueError, match=r"matrix\.dat: the file is damaged or cut short"):
        read(tmp_path, compress(WRITERS["csv"](MATRIX))[:-5])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([[Trap(tmp_path / "sprung")]])
    for content in (
        pickle.dumps(objects),
        captured(np.save, objects),
        captured(np.savez, A=objects),
        captured(np.savez, format="csr", shape=(1, 1), data=objects, indices=[0], indptr=[0, 1]),
    ):
        with pytest.raises(ValueError, match="pickle"):
            read(tmp_path, content)
    assert not (tmp_path / "sprung").exists()


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return captured(np.lib.format.write_array_header_1_0, header)


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


ZEROS = np.broadcast_to(0.0, (2000, 2000))
TALL = sparse.coo_array((2 * 10**9, 1))
PROMISES = {
    "mtx entries": lambda: MTX.replace(b"3 3 5", b"3 3 500000000000"),
    "mtx rows": lambda: MTX.replace(b"3 3 5", b"300000000000 300000000000 5"),
    "mtx array": lambda: WRITERS["mtx array"](MATRIX).replace(b"3 3", b"90000 90000"),
    "libsvm": lambda: b"1 1:1 99999999999:1\n",
    "rb": lambda: b"title\n1 1 1 1\nrua 3 3 90000000000 0\n(9I2) (9I2) (4E9.2)\n",
    "npy": lambda: npy_header((10**6, 10**6)),
    "npz header": lambda: zipped("A.npy", npy_header((10**6, 10**6))),
    "npz bomb": lambda: captured(np.savez_compressed, ZEROS),
    "npz sparse": lambda: captured(sparse.save_npz, TALL),
    "mat bomb": lambda: captured(scipy.io.savemat, {"A": ZEROS}, do_compression=True),
    "mat sparse": lambda: captured(scipy.io.savemat, {"A": TALL}),
    "mat 4 sparse": lambda: captured(scipy.io.savemat, {"A": TALL}, format="4"),
    "gz bomb": lambda: gzip.compress(b"0\n" * 10**7),
    "tar bomb": lambda: tar({"k/k.mtx": bytes(2 * 10**7)}),
}


@pytest.mark.first_case
@pytest.mark.parametrize("kind", PROMISES)
def test_a_promise_over_the_limit_is_refused_before_memory_is_taken(tmp_path, kind):
    path = saved(tmp_path, PROMISES[kind]())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"over the limit of 10,000,000; .*READ_LIMIT"):
            read_matrix(path, limit=10**7)
        assert tracemalloc.get_traced_memory()[1] < 5 * 10**6
    finally:
        tracemalloc.stop()


def test_the_limit_has_a_default_and_can_be_set(tmp_path, monkeypatch):
    monkeypatch.delenv("SKETCHSOLVE_READ_LIMIT", raising=False)
    with pytest.raises(ValueError, match="limit of 4,294,967,296"):
        read(tmp_path, PROMISES["npy"]())
    monkeypatch.setenv("SKETCHSOLVE_READ_LIMIT", "1e1")
    with pytest.raises(ValueError, match="limit of 10;"):
        read(tmp_path, MTX)
    np.testing.assert_array_equal(read(tmp_path, MTX, limit=1000), MATRIX)
    monkeypatch.setenv("SKETCHSOLVE_READ_LIMIT", "lots")
    with pytest.raises(ValueError, match="SKETCHSOLVE_READ_LIMIT must be a number of bytes"):
        read(tmp_path, MTX)


@pytest.mark.parametrize(
    "content",
    [
        problem(MATRIX, b=B, Zeros=sparse.eye_array(3, format="csc")),
        captured(scipy.io.savemat, {"M": np.eye(3), "A": MATRIX, "x": 2 * B, "b": B}),
        captured(scipy.io.savemat, {"n": 3, "K": MATRIX, "f": B, "cells": [{"a": 1}, "b"]}),
        captured(np.savez, n=3, K=MATRIX, f=B.ravel(), title="text"),
    ],
    ids=["problem", "usual names", "mat by shape", "npz by shape"],
)
def test_the_matrix_and_right_hand_side_are_picked_from_several_variables(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), MATRIX)
    np.testing.assert_array_equal(read_vector(saved(tmp_path, content)), B.ravel())


def csr_npz(indices, indptr):
    arrays = {"data": np.ones(len(indices)), "indices": np.int32(indices), "indptr": indptr}
    return captured(np.savez, format="csr", shape=(2, 2), **arrays)


MAT = WRITERS["mat"](MATRIX)
FAULTS = {
    "could be any of 'K', 'M'": captured(scipy.io.savemat, {"K": MATRIX, "M": MATRIX}),
    "holds no numeric matrix": captured(scipy.io.savemat, {"note": "text"}),
    "MATLAB file is damaged": MAT[:124] + b"\0\2IM" + bytes(400),
    "200 is not a numeric type tag": MAT[:176] + struct.pack("<I", 200) + MAT[180:],
    r"shape \(2, 2, 2\), but a matrix has two": captured(np.save, np.ones((2, 2, 2))),
    "not a number": captured(np.save, [["1", "2"]]),
    "72 bytes of values promised, 64 found": captured(np.save, MATRIX)[:-8],
    "row 2, column 1 is nan": captured(np.save, [[1.0], [np.nan]]),
    "outside its shape": csr_npz([0, 99], [0, 1, 2]),
    "pointers": csr_npz([], [0, 9, 0]),
    "workbook file is damaged": zipped("xl/workbook.xml", "<workbook/>"),
    "binary data of no known format": b"\x89XYZ\r\n\x1a\n\0\0" + bytes(range(256)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_binary_file_is_explained(tmp_path, message):
    with pytest.raises(ValueError, match=rf"matrix\.dat.*{message}"):
        read(tmp_path, FAULTS[message])


def test_files_saved_by_matlab_itself_agree_with_scipy():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    patterns = ("testmatrix_*", "testcomplex_*", "testsparse*", "logical_sparse*", "*_endian*")
    paths = [path for pattern in patterns for path in folder.glob(pattern)]
    if not paths:
        pytest.skip("this SciPy was installed without its sample files")
    for path in paths:
        name = next(name for name, _, kind in scipy.io.whosmat(path) if kind != "cell")
        expected = scipy.io.loadmat(path, spmatrix=False)[name]
        np.testing.assert_array_equal(dense(read_matrix(path)), dense(expected), err_msg=path.name)


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(gzip.compress(MTX),), daemon=True).start()
    np.testing.assert_array_equal(dense(read_matrix(pipe)), MATRIX)


def test_reading_a_matrix_imports_neither_the_store_nor_the_downloader():
    code = "import sys, storage._datasets; print({'xarray', 'zarr', 'pooch'} & set(sys.modules))"
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True) == "set()\n"
