"""Excel's `.xlsx`, through openpyxl. A sheet is laid out as a CSV is, and a line is one of its rows."""

import contextlib
import datetime
import functools
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

from rlevec.files import wide
from rlevec.files.extras import require
from rlevec.files.grid import RowFilter
from rlevec.files.header import find_layout
from rlevec.files.numbers import Numbers
from rlevec.files.opening import File
from rlevec.files.records import Record, as_fields, is_comment
from rlevec.files.sheet_xml import Merge, survey
from rlevec.files.source import FileError, Options, Report, Rows, at_line, shown
from rlevec.files.table import Block, CellReader, Wanted, grouped

MAX_ROWS = 1 << 20
SAMPLE_ROWS = 200


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """openpyxl has no error class of its own, and warns of styles that do not matter here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (SyntaxError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise FileError(f"cannot be read as .xlsx: {error}") from error


def sheet_rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    rows = sheet.iter_rows()
    for _ in range(MAX_ROWS // SAMPLE_ROWS + 1):
        with reading():
            some = list(itertools.islice(rows, SAMPLE_ROWS))
        if not some:
            return
        yield from some
    raise FileError(f"the sheet declares more than the {MAX_ROWS} rows that a sheet can have")


def is_listed_blank(cell: Any) -> bool:
    return cell.value is None and hasattr(cell, "row") and cell.data_type == "n"


def fill_merged(row: list[Any], merges: dict[Merge, Any], fills_across: bool) -> None:
    """Only the first cell of a merged range stores the value that they all show."""
    for merge, value in merges.items():
        right = merge.right if fills_across else merge.left
        row += [None] * (right - len(row))
        row[merge.left - 1 : right] = [value] * (right - merge.left + 1)


def choose_sheet(book: Any, asked: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    by_number = {str(k): sheet for k, sheet in enumerate(book.worksheets, 1)}
    if asked in (known := by_number | sheets):
        return known[asked]
    used = [
        name
        for name, sheet in sheets.items()
        if sheet.sheet_state == "visible"
        and any(cell.value is not None for row in sheet_rows(sheet) for cell in row)
    ]
    if asked or len(used) > 1:
        raise FileError(f"give --sheet with one of these sheets: {', '.join(map(shown, sheets))}")
    if not used:
        raise FileError("the file is empty")
    return sheets[used[0]]


class Sheet:
    def __init__(self, file: File, options: Options, report: Report) -> None:
        self.options = options
        self.report = report
        openpyxl = require("openpyxl", "reading .xlsx")

        def book(has_results: bool) -> Any:
            with reading():
                return openpyxl.load_workbook(
                    file.seekable(), read_only=True, data_only=has_results, keep_links=False
                )

        self.sheet = choose_sheet(book(True), options.sheet)
        self.formulas = functools.cache(lambda: book(False)[self.sheet.title])
        report.decided("sheet", shown(self.sheet.title))
        self.survey = survey(self.sheet)
        if self.survey.merges:
            report.decided("merged cells", "each has the value of the first")
        self.has_fractions = False
        first = list(itertools.islice(self.records(options.skip or 0), SAMPLE_ROWS))
        self.layout = find_layout(first, options, report)
        self.cells = CellReader(self.layout, Numbers(options.decimal, ",", options.fill))

    def cell_text(self, value: Any) -> str:
        if isinstance(value, float):
            # A cell that is a number must not depend on how those of text are written.
            text = repr(value).removesuffix(".0")
            self.has_fractions |= "." in text
            return text.replace(".", self.options.decimal or ".")
        if isinstance(value, datetime.datetime):
            return str(value).removesuffix(" 00:00:00")
        return "" if value is None else str(value)

    def computed_rows(self, skip: int) -> Iterator[tuple[int, list[Any]]]:
        """Each row's number and values. Past `skip`, a formula must have its result."""
        # The same rows with formulas in place of results. They are read only as far as is needed.
        written: Iterator[tuple[int, tuple[Any, ...]]] | None = None
        for number, cells in enumerate(sheet_rows(self.sheet), 1):
            # A formula that no program has computed looks like a 0, or an empty cell that the file lists.
            suspects = [
                k
                for k, cell in enumerate(cells if self.survey.has_formulas else ())
                if is_listed_blank(cell) or self.survey.has_placeholders and cell.value == 0
            ]
            if number > skip and suspects:
                written = written or enumerate(sheet_rows(self.formulas()), 1)
                own = next(own for line, own in written if line == number)
                if any(own[k].data_type == "f" for k in suspects):
                    cause = "a formula has no stored result: recalculate the file in a spreadsheet, and save it"
                    raise at_line(number, cause)
            yield number, [cell.value for cell in cells]

    def records(self, skip: int, width: int = 0) -> Iterator[Record]:
        """`width` is 0 until the table is found. Till then, a title that spans columns is one cell."""
        merges: dict[Merge, Any] = {}
        for number, row in self.computed_rows(skip):
            merges = {merge: value for merge, value in merges.items() if merge.bottom >= number}
            for merge in self.survey.merges.get(number, ()):
                merges[merge] = row[merge.left - 1] if merge.left <= len(row) else None
            if number > skip and row:
                if merges and any(value is not None for value in row):
                    fill_merged(row, merges, fills_across=width > 0)
                cells = [*map(self.cell_text, row), *[""] * (width - len(row))]
                is_remark = self.options.comments is not False and is_comment(cells[0])
                if fields := as_fields(cells, width, is_remark):
                    yield number, fields

    def check_decimal(self) -> None:
        """Once a cell of text has set the comma, the number 1.234 would be read as 1234."""
        if self.has_fractions and self.cells.numbers.decimal == "," != self.options.decimal:
            raise FileError("cells of text have decimal commas, beside numbers: give --decimal ,")

    def blocks(self, wanted: Wanted) -> Iterator[Block]:
        self.cells.learn_decimal(wanted, self.report)
        row_filter = RowFilter(self.layout, self.options, self.report)
        for group in grouped(row_filter.rows(self.records(self.layout.skip, self.layout.width))):
            block = self.cells.block(group, wanted)
            self.check_decimal()
            yield block
        row_filter.finish()


def read(file: File, options: Options, report: Report) -> Rows:
    return wide.read(Sheet(file, options, report), options, report)
