"""The rows of a table that people lay out, in delimited text or on a sheet."""

from collections.abc import Iterable, Iterator

from rlevec.files.header import is_remark
from rlevec.files.layout import Layout
from rlevec.files.records import Record
from rlevec.files.source import Options, Report, at_line

MAX_BLANKS = 10_000


class RowFilter:
    """Tells rows from comments and empty lines, over one pass through the table."""

    def __init__(self, layout: Layout, options: Options, report: Report) -> None:
        self.layout = layout
        self.options = options
        self.report = report
        self.comments = 0
        # Spreadsheets leave rows of empty cells, mostly at the end. pandas writes one for a row
        # of NaN. They wait here until a row follows.
        self.blanks: list[Record] = []

    def rows(self, records: Iterable[Record]) -> Iterator[Record]:
        """Each has a field for every column."""
        layout, blanks = self.layout, self.blanks
        for number, fields in records:
            if "#" in fields[0] and is_remark(number, fields, layout, self.options.comments):
                self.comments += 1
                continue
            if not any(fields):
                blanks += [(number, fields)] if len(blanks) < MAX_BLANKS else []
                continue
            if blanks and (self.options.fill is None or len(blanks) == MAX_BLANKS):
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

    def finish(self) -> None:
        if self.comments:
            self.report.decided("comment lines among the rows", self.comments)
