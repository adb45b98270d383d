"""Telling a file's format from its content."""

import re
from collections.abc import Callable

from rlevec.files import arrays, coordinates, delimited, fps, svmlight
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
}
WITHOUT_COLUMNS = ("svmlight", "fps", "mtx", "docword", "npy", "npz")
OTHER_FILES = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"PAR1": "Parquet",
    b"%PDF": "a PDF",
    b"\x89HDF": "HDF5",
}
PAIR = re.compile(r"(^|\s)\+?\d+ ?: ?[-+.\d][^\s,;:]*(\s|$)")


def text_format(file: File, skip: int) -> str | None:
    """`None` for a table, which its own reader tells apart."""
    lines = [line.strip() for line in file.sample(skip) if line.strip()]
    body = [line.split("#")[0] for line in lines if not line.startswith("#")]
    if not lines:
        raise FileError("the file is empty")
    if any("%%matrixmarket" in line.lower() for line in lines[:5]) or ".mtx" in file.path.suffixes:
        return "mtx"
    if (
        any(line.startswith(("#FPS1", "#num_bits=")) for line in lines[:20])
        or ".fps" in file.path.suffixes
    ):
        return "fps"
    counts = [len(line.split()) for line in body[:4] if re.fullmatch(r"[\d\s.+-]+", line)]
    if counts == [1, 1, 1, 3]:
        return "docword"
    paired = [line for line in body if PAIR.search(line)]
    is_sparse = all(len(line.split()) <= 2 or PAIR.search(line) for line in body[5:])
    # Times of day in a table look like pairs too, but other fields follow them.
    are_pairs = sum(
        all(":" in word for word in re.sub(r" ?: ?", ":", line).split()[1:]) for line in paired
    )
    return (
        "svmlight"
        if paired and (is_sparse or 2 * len(paired) > len(body)) and 2 * are_pairs > len(paired)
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
    name = options.format
    if file.compression:
        report.decided("compression", file.compression)
    if name is None and file.start.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        name = "npz" if file.start.startswith(b"PK") else "npy"
    for start, kind in OTHER_FILES.items():
        if file.start.startswith(start):
            raise FileError(f"the file is {kind}: save it as CSV or .npz")
    if name not in ("npy", "npz"):
        name = name or text_format(file, options.skip or 0)
        report.decided("encoding", file.encoding)
    if name and READERS[name] is not delimited.read:
        report.decided("format", name)
    name = name or "csv"
    check_options(name, options)
    source = READERS[name](file, options, report)
    if isinstance(source, Rows) and options.transpose and not source.is_transposed:
        return transposed(source, options, report)
    return source
