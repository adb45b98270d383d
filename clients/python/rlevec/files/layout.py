"""A table's columns, as its first rows show them."""

import re
from dataclasses import dataclass, field

from rlevec.files.numbers import is_missing, is_number
from rlevec.files.source import FileError, shown

LABEL_NAMES = ("class", "target", "y", "category")
HEADER_NAMES = ("label", "labels", "id", "name", "sample", "index", *LABEL_NAMES[:2])
INDEX_NAME = re.compile(r"|unnamed: 0(\.\d+)?|index|\.\.\.1")


@dataclass
class Layout:
    # The last line before the rows, and the lines before the table.
    skip: int
    titles: int
    width: int
    names: list[str] | None
    # Its first rows.
    rows: list[list[str]]
    # Columns that are empty, such as a margin, and must stay so.
    margins: list[int] = field(default_factory=list)

    def cells(self, column: int) -> list[str]:
        return [
            row[column] for row in self.rows if len(row) > column and not is_missing(row[column])
        ]

    def is_numeric(self, column: int) -> bool:
        cells = self.cells(column)[:60]
        return 2 * sum(map(is_number, cells)) >= len(cells)

    def is_text(self, column: int) -> bool:
        """Whether it has a name, and no number among its first cells."""
        cells = self.cells(column)
        return bool(self.key(column) and cells) and not any(
            re.match(r"\W*\d", cell) or is_number(cell) for cell in cells
        )

    def key(self, column: int) -> str | None:
        return self.names[column].lower() if self.names else None

    def describe(self, column: int | None) -> str:
        if column is None:
            return "none"
        return f"column {column + 1}" + (
            f", {shown(self.names[column])}" if self.names and self.names[column] else ""
        )

    def find(self, asked: str, option: str) -> int | None:
        """A column by its name, or by its number: from 1, or back from -1."""
        asked = (
            {"first": "1", "last": "-1"}.get(asked, asked)
            if asked not in (self.names or [])
            else asked
        )
        named = [k for k in range(self.width) if self.key(k) == asked.lower()]
        if re.fullmatch(r"-?[0-9]{1,9}", asked) and 0 < abs(int(asked)) <= self.width:
            return int(asked) - 1 if int(asked) > 0 else self.width + int(asked)
        if len(named) != 1 and asked != "none":
            raise FileError(
                f"{option} {shown(asked)} names {len(named)} of the {self.width} columns"
            )
        return named[0] if named else None
