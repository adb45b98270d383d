"""What every file of columns gives, whatever its format, and how cells of text become that."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from rlevec.files.layout import Layout
from rlevec.files.lists import has_values, list_items
from rlevec.files.numbers import BadCell, Numbers, are_float4, parse_plain
from rlevec.files.records import Record
from rlevec.files.source import BATCH_CELLS, Report, shown
from rlevec.forms import Array

T = TypeVar("T")
# Cells, joined by NUL, that Python's `float` checks as well as we could.
SIMPLE = {
    None: re.compile(r"[-+0-9\0]+"),
    ".": re.compile(r"[-+0-9.eE\0]+"),
    ",": re.compile(r"[-+0-9,eE\0]+"),
}


@dataclass
class Wanted:
    """The columns to read, by what they must hold."""

    numbers: list[int] = field(default_factory=list)
    # Each with what to say of a cell that is no whole number.
    wholes: dict[int, str] = field(default_factory=dict)
    texts: list[int] = field(default_factory=list)
    lists: list[int] = field(default_factory=list)
    # Those of `lists` in which a missing cell is an empty list.
    optional: list[int] = field(default_factory=list)


class Lists(NamedTuple):
    """A column's lists, one after another."""

    lengths: Array
    values: Array


@dataclass
class Block:
    """The wanted columns of consecutive rows. Numbers are within the range of float4."""

    lines: Array
    numbers: Array
    wholes: dict[int, Array]
    texts: dict[int, list[str | None]]
    lists: dict[int, Lists]


class Table(Protocol):
    layout: Layout

    def blocks(self, wanted: Wanted) -> Iterator[Block]:
        """Each call starts from the first row."""


def grouped(records: Iterable[Record]) -> Iterator[list[Record]]:
    """As many records at a time as make a batch."""
    group: list[Record] = []
    size = 0
    for record in records:
        group.append(record)
        size += len(record[1]) + len("".join(record[1])) // 8
        if size >= BATCH_CELLS // 2:
            yield group
            group = []
            size = 0
    if group:
        yield group


@dataclass
class CellReader:
    """Reads records of text, and names the line and the column of a cell that is wrong."""

    layout: Layout
    numbers: Numbers

    def learn_decimal(self, wanted: Wanted, report: Report) -> None:
        columns = [*wanted.numbers, *wanted.wholes]
        rows = (row for row in self.layout.rows if re.search("[.,]", "".join(row)))
        self.numbers.learn(row[k] for row in rows for k in columns if k < len(row))
        decimal = self.numbers.decimal
        if columns and report.is_new("the decimal mark"):
            report.decided("decimal mark", repr(decimal) if decimal else "none in the first rows")

    def cell(self, record: Record, column: int, read: Callable[[str], T]) -> T:
        number, fields = record
        try:
            return read(fields[column])
        except BadCell as problem:
            place = f"in {self.layout.describe(column)}, {shown(fields[column])}"
            layout = self.layout
            is_below_header = number == layout.skip + 1 > layout.titles + 1
            could_be_units = is_below_header and not has_values(fields)
            advice = ". If the line holds units, give --subheaders 1" if could_be_units else ""
            raise layout.error(number, f"{place} {problem}{advice}") from None

    def matrix(self, records: list[Record], columns: list[int], is_careful: bool = False) -> Array:
        if not columns:
            return np.empty((len(records), 0))
        is_stretch = columns == list(range(columns[0], columns[-1] + 1))
        pick = (
            operator.itemgetter(slice(columns[0], columns[-1] + 1))
            if is_stretch
            else operator.itemgetter(*columns)
        )
        plain: list[str] = []
        for record in records:
            cells = pick(record[1])
            text = "\0".join(cells)
            if not is_careful and all(cells) and SIMPLE[self.numbers.mark].fullmatch(text):
                plain += text.replace(",", ".").split("\0") if "," in text else cells
                continue
            try:
                plain += map(self.numbers.plain, cells)
            except BadCell:
                for column in columns:
                    self.cell(record, column, self.numbers.plain)
                raise
        if (values := checked(plain, is_careful)) is None:
            return self.matrix(records, columns, is_careful=True)
        return values.reshape(len(records), len(columns))

    def lists(
        self, records: list[Record], column: int, is_optional: bool, is_careful: bool = False
    ) -> Lists:
        def read(cell: str) -> list[str]:
            return [] if is_optional and not cell else list_items(cell, self.numbers, is_careful)

        rows = [self.cell(record, column, read) for record in records]
        if (values := checked([item for row in rows for item in row], is_careful)) is None:
            return self.lists(records, column, is_optional, is_careful=True)
        return Lists(np.array(list(map(len, rows))), values)

    def wholes(self, records: list[Record], column: int, problem: str) -> Array:
        def read(cell: str) -> int:
            if (whole := self.numbers.whole(cell)) is None:
                raise BadCell(problem)
            return whole

        return np.array([self.cell(record, column, read) for record in records], np.int64)

    def block(self, records: list[Record], wanted: Wanted, trims: bool = True) -> Block:
        def texts(column: int) -> list[str | None]:
            return [(row[column].strip() if trims else row[column]) or None for _, row in records]

        return Block(
            np.array([number for number, _ in records]),
            self.matrix(records, wanted.numbers),
            {k: self.wholes(records, k, problem) for k, problem in wanted.wholes.items()},
            {k: texts(k) for k in wanted.texts},
            {k: self.lists(records, k, k in wanted.optional) for k in wanted.lists},
        )


def checked(plain: list[str], is_careful: bool) -> Array | None:
    """The values, or `None` if the cells need a careful look to find the wrong one."""
    try:
        values = parse_plain(plain)
    except ValueError:
        if is_careful:
            raise
        return None
    return values if is_careful or are_float4(values) else None
