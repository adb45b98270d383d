"""Matrix Market and UCI docword: a header of sizes, and then one cell on each line.

`scipy.io.mmread` is not strict enough for this: it reads the value `1,5` as 1, and the cell `1 1.5 2`
as (1, 1) with the value 0.5. It also holds the whole matrix.
"""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from rlevec.files.numbers import parse_lines
from rlevec.files.opening import File
from rlevec.files.sorting import SortedCells
from rlevec.files.source import (
    MAX_DIMS,
    FileError,
    Options,
    Report,
    Rows,
    at_line,
    check_empty_rows,
    shown,
)
from rlevec.forms import Array

MAX_ROWS = 1 << 31
NOT_BLANKS = bytes(set(range(256)) - set(b" \n"))
MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}


def is_data(line: str) -> bool:
    return line.strip()[:1] not in ("", "%", "#")


def numbers_of(number: int, line: str, width: int) -> list[float]:
    try:
        found = [
            float(word)
            for word in re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", line.split("%")[0]).split()
        ]
    except ValueError:
        found = []
    if len(found) != width or "_" in line:
        raise at_line(
            number, f"expected {width} numbers with decimal points, and found {shown(line)}"
        )
    return found


def parsed(block: str, width: int) -> Array:
    """Raises `ValueError` unless each line is `width` numbers."""
    count = block.count("\n")
    if block.encode().translate(None, NOT_BLANKS) == (b" " * (width - 1) + b"\n") * count:
        # NumPy is quicker on one long line than on many short ones, and on whole numbers.
        line = block[:-1].replace("\n", " ")
        is_whole = line.encode().translate(None, b" 0123456789") == b""
        with contextlib.suppress(ValueError):
            found = parse_lines([line], np.int64 if is_whole else float, " ")
            return found.reshape(count, width)
    return parse_lines(block[:-1].split("\n"), float, None).reshape(count, width)


def numbered(file: File, skip: int, width: int) -> Iterator[Array]:
    """Blocks with a row for each line: its number, and then its `width` numbers."""
    for first, block in file.blocks(skip):
        try:
            found = parsed(block, width)
            yield np.column_stack([np.arange(first, first + len(found), dtype=float), found])
        except ValueError:
            rows = [
                [k, *numbers_of(k, line, width)]
                for k, line in enumerate(block[:-1].split("\n"), first)
                if is_data(line)
            ]
            yield np.reshape(rows, (-1, width + 1))


def counted(blocks: Iterator[Array], expected: int) -> Iterator[Array]:
    seen = 0
    for block in blocks:
        if seen + len(block) > expected:
            raise at_line(
                int(block[expected - seen, 0]), f"the header announces only {expected} entries"
            )
        seen += len(block)
        yield block
    if seen < expected:
        raise FileError(f"the header announces {expected} entries, but the file ends after {seen}")


def within(blocks: Iterator[Array], rows: int, columns: int) -> Iterator[Array]:
    for block in blocks:
        wrong = np.zeros(len(block), bool)
        for places, most in ((block[:, 1], rows), (block[:, 2], columns)):
            wrong |= (places < 1) | (places > most) | (places != np.floor(places))
        if wrong.any():
            line, row, column = block[wrong.argmax(), :3]
            raise at_line(
                int(line),
                f"({row:g}, {column:g}) is no cell of {rows} rows and {columns} columns, counted from 1",
            )
        yield block


def sizes(file: File, skip: int, count: int) -> tuple[list[int], int]:
    """The first whole numbers of the file, and the line on which they end."""
    found: list[str] = []
    for number, line in enumerate(file.lines(skip), skip + 1):
        found += line.split() if is_data(line) else []
        if len(found) > count or not all(re.fullmatch(r"[0-9]{1,18}", word) for word in found):
            raise at_line(
                number, f"expected the {count} sizes of the header, and found {shown(line)}"
            )
        if len(found) == count and int(found[0]) > MAX_ROWS:
            raise at_line(number, f"the header announces more than the limit of {MAX_ROWS} rows")
        if len(found) == count:
            return [int(word) for word in found], number
    raise FileError("the file ends before its header does")


def as_rows(
    blocks: Iterator[Array],
    shape: tuple[int, int],
    options: Options,
    report: Report,
    adds_repeats: bool = False,
) -> Rows:
    count, dims = reversed(shape) if options.transpose else shape
    if not 1 <= dims <= MAX_DIMS:
        raise FileError(f"the file has {dims} dimensions, and an rlevec has 1 to {MAX_DIMS}")
    if options.transpose:
        blocks = (block.take([0, 2, 1, 3], axis=1) for block in blocks)
    cells = SortedCells(blocks, report)
    check_empty_rows(count, cells.count, options)
    batches = cells.batches(count=count, adds_repeats=adds_repeats)
    return Rows(dims, batches, is_sparse=True, is_transposed=True)


def read_docword(file: File, options: Options, report: Report) -> Rows:
    (rows, columns, entries), end = sizes(file, options.skip or 0, 3)
    blocks = within(counted(numbered(file, end, 3), entries), rows, columns)
    return as_rows(blocks, (rows, columns), options, report)


def by_column(blocks: Iterator[Array], rows: int, columns: int, mirror: int) -> Iterator[Array]:
    """Gives the values of a dense matrix their places. A symmetric one lists its lower triangle."""
    tops = (np.arange(columns) + (mirror < 0)) * abs(mirror)
    ends, seen = np.cumsum(rows - tops), 0
    for block in counted(blocks, int(ends[-1])):
        places = np.arange(seen, seen := seen + len(block))
        column = np.searchsorted(ends, places, side="right")
        yield np.column_stack(
            [block[:, 0], rows - (ends[column] - places) + 1, column + 1, block[:, 1]]
        )


def mirrored(blocks: Iterator[Array], mirror: int) -> Iterator[Array]:
    for block in blocks:
        yield block
        if mirror:
            yield block[block[:, 1] != block[:, 2]][:, [0, 2, 1, 3]] * [1, 1, 1, mirror]


def read_matrix_market(file: File, options: Options, report: Report) -> Rows:
    banners = (
        pair
        for pair in enumerate(file.sample(), 1)
        if pair[1].lower().split()[:1] == ["%%matrixmarket"]
    )
    number, banner = next(banners, (1, ""))
    words = [*banner.lower().split()[1:], "", "", "", ""]
    is_dense, has_values, mirror = words[1] == "array", words[2] != "pattern", MIRRORS.get(words[3])
    if (
        words[0] != "matrix"
        or words[1] not in ("array", "coordinate")
        or words[2] == "complex"
        or mirror is None
    ):
        raise at_line(
            number, f"expected the banner of a real matrix, and found {shown(banner[15:])}"
        )
    (rows, columns, *entries), end = sizes(file, number, 2 if is_dense else 3)
    if mirror and rows != columns or is_dense and not 0 < columns <= 1 << 24:
        raise at_line(end, f"a {words[3]} {words[1]} matrix cannot be {rows} by {columns}")
    if is_dense:
        blocks = by_column(numbered(file, end, 1), rows, columns, mirror)
    else:
        listed = within(counted(numbered(file, end, 2 + has_values), entries[0]), rows, columns)
        blocks = (
            listed
            if has_values
            else (np.column_stack([block, np.ones(len(block))]) for block in listed)
        )
    return as_rows(mirrored(blocks, mirror), (rows, columns), options, report, adds_repeats=True)
