"""Cells in any order as rows, in bounded memory: an external merge sort.

A block of cells has four float8 columns: the line, the row, the dimension and the value.
"""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rlevec.files.numbers import MAX_FLOAT4, are_float4
from rlevec.files.source import (
    BATCH_CELLS,
    Batch,
    FileError,
    Options,
    Report,
    Rows,
    Sparse,
    as_sparse,
    check_empty_rows,
)
from rlevec.forms import Array

LINE, ROW, DIMENSION, VALUE = range(4)
CELL_BYTES = 32
# The cells that are sorted in memory at a time.
RUN_CELLS = 1 << 19
LEAST_READ = 1 << 10


def by_row(cells: Array) -> Array:
    """Sorted, and otherwise in the order that they have."""
    rows = cells[:, ROW]
    is_sorted = (rows[1:] >= rows[:-1]).all()
    return cells if is_sorted else cells.take(np.argsort(rows, kind="stable"), axis=0)


@dataclass
class Run:
    """Cells of the temporary file that are sorted by row, and those of them that are in memory."""

    start: int
    end: int
    held: Array = field(default_factory=lambda: np.empty((0, 4)))


class SortedCells:
    """Reads all the blocks when it is made. `unit` is what the file calls a line."""

    def __init__(self, blocks: Iterable[Array], report: Report, unit: str = "line") -> None:
        self.report = report
        self.unit = unit
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as this object)
        weakref.finalize(self, self.file.close)
        self.runs: list[Run] = []
        self.count = 0
        self.last_row = np.inf
        pending: list[Array] = []
        size = 0
        for block in filter(len, blocks):
            self.check(block)
            pending.append(block)
            if (size := size + len(block)) >= RUN_CELLS:
                self.spill(pending)
                size = 0
            report.progress(f"{unit} {int(block[-1, LINE]):,}")
        if pending:
            self.spill(pending)

    def check(self, cells: Array) -> None:
        if not are_float4(cells[:, VALUE]):
            line, *_, value = cells[np.argmin(np.abs(cells[:, VALUE]) < MAX_FLOAT4)]
            raise FileError(f"{self.unit} {int(line)}: {value} is not a finite float4")

    def spill(self, pending: list[Array]) -> None:
        cells = by_row(np.concatenate(pending, dtype=np.float64))
        pending.clear()
        self.file.write(np.ascontiguousarray(cells).data)
        # A file that is sorted already makes one long run.
        if cells[0, ROW] < self.last_row:
            self.runs.append(Run(self.count, self.count))
        self.count += len(cells)
        self.runs[-1].end = self.count
        self.last_row = cells[-1, ROW]

    def refill(self, run: Run, least: int) -> None:
        """Until the run holds `least` cells and a whole row, or has no more."""
        while run.start < run.end and (
            len(run.held) < least or run.held[0, ROW] == run.held[-1, ROW]
        ):
            count = min(max(least, len(run.held)), run.end - run.start)
            self.file.seek(run.start * CELL_BYTES)
            more = np.frombuffer(self.file.read(count * CELL_BYTES)).reshape(count, 4)
            run.held = np.concatenate([run.held, more])
            run.start += count

    def merged(self) -> Iterator[Array]:
        """Blocks of whole rows, in order."""
        runs = self.runs
        while runs:
            for run in runs:
                self.refill(run, max(LEAST_READ, BATCH_CELLS // len(runs)))
            # No cell that is still in the file belongs to a row below this one.
            bound = min((run.held[-1, ROW] for run in runs if run.start < run.end), default=np.inf)
            taken = []
            for run in runs:
                cut = np.searchsorted(run.held[:, ROW], bound)
                taken.append(run.held[:cut])
                run.held = run.held[cut:]
            yield by_row(np.concatenate(taken))
            runs = [run for run in runs if len(run.held)]

    def by_dimension(self, cells: Array, adds_repeats: bool) -> Array:
        """Cells that are sorted by row, with each row's dimensions rising."""
        is_new_row = np.diff(cells[:, ROW]) > 0
        if (is_new_row | (np.diff(cells[:, DIMENSION]) > 0)).all():
            return cells
        ranks = np.concatenate([[0], np.cumsum(is_new_row)])
        keys = ranks << 31 | cells[:, DIMENSION].astype(np.int64)
        order = np.argsort(keys, kind="stable")
        cells = cells.take(order, axis=0)
        is_first = np.diff(keys[order], prepend=-1) > 0
        if is_first.all():
            return cells
        repeat = int(is_first.argmin())
        earlier, later = (f"{self.unit} {int(n)}" for n in cells[repeat - 1 : repeat + 1, LINE])
        if not adds_repeats:
            raise FileError(f"{later}: the same row and dimension as in {earlier}")
        if self.report.is_new("repeated cells"):
            self.report.warn(f"{later} has the same cell as {earlier}: such entries are added up")
        added: Array = cells[is_first]
        added[:, VALUE] = np.add.reduceat(cells[:, VALUE], np.flatnonzero(is_first))
        self.check(added)
        return added

    def batches(
        self, first: int = 1, count: int | None = None, adds_repeats: bool = False
    ) -> Iterator[Batch]:
        """Dimensions count from `first`. With a `count`, rows from 1 to that exist even without cells."""

        def batch(cells: Array, ids: Array) -> Batch:
            starts = np.searchsorted(cells[:, ROW], np.append(ids, ids[-1] + 1))
            own = cells[starts[0] : starts[-1]]
            positions = own[:, DIMENSION].astype(np.int64) - first
            vectors = Sparse(starts - starts[0], positions, own[:, VALUE])
            return Batch(vectors, ids=ids.astype(np.int64))

        def every_row(cells: Array, after: int, last: int) -> Iterator[Batch]:
            for start in range(after, last, BATCH_CELLS // 4):
                yield batch(cells, np.arange(start, min(start + BATCH_CELLS // 4, last)) + 1.0)

        done = 0
        for block in self.merged():
            cells = self.by_dimension(block, adds_repeats)
            rows = cells[:, ROW]
            if count is None:
                yield batch(cells, rows[np.diff(rows, prepend=-np.inf) > 0])
            else:
                yield from every_row(cells, done, int(rows[-1]))
                done = int(rows[-1])
        yield from every_row(np.empty((0, 4)), done, count or 0)


def transposed(source: Rows, options: Options, report: Report) -> Rows:
    """The rows become dimensions. Their labels, or else their ids, name those, and the dimensions'
    names become labels."""
    names: list[str] = []
    dims = 0

    def blocks() -> Iterator[Array]:
        nonlocal dims
        for batch in source.batches:
            vectors = as_sparse(batch.vectors)
            rows = vectors.rows() + dims + 1
            yield np.column_stack([rows, vectors.positions + 1, rows, vectors.values])
            if batch.labels:
                names.extend(label or "" for label in batch.labels)
            elif source.has_ids and batch.ids is not None:
                names.extend(map(str, batch.ids.tolist()))
            dims += len(batch)

    def batches() -> Iterator[Batch]:
        done = 0
        for batch in cells.batches(count=source.dims):
            batch.labels = source.names[done : done + len(batch)] if source.names else None
            done += len(batch)
            yield batch

    cells = SortedCells(blocks(), report, "row")
    if source.is_sparse:
        check_empty_rows(source.dims, cells.count, options)
    return Rows(dims, batches(), source.is_sparse, names=names or None, is_transposed=True)
