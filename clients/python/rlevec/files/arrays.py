"""NumPy's `.npy` and `.npz`, and SciPy's sparse `.npz`. Nothing is ever unpickled."""

import itertools
import math
import re
import shutil
import tempfile
import tokenize
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy
from numpy.lib import format as npy

from rlevec.files.opening import File
from rlevec.files.source import (
    BATCH_CELLS,
    Batch,
    FileError,
    Options,
    Report,
    Rows,
    Sparse,
    check_empty_rows,
)
from rlevec.forms import Array

MAX_ROW = 1 << 24
MATRICES, LABELS = ("x", "data", "features"), ("label", "labels", "y", "target")
NULL_LABELS = "label_is_null"
DIMENSION_NAMES = "feature_names"


class Stored:
    """An array that is read a piece at a time."""

    def __init__(self, stream: IO[bytes], name: str = "the array") -> None:
        self.stream, self.name = stream, name
        read_header = (
            npy.read_array_header_1_0
            if npy.read_magic(stream) == (1, 0)
            else npy.read_array_header_2_0
        )
        try:
            self.shape, self.is_by_column, self.dtype = read_header(stream)
        except (SyntaxError, tokenize.TokenError):
            raise FileError(f"the header of {name} is damaged") from None

    def take(self, count: int) -> Array:
        if self.dtype.kind not in "biufUS":
            raise FileError(
                f"{self.name} holds {self.dtype}: save plain numbers, and labels as numbers or str"
            )
        data = self.stream.read(count * self.dtype.itemsize)
        if len(data) < count * self.dtype.itemsize:
            raise FileError(f"{self.name} ends early")
        return np.frombuffer(data, self.dtype)

    def items(self) -> Iterator[Any]:
        count, step = math.prod(self.shape), max(1, BATCH_CELLS // max(1, self.dtype.itemsize))
        for start in range(0, count, step):
            yield from self.take(min(step, count - start)).tolist()

    def chunks(self) -> Iterator[Array]:
        """Whole rows, flattened."""
        rows, width = self.shape[0], math.prod(self.shape[1:])
        step = max(1, BATCH_CELLS // width)
        if not self.is_by_column:
            yield from (
                self.take(min(step, rows - start) * width).reshape(-1, width)
                for start in range(0, rows, step)
            )
            return
        self.take(0)
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(self.stream, copy)
            copy.flush()
            # A new map for each chunk lets go of the pages that the last one touched.
            for start in range(0, rows, 16 * step):
                whole = np.memmap(copy, self.dtype, "r", shape=self.shape, order="F")
                yield np.array(whole[start : start + 16 * step]).reshape(-1, width)


def finite(values: Array, options: Options, row_of: Any) -> Array:
    """`row_of` gives the row, from 0, of a place in the flattened values."""
    if values.dtype.kind not in "biuf":
        raise FileError(f"the matrix holds {values.dtype}, not numbers")
    with np.errstate(over="ignore"):
        rounded = np.ascontiguousarray(values, "<f4")
    if options.fill is not None:
        rounded = np.where(np.isnan(rounded), np.float32(options.fill), rounded)
    if not (is_finite := np.isfinite(rounded).ravel()).all():
        place = int(is_finite.argmin())
        advice = (
            ": --fill gives a value for that"
            if np.isnan(rounded.ravel()[place])
            else ", which is beyond float4"
        )
        raise FileError(f"row {row_of(place) + 1} has {values.ravel()[place]}{advice}")
    return rounded


def dense_rows(matrix: Stored, options: Options, report: Report) -> Rows:
    if len(matrix.shape) < 2:
        raise FileError(
            f"{matrix.name} has the shape {matrix.shape}: reshape it to rows and columns"
        )
    if len(matrix.shape) > 2:
        report.decided("shape", f"{matrix.shape}, with each row flattened")
    width = math.prod(matrix.shape[1:])
    if width > MAX_ROW:
        raise FileError(f"a row has {width} numbers, and the limit is {MAX_ROW}")

    def batches() -> Iterator[Batch]:
        seen = 0
        for chunk in matrix.chunks():
            yield Batch(finite(chunk, options, lambda place, seen=seen: seen + place // width))
            seen += len(chunk)

    return Rows(width, batches())


def csr_chunks(archive: zipfile.ZipFile, rows: int, width: int) -> Iterator[Any]:
    starts, indices, data = (
        Stored(archive.open(f"{name}.npy"), name) for name in ("indptr", "indices", "data")
    )
    before = starts.take(1)
    for first in range(0, rows, BATCH_CELLS):
        ends = np.concatenate(
            [before[-1:], before := starts.take(min(BATCH_CELLS, rows - first))]
        ).astype(np.int64)
        while len(ends) > 1:
            count = max(1, int(np.searchsorted(ends, ends[0] + BATCH_CELLS, side="right")) - 1)
            if not 0 <= (cells := int(ends[count] - ends[0])) <= MAX_ROW:
                raise FileError(f"a row has {cells} entries, and the limit is {MAX_ROW}")
            parts = (
                np.array(data.take(cells)),
                np.array(indices.take(cells)),
                ends[: count + 1] - ends[0],
            )
            yield scipy.sparse.csr_matrix(parts, (count, width))
            ends = ends[count:]


def converted_chunks(stream: IO[bytes]) -> Iterator[Any]:
    """SciPy reads the forms other than CSR, whole."""
    stream.seek(0)
    matrix = scipy.sparse.load_npz(stream).tocsr()
    rows = matrix.shape[0]
    step = max(1, BATCH_CELLS * rows // max(1, rows, matrix.nnz))
    return (matrix[start : start + step] for start in range(0, rows, step))


def sparse_batches(chunks: Iterator[Any], options: Options) -> Iterator[Batch]:
    seen = 0
    for chunk in chunks:
        chunk.check_format()
        chunk.sum_duplicates()
        starts = chunk.indptr
        values = finite(
            chunk.data,
            options,
            lambda at, seen=seen, starts=starts: seen + (starts[1:] <= at).sum(),
        )
        yield Batch(Sparse(starts, chunk.indices, values))
        seen += chunk.shape[0]


def read_npy(file: File, options: Options, report: Report) -> Rows:
    return dense_rows(Stored(file.open()), options, report)


def chosen(
    members: dict[str, Stored], asked: str | None, usual: tuple[str, ...], option: str
) -> Stored | None:
    """The member that is asked for, the only one, or the only one with a usual name."""
    names = [name for name in members if name.lower() in usual] or list(members)
    if asked == "none" or not (names or asked):
        return None
    if asked not in members and (asked or len(names) > 1):
        raise FileError(f"give {option} with one of these arrays: {', '.join(map(repr, members))}")
    return members[asked or names[0]]


def label_text(label: Any) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return label.decode() if isinstance(label, bytes) else str(label)


def stored_members(archive: zipfile.ZipFile) -> dict[str, Stored]:
    members = {}
    for entry in archive.infolist():
        if entry.filename.endswith(".npy") and not entry.filename.startswith("__MACOSX/"):
            member = Stored(archive.open(entry), entry.filename[:-4])
            size = math.prod(member.shape) * member.dtype.itemsize
            if size > entry.file_size and not member.dtype.hasobject:
                raise FileError(f"{member.name} declares the shape {member.shape}, but ends early")
            members[member.name] = member
    return members


def labelled(
    batches: Iterator[Batch], labels: Iterator[str | None] | None, ids: Stored | None
) -> Iterator[Batch]:
    for batch in batches:
        batch.labels = list(itertools.islice(labels, len(batch))) if labels else None
        batch.ids = ids.take(len(batch)) if ids else None
        if batch.ids is not None and int(batch.ids.max(initial=0)) >= 2**63:
            raise FileError(f"the id {batch.ids.max()} is beyond the range of bigint")
        yield batch


def read_npz(file: File, options: Options, report: Report) -> Rows:
    stream = file.seekable()
    archive = zipfile.ZipFile(stream)
    members = stored_members(archive)
    label_names: tuple[str, ...] = LABELS
    if {"format", "shape", "data"} <= members.keys():
        rows, width = members["shape"].items()
        check_empty_rows(rows, math.prod(members["data"].shape), options)
        form = label_text(next(members["format"].items()))
        report.decided("matrix", f"SciPy's {form}")
        chunks = csr_chunks(archive, rows, width) if form == "csr" else converted_chunks(stream)
        source = Rows(width, sparse_batches(chunks, options), is_sparse=True)
        parts = "format shape data indices indptr row col coords offsets"
        members = {name: member for name, member in members.items() if name not in parts.split()}
    else:
        tables = {
            name: member
            for name, member in members.items()
            if len(member.shape) > 1 and member.shape[1:] != (1,)
        }
        if not (matrix := chosen(tables or members, options.array, MATRICES, "--array")):
            raise FileError("the archive holds no NumPy array")
        report.decided("matrix", repr(matrix.name))
        if len(tables) > 1 and matrix.name.lower() not in MATRICES:
            # X_test goes with y_test.
            label_names = tuple(
                re.sub(r"(?<![a-z])x(?![a-z])", label, matrix.name.lower()) for label in LABELS
            )
        source = dense_rows(members.pop(matrix.name), options, report)
        rows = matrix.shape[0]

    if (names := members.get(DIMENSION_NAMES)) and names.shape == (source.dims,):
        del members[DIMENSION_NAMES]
        source.names = None if names.dtype.hasobject else list(map(label_text, names.items()))
    columns = {
        name: member for name, member in members.items() if member.shape in ((rows,), (rows, 1))
    }
    nulls, ids = columns.pop(NULL_LABELS, None), columns.pop(options.id or "id", None)
    if options.id not in (None, "none") and not ids or ids and ids.dtype.kind not in "iu":
        raise FileError("the ids must be an array of a whole number for each row: give --id")
    labels = chosen(columns, options.label, label_names, "--label")
    for name in members.keys() - columns.keys():
        if name.lower() in label_names and not labels:
            report.warn(f"{name!r} has not one value for each of the {rows} rows, and is left out")
    report.decided("label", repr(labels.name) if labels else "none")
    texts: Iterator[str | None] | None = map(label_text, labels.items()) if labels else None
    if texts and nulls:
        texts = (
            None if is_null else text for text, is_null in zip(texts, nulls.items(), strict=False)
        )
    source.batches = labelled(source.batches, texts, ids)
    source.has_ids = ids is not None
    return source
