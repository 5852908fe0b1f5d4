"""HDF5, MATLAB 7.3, workbooks, Parquet and zip archives, as their own libraries write them."""

import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from storage import read_matrix, read_vector

A = np.array([[6.5, 0.25], [3, 8], [0, -1.5]])
FRAME = pd.DataFrame(A, columns=["u", "v"], index=[7, 2, 5])


def test_hdf5_arrays_and_sparse_groups(tmp_path):
    path, csc = tmp_path / "x.h5", sparse.csc_array(A)
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["A"] = np.eye(2)
    with h5py.File(path, "w") as file:
        file["run/dense"], file["run/y"] = A, [1, 2, 3]
        file["A"] = h5py.ExternalLink("other.h5", "A")
        group = file.create_group("X")
        group.update(data=csc.data, indices=csc.indices, indptr=csc.indptr)
        group.attrs.update({"shape": A.shape, "encoding-type": "csc_matrix"})
    with pytest.raises(ValueError, match=r"any of 'X', 'run/dense'.*variable='X'"):
        read_matrix(path)
    np.testing.assert_array_equal(read_matrix(path, variable="/run/dense"), A)
    np.testing.assert_array_equal(read_matrix(path, variable="X").toarray(), A)
    assert read_vector(path).tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="over the limit"), h5py.File(tmp_path / "y", "w") as file:
        file.create_dataset("A", (10**6, 10**6), float, chunks=(9, 9))
        file.close()
        read_matrix(tmp_path / "y")


def test_matlab_7_3_is_stored_by_columns(tmp_path):
    path, csc = tmp_path / "x.mat", sparse.csc_array(A)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["Z"] = np.rec.fromarrays([A.T, -A.T], names="real,imag")
        file["name"] = np.ones((4, 4), "u2")
        file["name"].attrs["MATLAB_class"] = np.bytes_("char")
        group = file.create_group("Problem/A")
        group.update(data=csc.data, ir=csc.indices.astype("u8"), jc=csc.indptr.astype("u8"))
        group.attrs["MATLAB_sparse"] = len(A)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_array_equal(read_matrix(path).toarray(), A)
    np.testing.assert_array_equal(read_matrix(path, variable="Z"), A - 1j * A)
    with pytest.raises(ValueError, match="no numeric variable 'name'"):
        read_matrix(path, variable="name")


def test_the_magnetic_particle_scans(data):
    S, b = (
        read_matrix(data("measured/mpi_S.mat")),
        read_vector(data("measured/mpi_b1.mat")),
    )
    assert (S.shape, S.dtype, b.shape) == ((40, 64), complex, (40,))


@pytest.mark.parametrize("frame", [FRAME, pd.DataFrame(A)], ids=["named", "numbered"])
def test_a_workbook(tmp_path, frame):
    path = tmp_path / "x.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([["Measured in May"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    np.testing.assert_array_equal(read_matrix(path), A)
    with pd.ExcelWriter(path, mode="a") as book:
        pd.Series([1.5, None, 2]).to_excel(book, sheet_name="Load", header=False, index=False)
    with pytest.raises(ValueError, match="variable='Data'"):
        read_matrix(path)
    np.testing.assert_array_equal(read_matrix(path, variable="Data"), A)
    with pytest.raises(ValueError, match="line 2: the cell is empty"):
        read_vector(path, variable="Load")


def test_parquet(tmp_path):
    path = tmp_path / "x.parquet"
    for frame in (FRAME, FRAME.reset_index(), FRAME.rename(columns={"u": "0", "v": "1"})):
        frame.to_parquet(path)
        np.testing.assert_array_equal(read_matrix(path), A)
    assert read_vector(path, target="0").tolist() == A[:, 0].tolist()
    FRAME.assign(v=[1, None, 2]).to_parquet(path)
    with pytest.raises(ValueError, match="'v' lacks 1 of its values"):
        read_matrix(path)


def test_a_zip_of_one_file(tmp_path):
    FRAME.to_csv(path := tmp_path / "x.csv.zip")
    np.testing.assert_array_equal(read_matrix(path), A)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("__MACOSX/._x.csv", "")
        archive.writestr("y.csv", "1\n")
    with pytest.raises(ValueError, match=r"holds 'x\.csv', 'y\.csv'; choose"):
        read_matrix(path)
    assert read_vector(path, variable="y.csv").tolist() == [1]


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    FRAME.to_parquet(tmp_path / "x")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match=r"sketchsolve\[formats\], or: .* pip install pyarrow"):
        read_matrix(tmp_path / "x")


def test_a_failed_formula_is_not_called_a_zero(tmp_path):
    frame = pd.DataFrame({"u": [1.5, "#DIV/0!", 3.5], "v": [2.5, 0.5, 1.5]})
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    with pytest.raises(ValueError, match=r"line 3: .* an error such as #DIV/0!"):
        read_matrix(tmp_path / "book.xlsx")
