"""Telling a file's format from its content."""

import re
from collections.abc import Callable

from rlevec.files import arff, arrays, arrow, coordinates, delimited, fps, jsonl, svmlight, workbook
from rlevec.files.foreign import foreign_format
from rlevec.files.opening import File
from rlevec.files.sorting import transposed
from rlevec.files.source import FileError, Options, Report, Rows, Source

READERS: dict[str, Callable[[File, Options, Report], Source]] = {
    "svmlight": svmlight.read,
    "csv": delimited.read,
    "tsv": delimited.read,
    "long": delimited.read,
    "mtx": coordinates.read_matrix_market,
    "docword": coordinates.read_docword,
    "fps": fps.read,
    "npy": arrays.read_npy,
    "npz": arrays.read_npz,
    "parquet": arrow.read_parquet,
    "arrow": arrow.read_arrow,
    "jsonl": jsonl.read,
    "xlsx": workbook.read,
    "arff": arff.read,
}
WITHOUT_COLUMNS = ("svmlight", "fps", "mtx", "docword", "npy", "npz")
# These say how to read a table's columns, whichever kind of file has it.
TABLES = ("csv", "tsv", "long")
SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PAR1\x15": "parquet",
    b"ARROW1\0\0": "arrow",
    b"FEA1\0": "arrow",
    b"\xff\xff\xff\xff": "arrow",
}
BINARY = ("npy", "npz", "parquet", "arrow", "xlsx")
TIMESTAMP = re.compile(svmlight.DATE.pattern + r" +\d\d?:\d\d")
PAIR = re.compile(r"(^|\s)\+?\d+ ?: ?[-+.\d][^\s,;:]*(\s|$)")


def binary_format(file: File) -> str | None:
    if file.members:
        return "npz" if any(name.endswith(".npy") for name in file.members) else "xlsx"
    return next((name for mark, name in SIGNATURES.items() if file.start.startswith(mark)), None)


def text_format(file: File, skip: int) -> str | None:
    """`None` for a table, which its own reader tells apart."""
    lines = [line.strip() for line in file.sample(skip) if line.strip()]
    body = [
        svmlight.joined_labels(line.split("#")[0]) for line in lines if not line.startswith("#")
    ]
    if not lines:
        raise FileError("the file is empty")
    if any("%%matrixmarket" in line.lower() for line in lines[:5]) or ".mtx" in file.name.suffixes:
        return "mtx"
    if (
        any(line.startswith(("#FPS1", "#num_bits=")) for line in lines[:20])
        or ".fps" in file.name.suffixes
    ):
        return "fps"
    if jsonl.is_json(next((line for line in lines if not line.startswith(("#", "//"))), "")):
        return "jsonl"
    if not skip and arff.is_arff(lines):
        return "arff"
    counts = [len(line.split()) for line in body[:4] if re.fullmatch(r"[\d\s.+-]+", line)]
    if counts == [1, 1, 1, 3]:
        return "docword"
    paired = [
        line for line in body if ":" in line and PAIR.search(line) and not TIMESTAMP.search(line)
    ]
    if not paired:
        return None
    is_sparse = all(len(line.split()) <= 2 or PAIR.search(line) for line in body[5:])
    # Times of day in a table look like pairs too, but other fields follow them.
    are_pairs = sum(
        all(":" in word for word in re.sub(r" ?: ?", ":", line).split()[1:]) for line in paired
    )
    return (
        "svmlight"
        if (is_sparse or 2 * len(paired) > len(body)) and 2 * are_pairs > len(paired)
        else None
    )


def check_options(name: str, options: Options) -> None:
    """An option that would change the vectors must not be passed over."""
    if options.transpose and name in ("svmlight", "fps"):
        raise FileError(f"--transpose takes a table or a matrix, and the file is {name}")
    for option in ("vector", "one_hot", "row", "dimension", "value"):
        if getattr(options, option) and name in WITHOUT_COLUMNS:
            raise FileError(f"--{option.replace('_', '-')} takes a table, and the file is {name}")


def read(file: File, options: Options, report: Report) -> Source:
    for compression in file.compressions:
        report.decided("compression", compression)
    name = binary_format(file) if options.format in (None, *TABLES) else options.format
    text = file.start.decode(file.encoding, "replace").lstrip("\ufeff")
    is_own = name in BINARY and not file.members or options.skip
    if not is_own and (foreign := foreign_format(file.start, text, file.members)):
        raise FileError(foreign)
    if name is None:
        found = (
            None if options.format and options.separator else text_format(file, options.skip or 0)
        )
        name = found if not options.format or found in ("jsonl", "arff") else options.format
    if name not in BINARY:
        report.decided("encoding", file.encoding)
    name = name or "csv"
    if name not in TABLES:
        report.decided("format", name)
    check_options(name, options)
    source = READERS[name](file, options, report)
    if isinstance(source, Rows) and options.transpose and not source.is_transposed:
        return transposed(source, options, report)
    return source
