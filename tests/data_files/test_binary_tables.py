"""HDF5, MATLAB 7.3, workbooks, Parquet and zip archives, as their own libraries write them."""

import struct
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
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


@pytest.mark.filterwarnings("ignore::storage.ReadWarning")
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


def workbook(path, rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return book


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"A2": "#DIV/0!"}, "line 2: in column 1, '#DIV/0!' is not a number"),
        ({"A4": "#N/A", "B4": "#N/A"}, "line 4: in column 1, '#N/A' is not a number"),
        (
            {f"C{k}": f"=A{k}*B{k}" for k in (1, 2, 3)},
            "line 1: in column 3, a formula has no value",
        ),
    ],
)
def test_a_failed_formula_never_vanishes(tmp_path, cells, message):
    workbook(path := tmp_path / "x.xlsx", A.tolist(), **cells)
    with pytest.raises(ValueError, match=message):
        read_matrix(path)


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    book = workbook(path := tmp_path / "x.xlsx", A.tolist())
    book.create_sheet("lookup", 0).append([7.5, 2.5])
    book["lookup"].sheet_state, book.active = "hidden", 1
    book.save(path)
    assert read_matrix(path).tolist() == A.tolist()
    assert read_matrix(path, variable="lookup").tolist() == [[7.5, 2.5]]


def test_a_stray_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = workbook(path := tmp_path / "x.xlsx", A.tolist())
    book.active["XFD1048576"].number_format = "0.0"  # A format alone takes no room.
    book.save(path)
    assert read_matrix(path, limit=10**7).tolist() == A.tolist()
    workbook(path, A.tolist(), XFD1048576=1)
    with pytest.raises(ValueError, match=r"sheet 'Sheet'.* over the limit"):
        read_matrix(path)
    with zipfile.ZipFile(path, "w") as binary:
        binary.writestr("xl/workbook.bin", "")
        size = b"\x94\x01\x10" + struct.pack("<4I", 0, 2**20 - 1, 0, 2**14 - 1)
        binary.writestr("xl/worksheets/sheet1.bin", size)
    with pytest.raises(ValueError, match="over the limit"):
        read_matrix(path)


def test_an_open_document_and_its_repeated_cells(tmp_path):
    FRAME.to_excel(path := tmp_path / "x.ods", engine="odf")
    assert read_matrix(path, limit=10**6).tolist() == A.tolist()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def with_last_row(cell, repeats=1):
        row = f'<table:table-row table:number-rows-repeated="{repeats}">{cell}</table:table-row>'
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in members.items():
                archive.writestr(
                    name, data.replace(b"</table:table>", f"{row}</table:table>".encode())
                )
        return path

    empty = '<table:table-cell table:number-columns-repeated="1000"/>'
    assert read_matrix(with_last_row(empty, 10**6), limit=10**6).tolist() == A.tolist()
    full = empty.replace("/>", ' office:value-type="float" office:value="1"/>')
    with pytest.raises(ValueError, match="over the limit"):
        read_matrix(with_last_row(full, 10**6))
    with pytest.raises(ValueError, match=r"line 5: .*a formula has no value"):
        read_matrix(with_last_row('<table:table-cell table:formula="of:=1/0"/>' * 3))


def test_parquet_text_is_not_loaded(tmp_path):
    names = pd.Categorical(["n" * 20_000] * 50_000)
    frame = pd.DataFrame({"u": 1.5, "name": names, "v": np.arange(50_000) / 2})
    pyarrow.parquet.write_table(
        pyarrow.Table.from_pandas(frame), path := tmp_path / "x.parquet", store_schema=False
    )
    before = pyarrow.default_memory_pool().total_bytes_allocated()
    with pytest.raises(ValueError, match=r"drop=\['name'\]"):
        read_matrix(path, limit=10**7)
    assert read_matrix(path, drop="name", limit=10**7).shape == (50_000, 2)
    assert pyarrow.default_memory_pool().total_bytes_allocated() - before < 10**7


def test_hdf5_links_user_blocks_fill_values_and_filters(tmp_path):
    with h5py.File(path := tmp_path / "x.h5", "w", userblock_size=2048) as file:
        file["raw/m"], file["raw/gaps"] = A, np.where(A == 8, -9999, A)
        file["raw/m"].attrs["_FillValue"] = file["raw/gaps"].attrs["_FillValue"] = -9999.0
        file["latest"], file["A"] = h5py.SoftLink("raw"), h5py.SoftLink("/latest/m")
        file["loop"] = h5py.SoftLink("loop")
        packed = file.create_dataset(
            "z", A.shape, float, compression=32999, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0, 0), b"packed")
    for name in (None, "A", "latest/m"):
        assert read_matrix(path, variable=name).tolist() == A.tolist()
    for name, message in {
        "raw/gaps": "row 2, column 2 is missing",
        "z": "filter 32999.* not installed",
        "loop": "no numeric variable",
    }.items():
        with pytest.raises(ValueError, match=message):
            read_matrix(path, variable=name)
