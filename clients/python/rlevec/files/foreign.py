"""Naming the formats that the loader does not read, with what to do about each."""

import re

SAVE_TABLE = "save the table as CSV or Parquet"
SAVE_MATRIX = "save the matrix as .npz, Matrix Market or Parquet"
SAVE_SHEET = "save it as .xlsx or CSV"
UNPACK = "unpack it first; - reads standard input"
NO_TABLE = "it holds no table that can be read"
# By a pattern for a binary file's first bytes.
BINARY = {
    rb"\xd0\xcf\x11\xe0": (
        "an old .xls spreadsheet, or an Office file with a password",
        SAVE_SHEET,
    ),
    rb"(.{512})?\x89HDF": ("HDF5, such as .h5, .h5ad or .loom", SAVE_MATRIX),
    rb"MATLAB \d": ("a MATLAB .mat file", SAVE_MATRIX),
    rb"CDF[\x01\x02\x05]": ("NetCDF", SAVE_MATRIX),
    rb"\x80[\x02-\x05]": ("a Python pickle, which is never unpickled here", SAVE_MATRIX),
    rb"RD[XA][23]\n|X\n\0\0\0": ("R's .rds or .RData", SAVE_TABLE),
    rb"SQLite format 3": ("an SQLite database", SAVE_TABLE),
    rb".{8}DUCK": ("a DuckDB database", SAVE_TABLE),
    rb"PGDMP": ("a dump from pg_dump", "restore it with pg_restore"),
    rb"ORC": ("Apache ORC", SAVE_TABLE),
    rb"Obj\x01": ("Apache Avro", SAVE_TABLE),
    rb"PARE": ("encrypted Parquet", "save it without encryption"),
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": ("a Stata .dta file", SAVE_TABLE),
    rb"\$FL[23]": ("an SPSS .sav file", SAVE_TABLE),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*": ("a SAS data set", SAVE_TABLE),
    rb'.{4}\0{4}\{"': ("safetensors", SAVE_MATRIX),
    rb"\0\0[\x08-\x0e][\x01-\x04]": ("an IDX array, as MNIST's are", SAVE_MATRIX),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", UNPACK),
    rb"\x1f\x9d": ("compressed with compress (.Z)", UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", UNPACK),
    rb"Rar!\x1a": ("a RAR archive", UNPACK),
    rb".{257}ustar": ("a tar archive", UNPACK),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("an image", NO_TABLE),
}
# The same for the start of a text.
TEXT = {
    r"%PDF-": ("a PDF", NO_TABLE),
    r"(?i)\s*<(!doctype html|html|table)\b": ("HTML", "check the download, or " + SAVE_TABLE),
    r"\s*<\?xml": ("XML", SAVE_TABLE),
    r"version https://git-lfs": ("a Git LFS pointer", "fetch the file with git lfs pull"),
    r"(.*\n){3}[ \d]{12,}V[23]000\s": (
        "a molfile or SDF",
        "save the molecules' fingerprints as FPS",
    ),
}
# By the end of a member's name.
ZIPPED = {
    "xl/workbook.bin": ("an .xlsb workbook", SAVE_SHEET),
    "META-INF/manifest.xml": ("an OpenDocument file, such as .ods", SAVE_SHEET),
    "Index/Document.iwa": ("an Apple Numbers file", SAVE_SHEET),
    "word/document.xml": ("a Word document", NO_TABLE),
    "ppt/presentation.xml": ("a PowerPoint file", NO_TABLE),
    "/data.pkl": ("a PyTorch file, which is never unpickled here", SAVE_MATRIX),
}


def foreign_format(start: bytes, text: str, members: list[str]) -> str | None:
    """What to tell the user of a file that starts so, or of an archive with these members."""
    # A text can start with ORC too.
    is_binary = re.search(r"[\0-\x08]", text) or "\ufffd" in text[:4]
    kinds = [
        *(kind for end, kind in ZIPPED.items() if any(name.endswith(end) for name in members)),
        *(kind for mark, kind in BINARY.items() if is_binary and re.match(mark, start, re.DOTALL)),
        *(kind for mark, kind in TEXT.items() if re.match(mark, text)),
    ]
    return "the file is {}: {}".format(*kinds[0]) if kinds else None
