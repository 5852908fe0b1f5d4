"""Well-known files that are not read, so that each is refused by its name."""

import re

_KNOWN = {
    rb"\x80[\x02-\x05]": "a pickle can run code and is never loaded; save it with numpy.save",
    rb"version https://git-lfs": "this is a Git LFS pointer, not the file; run `git lfs pull`",
    rb"/annex/objects/": "this is a git-annex pointer, not the file; run `git annex get`",
}
_FORMATS = {
    rb"(ARROW1|FEA1)\0": "an Arrow or Feather file",
    rb"CDF[\x01\x02\x05]": "a classic netCDF file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"RD[ABX][23]\n": "an R workspace",
    rb"X\n\0\0\0[\x02\x03]": "an R RDS file",
    rb"Octave-1-[LB]": "in Octave's binary format",
    rb"7JL[\x0e-\x1f]": "a serialised Julia object",
    rb"\0\x12\x7b[\x4e\x50]": "a PETSc binary file",
    rb"SQLite format 3\0": "an SQLite database",
    rb"<stata_dta>": "a Stata file",
    rb"\$FL[23]@": "an SPSS file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "a SAS file",
    rb"SIMPLE  = ": "a FITS file",
    rb"ORC[\0-\x08\x0e-\x1f]": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"(?s:.{4}\0{4})\{\"": "a safetensors file",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"II\*\0|MM\0\*": "a TIFF image",
    rb"(?s:.{128})DICM": "a DICOM image",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"\x04\x22\x4d\x18": "compressed with LZ4",
}
ZIPPED = {"data.pkl": "a PyTorch file", "document.xml": "a Word document"}
"""Zip-based formats that are not read, by the name of a member that marks each."""


def not_read(kind: str) -> str:
    return f"this is {kind}, which is not read; save it as .npy, .npz, .mtx, HDF5 or CSV"


def refusal(head: bytes) -> str | None:
    causes = _KNOWN | {start: not_read(kind) for start, kind in _FORMATS.items()}
    return next((cause for start, cause in causes.items() if re.match(start, head)), None)
