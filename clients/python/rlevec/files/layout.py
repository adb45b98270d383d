"""A table's columns, as its first rows show them."""

import re
from dataclasses import dataclass, field
from functools import cached_property

from rlevec.files.lists import is_list
from rlevec.files.numbers import is_missing, is_number, non_numbers
from rlevec.files.source import FileError, shown

LABEL_NAMES = ("class", "target", "y", "category")
HEADER_NAMES = ("label", "labels", "id", "name", "sample", "index", *LABEL_NAMES[:2])
INDEX_NAME = re.compile(r"|unnamed: 0(\.\d+)?|index|\.\.\.1|__index_level_\d+__")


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
    # What a file with types says of its columns: those that are no numbers whatever they look
    # like, those that are stored as strings, and those that name the rows.
    declared_texts: set[int] = field(default_factory=set)
    strings: set[int] = field(default_factory=set)
    row_names: list[int] = field(default_factory=list)
    # The least number of dimensions, and their names, where they stand apart from the columns.
    dims: int = 0
    dimension_names: list[str] | None = None
    # What the file's records are called in messages.
    unit: str = "line"

    def error(self, number: int, cause: str) -> FileError:
        return FileError(f"{self.unit} {number}: {cause}")

    def cells(self, column: int) -> list[str]:
        return [
            row[column] for row in self.rows if len(row) > column and not is_missing(row[column])
        ]

    @cached_property
    def non_numeric(self) -> set[int]:
        """The columns in which most of the first cells are no numbers."""

        def is_mostly_text(column: int) -> bool:
            cells = self.cells(column)[:60]
            return 2 * sum(map(is_number, cells)) < len(cells)

        suspects = {k for row in self.rows for k in non_numbers(row[: self.width])}
        return set(filter(is_mostly_text, suspects)) | self.declared_texts

    def is_numeric(self, column: int) -> bool:
        return column not in self.non_numeric

    def has_lists(self, column: int) -> bool:
        if self.is_numeric(column) or column in self.declared_texts:
            return False
        cells = [cell for cell in self.cells(column)[:60] if cell != "[]"]
        return not cells or 2 * sum(map(is_list, cells)) > len(cells)

    def is_text(self, column: int) -> bool:
        """Whether it has a name, and no number among its first cells."""
        if self.is_numeric(column) or not self.key(column):
            return False
        return column in self.declared_texts or not any(
            is_number(cell) or re.match(r"\W*\d", cell) and column not in self.strings
            for cell in self.cells(column)
        )

    @cached_property
    def keys(self) -> set[str]:
        return set(map(str.lower, self.names or []))

    def key(self, column: int) -> str | None:
        return self.names[column].lower() if self.names else None

    def named(self, *names: str) -> list[int]:
        """The columns that have one of these names, in any case."""
        found = self.keys.intersection(names)
        return (
            [k for k, name in enumerate(self.names or []) if name.lower() in found] if found else []
        )

    def name(self, column: int) -> str:
        return self.names[column] if self.names else str(column + 1)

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
        named = self.named(asked.lower())
        named = [k for k in named if self.name(k) == asked] or named
        if re.fullmatch(r"-?[0-9]{1,9}", asked) and 0 < abs(int(asked)) <= self.width:
            return int(asked) - 1 if int(asked) > 0 else self.width + int(asked)
        if len(named) != 1 and asked != "none":
            raise FileError(
                f"{option} {shown(asked)} names {len(named)} of the {self.width} columns"
            )
        return named[0] if named else None

    def find_all(self, asked: list[str], option: str) -> list[int]:
        return sorted({k for name in asked if (k := self.find(name, option)) is not None})
