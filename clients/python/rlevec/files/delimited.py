"""Delimited tables: a row of numbers on each line, or a long table."""

import collections
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass

from rlevec.files import long
from rlevec.files.header import find_layout
from rlevec.files.layout import Layout
from rlevec.files.numbers import BadCell, Numbers, is_number
from rlevec.files.opening import File
from rlevec.files.records import Comment, Record, check_comment, find_separator, records
from rlevec.files.roles import Roles, find_roles
from rlevec.files.source import (
    FileError,
    Options,
    Report,
    Rows,
    Source,
    at_line,
    checked_dims,
    shown,
)

TOTALS = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)
MAX_BLANKS = 10_000
# Cells, joined by blanks, that the server can check as well as we could.
SIMPLE = {
    None: re.compile(r"[-+0-9 ]+"),
    ".": re.compile(r"[-+0-9.eE ]+"),
    ",": re.compile(r"[-+0-9,eE ]+"),
}


@dataclass
class Table:
    file: File
    separator: str
    layout: Layout
    numbers: Numbers
    report: Report
    options: Options

    def records(self) -> Iterator[Record]:
        """The rows, each with a field for every column."""
        layout, options, comments, blanks = self.layout, self.options, 0, list[Record]()
        lines = enumerate(self.file.lines(layout.skip), layout.skip + 1)
        for number, fields in records(lines, self.separator, options.comments, layout.width):
            if isinstance(fields, Comment):
                check_comment(number, fields, layout.width, options.comments)
            if (
                isinstance(fields, Comment)
                or fields[0].startswith("#")
                and not any(map(is_number, fields))
                and options.comments is not False
            ):
                comments += 1
                continue
            # Spreadsheets leave rows of empty cells, mostly at the end. pandas writes one for a row of NaN.
            if not any(fields):
                blanks += [(number, fields)] if len(blanks) < MAX_BLANKS else []
                continue
            if blanks and (options.fill is None or len(blanks) == MAX_BLANKS):
                self.report.warn(
                    f"line {blanks[0][0]} has only empty cells, and is left out; --fill makes it a row"
                )
            elif blanks:
                yield from blanks
            blanks.clear()
            if len(fields) != layout.width or any(fields[k].strip() for k in layout.margins):
                cause = f"{len(fields)} fields, but line {layout.titles + 1} has {layout.width - len(layout.margins)}"
                raise at_line(number, f"{cause}: mend the line, or check --separator and --skip")
            yield number, fields
        if comments:
            self.report.decided("comment lines among the rows", comments)

    def checked(self, number: int, fields: list[str], columns: list[int]) -> str:
        plain = []
        for column in columns:
            try:
                plain.append(self.numbers.plain(fields[column]))
            except BadCell as problem:
                raise at_line(
                    number, f"in {self.layout.describe(column)}, {shown(fields[column])} {problem}"
                ) from None
        return ",".join(plain)

    def rows(
        self, roles: Roles, is_careful: bool = False
    ) -> Iterator[tuple[int | None, str | None, str]]:
        columns = roles.features
        is_stretch = columns[-1] - columns[0] + 1 == len(columns)
        pick = (
            operator.itemgetter(slice(columns[0], columns[-1] + 1))
            if is_stretch
            else operator.itemgetter(*columns)
        )
        for number, fields in self.records():
            cells = pick(fields)
            text, decimal = " ".join(cells), self.numbers.decimal
            simple = SIMPLE[decimal or ("." if self.numbers.trusts_points else None)]
            if (
                not is_careful
                and all(cells)
                and text.count(" ") == len(columns) - 1
                and simple.fullmatch(text)
            ):
                text = text.replace(",", ".")
            else:
                text = self.checked(number, fields, columns)
            label = None if roles.label is None else fields[roles.label].strip() or None
            if roles.index is not None and not fields[roles.index].strip():
                self.report.warn(
                    f"line {number} has no row name, like a second header, and is loaded as a row"
                )
            if label and "\n" in label and self.separator in label:
                self.report.warn(
                    f"a quotation mark in line {number} makes later lines part of its label"
                )
            if label and TOTALS.fullmatch(label):
                self.report.warn(
                    f"line {number} looks like a row of totals, and is loaded as a row"
                )
            yield (
                None if roles.id is None else self.id_of(number, fields[roles.id]),
                label,
                f"[{text}]",
            )

    def id_of(self, number: int, cell: str) -> int:
        try:
            id = self.numbers.whole(cell)
        except BadCell:
            id = None
        if id is None:
            raise at_line(
                number,
                f"the id {shown(cell)} is not a whole number: --index id leaves that column out",
            )
        return id


def open_table(file: File, options: Options, report: Report) -> Table:
    skip = options.skip or 0
    lines = file.sample(skip)
    # Excel's way to name the separator.
    if declared := lines and re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        skip, lines = skip + 1, lines[1:]
    separator = options.separator or (
        declared[1] if declared else "\t" if options.format == "tsv" else find_separator(lines)
    )
    report.decided("separator", "blanks" if separator == " " else repr(separator))
    first = records(enumerate(file.lines(skip), skip + 1), separator, options.comments)
    layout = find_layout([record for _, record in zip(lines, first, strict=False)], options, report)
    if layout.titles:
        report.decided("lines before the table", layout.titles)
    report.decided("header", f"line {layout.skip}" if layout.names else "none")
    if not layout.rows:
        raise FileError(
            f"the file has no rows below line {layout.skip}: check --separator, or give --no-header"
        )
    return Table(
        file, separator, layout, Numbers(options.decimal, separator, options.fill), report, options
    )


def read(file: File, options: Options, report: Report) -> Source:
    table = open_table(file, options, report)
    layout, numbers = table.layout, table.numbers

    def learn_decimal(columns: list[int]) -> None:
        numbers.learn(row[k] for row in layout.rows for k in columns if k < len(row))
        report.decided(
            "decimal mark", repr(numbers.decimal) if numbers.decimal else "none in the first rows"
        )

    if columns := long.find_columns(layout, options, report):
        learn_decimal([columns.value, columns.row, columns.dimension])
        return long.read(table.records(), layout, columns, numbers, options, report)
    roles = find_roles(layout, options)
    report.decided("format", "a wide table")
    report.decided("label", layout.describe(roles.label))
    report.decided("id", "the row's number" if roles.id is None else layout.describe(roles.id))
    if roles.index is not None:
        report.decided("index, which is left out", layout.describe(roles.index))
    for column in roles.remarks:
        report.warn(f"{layout.describe(column)} holds text, and is left out")
    if not roles.features:
        raise at_line(
            layout.skip + 1, "no column of numbers is left: check --separator and --label"
        )
    learn_decimal(roles.features)
    return Rows(
        checked_dims(len(roles.features), options.dims, report, is_sparse=False),
        table.rows(roles),
        has_ids=roles.id is not None,
        explain=lambda: collections.deque(table.rows(roles, is_careful=True), 0).clear(),
        may_have_totals=True,
    )
