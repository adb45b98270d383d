"""Making a table from a reader's source."""

import itertools
import struct
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import psycopg
from psycopg import sql

from rlevec.database import Connection
from rlevec.files.source import (
    Batch,
    FileError,
    Lines,
    Report,
    Rows,
    Source,
    Sparse,
    at_line,
    shown,
)
from rlevec.forms import Array, dense_header, sparse_header

T = TypeVar("T")
REFUSALS = (psycopg.DataError, psycopg.errors.ProgramLimitExceeded)
COPY_START, COPY_END = b"PGCOPY\n\xff\r\n\0" + bytes(8), struct.pack(">h", -1)
NULL = struct.pack(">i", -1)
# A row of a binary COPY, up to its label.
ROW_START = np.dtype([("fields", ">i2"), ("size", ">i4"), ("id", ">i8")])


def create(db: Connection, table: sql.Identifier, dims: int, has_weights: bool = False) -> None:
    columns = f"id bigint NOT NULL, label text, v rlevec({dims}){', weight float8' if has_weights else ''}"
    db.execute(sql.SQL(f"CREATE TABLE {{}} ({columns})").format(table))


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """Reads the next item while the server works on this one."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


def first_refusal(db: Connection, source: Lines, first: int, lines: list[str]) -> FileError:
    """Halves a block that the server refused, down to the line."""
    query = f"SELECT count(v), count({source.id or 'number'}) FROM ({source.rows}) parsed"
    half = lines[: (len(lines) + 1) // 2]
    try:
        with db.transaction():
            db.execute(query, {"block": "\n".join(half)})
    except REFUSALS as error:
        if len(half) == 1:
            hint = "Give --zero-based." if "index 0" in str(error) else error.diag.message_hint
            return at_line(first, f"{error.diag.message_primary}{f'. {hint}' if hint else ''}")
        return first_refusal(db, source, first, half)
    if len(lines) == 1:
        return at_line(first, "the database refused this line")
    return first_refusal(db, source, first + len(half), lines[len(half) :])


def send_lines(db: Connection, source: Lines, table: sql.Identifier, report: Report) -> int:
    create(db, table, source.dims, source.weight is not None)
    target, count = table.as_string(db).replace("%", "%%"), 0
    columns = [source.id or "%(count)s + number", source.label, "v", source.weight]
    query = f"INSERT INTO {target} SELECT {', '.join(filter(None, columns))} FROM ({source.rows}) parsed"
    first, block = 0, ""
    try:
        with db.transaction():
            for first, block in read_ahead(source.blocks):  # noqa: B007 (an error needs them)
                count += db.execute(query, {"count": count, "block": block}).rowcount
                report.progress(f"{count:,} rows")
    except REFUSALS:
        raise first_refusal(db, source, first, block.split("\n")) from None
    return count


def each_row(array: Array) -> list[bytes]:
    rows: list[bytes] = array.view(f"V{array.nbytes // len(array)}").ravel().tolist()
    return rows


def label_fields(labels: Sequence[str | None], encoding: str) -> list[bytes]:
    fields: dict[str | None, bytes] = {None: NULL}
    for label in set(labels):
        if label is not None:
            if "\0" in label:
                raise FileError(f"the label {shown(label)} has a NUL, which text cannot hold")
            data = label.encode(encoding)
            fields[label] = len(data).to_bytes(4, "big") + data
    return list(map(fields.__getitem__, labels))


def dense_fields(vectors: Array) -> list[bytes]:
    """Each row's size and binary form."""
    count, dims = vectors.shape
    header = dense_header(dims)
    start = np.frombuffer(struct.pack(">i", len(header) + 4 * dims) + header, "<u4")
    words = np.empty((count, len(start) + dims), "<u4")
    words[:, : len(start)] = start
    words.view("<f4")[:, len(start) :] = vectors
    return each_row(words)


def sparse_fields(vectors: Sparse, dims: int) -> list[bytes]:
    """Each row's size and binary form. All are laid out in one array of 4-byte words, and then cut."""
    counts = np.diff(vectors.starts).astype(np.int64)
    header = np.frombuffer(sparse_header(dims, 0), "<u4")
    sizes = len(header) + 2 * counts
    bounds = np.append(0, np.cumsum(1 + sizes))
    starts = bounds[:-1]
    words = np.empty(bounds[-1], "<u4")
    words.view(">i4")[starts] = 4 * sizes
    # The header's last word is the number of entries.
    for offset, word in enumerate([*header[:-1], counts], 1):
        words[starts + offset] = word
    gaps = np.diff(vectors.positions, prepend=0) - 1
    firsts = vectors.starts[:-1][counts > 0]
    gaps[firsts] = vectors.positions[firsts]
    shifts = starts + 1 + len(header) - vectors.starts[:-1]
    places = np.repeat(shifts, counts) + np.arange(len(gaps))
    words[places] = gaps
    words.view("<f4")[places + np.repeat(counts, counts)] = vectors.values
    data = words.tobytes()
    return [data[start:end] for start, end in itertools.pairwise((4 * bounds).tolist())]


def copy_rows(batch: Batch, dims: int, before: int, encoding: str) -> bytes:
    """The batch as rows of a binary COPY. `before` rows came before it."""
    starts = np.empty(len(batch), ROW_START)
    starts["fields"] = 3
    starts["size"] = 8
    starts["id"] = before + 1 + np.arange(len(batch)) if batch.ids is None else batch.ids
    vectors = batch.vectors
    fields = [NULL] * (3 * len(batch))
    fields[0::3] = each_row(starts)
    if batch.labels:
        fields[1::3] = label_fields(batch.labels, encoding)
    fields[2::3] = (
        sparse_fields(vectors, dims) if isinstance(vectors, Sparse) else dense_fields(vectors)
    )
    return b"".join(fields)


def send_rows(db: Connection, source: Rows, table: sql.Identifier, report: Report) -> int:
    create(db, table, source.dims)
    count = 0
    with db.cursor().copy(sql.SQL("COPY {} FROM STDIN (FORMAT binary)").format(table)) as copy:
        copy.write(COPY_START)
        for batch in filter(len, read_ahead(source.batches)):
            copy.write(copy_rows(batch, source.dims, count, db.info.encoding))
            count += len(batch)
            report.progress(f"{count:,} rows")
        copy.write(COPY_END)
    return count


def send(db: Connection, source: Source, table: sql.Identifier, report: Report) -> int:
    """Creates the table, and returns its number of rows."""
    if isinstance(source, Lines):
        return send_lines(db, source, table, report)
    return send_rows(db, source, table, report)
