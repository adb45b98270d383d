"""Numbers as people and spreadsheets write them in a table's cells."""

import functools
import re
import warnings
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from rlevec.forms import Array

TRUTHS = {"true": "1", "false": "0"}
MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "?", "."}
ERROR_VALUE = re.compile(r"#[a-z/0]+[!?]|#n/a|[-+]?inf(inity)?")
# Marks that can only group thousands.
GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?:[ \u00a0\u202f'\u2019][0-9]{3})+(?:[.,][0-9]*)?")
PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
PLAIN_CELLS = re.compile(rf"(?: ?{PLAIN.pattern}\0)*")
THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?:[{other}][0-9]*)?")
    for mark, other in (".,", ",.")
}
OTHER = {".": ",", ",": "."}
MAX_FLOAT4 = 3.4028235677973366e38


class BadCell(Exception):
    """Its text goes on from the cell, as in "is not a number"."""


def tidied(cell: str) -> tuple[str, bool]:
    """Without what is only dress, and whether it is a percentage."""
    cell = cell.strip().replace("\u2212", "-")
    cell = f"-{cell[1:-1].strip()}" if cell.startswith("(") and cell.endswith(")") else cell
    is_percentage, cell = cell.endswith("%"), cell.removesuffix("%").rstrip()
    cell = re.sub(r"[^-+.,0-9]", "", cell) if GROUPED.fullmatch(cell) else cell
    return TRUTHS.get(cell.lower(), cell), is_percentage


def with_point(cell: str, decimal: str) -> str | None:
    """A tidied cell with this decimal mark, in its plain form. `None` if it is no number so."""
    if OTHER[decimal] in cell:
        if not THOUSANDS[OTHER[decimal]].fullmatch(cell):
            return None
        cell = cell.replace(OTHER[decimal], "")
    cell = cell.replace(decimal, ".")
    return cell if PLAIN.fullmatch(cell) else None


def rough_value(cell: str) -> float | None:
    """Its value with whichever decimal mark fits."""
    if cell[:1].isalpha() and cell.rstrip().lower() not in TRUTHS:
        return None
    if cell.isdecimal() and cell.isascii() or PLAIN.fullmatch(cell):
        return float(cell)
    tidy = tidied(cell)[0]
    plain = with_point(tidy, ".") or with_point(tidy, ",")
    return None if plain is None else float(plain)


def is_number(cell: str) -> bool:
    return rough_value(cell) is not None


def non_numbers(row: list[str]) -> Iterator[int]:
    """The places of the cells that are no numbers. Plain ones are passed over many at a time."""
    for start in range(0, len(row), 512):
        cells = row[start : start + 512]
        is_digits = all(cells) and "".join(cells).encode(errors="replace").isdigit()
        if not is_digits and not PLAIN_CELLS.fullmatch("\0".join(cells) + "\0"):
            yield from (k for k, cell in enumerate(cells, start) if not is_number(cell))


def are_float4(values: Array) -> bool:
    """Whether all are finite and within its range."""
    return bool(
        float(values.min(initial=0)) > -MAX_FLOAT4 and float(values.max(initial=0)) < MAX_FLOAT4
    )


def ties(values: Array) -> Array:
    """The flat places of float8 fractions that lie exactly between two float4 values.

    Only there can rounding a decimal to float8, and that to float4, differ from rounding it once.
    """
    flat = values.ravel()
    places = np.flatnonzero(flat.view(np.int64) & (2**29 - 1) == 2**28)
    tied: Array = places[(flat[places] % 1 != 0) | (np.abs(flat[places]) >= 2**53)]
    return tied


def parse_lines(
    lines: list[str], dtype: Any, delimiter: str | None, quotechar: str | None = None
) -> Array:
    """NumPy's parser. It raises `ValueError` at anything but the plain numbers that `dtype` asks for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Older versions only warn when they cast a fraction to an integer.
        warnings.simplefilter("error", DeprecationWarning)
        return np.loadtxt(lines, dtype, None, delimiter, ndmin=1, quotechar=quotechar)


def parse_plain(cells: list[str]) -> Array:
    """Plain numbers as float8 values that round to the nearest float4."""
    values = np.array(cells, np.float64)
    for place in ties(values):
        side = Decimal(cells[place]).compare(Decimal(values[place]))
        values[place] += float(side) * abs(np.spacing(values[place]))
    return values


def is_missing(cell: str) -> bool:
    """Empty, or what a program writes for a value that it does not have."""
    if cell[-1:].isdigit():
        return False
    cell = cell.strip().lower()
    return cell in MISSING or ERROR_VALUE.fullmatch(cell) is not None


class Numbers:
    """Reads cells. The decimal mark is that of the first cell that allows only one."""

    def __init__(self, decimal: str | None, separator: str, fill: float | None) -> None:
        self.decimal, self.fill = decimal, fill
        # Only where semicolons part the fields is 1.234 likely to be a thousand.
        self.trusts_points = separator != ";"
        # Cells such as True and NA come again and again.
        self.plain = functools.lru_cache(1 << 12)(self.read_plain)

    @property
    def mark(self) -> str | None:
        """The decimal mark that needs no further look, if there is one."""
        return self.decimal or ("." if self.trusts_points else None)

    def learn(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if self.decimal is not None:
                return
            if "." in cell or "," in cell:
                fitting = [mark for mark in ".," if with_point(tidied(cell)[0], mark)]
                self.decimal = fitting[0] if len(fitting) == 1 else None
                self.plain.cache_clear()

    def read_plain(self, cell: str) -> str:
        """The cell as digits, a point and an exponent."""
        self.learn([cell])
        tidy, is_percentage = tidied(cell)
        if (
            self.decimal is None
            and ("," in tidy or "." in tidy and not self.trusts_points)
            and is_number(tidy)
        ):
            raise BadCell(
                "could have a decimal mark or a thousands mark: give --decimal . or --decimal ,"
            )
        number = with_point(tidy, self.decimal or ".")
        if number is None and is_missing(cell):
            if self.fill is None:
                raise BadCell("is not a number: --fill gives a value for missing cells")
            return repr(self.fill)
        if number is None:
            advice = (
                f" with the decimal mark {self.decimal!r}: check --decimal"
                if is_number(tidy)
                else ": --label, --one-hot or --ignore takes a column of text"
            )
            raise BadCell(f"is not a number{advice}")
        if abs(float(number)) >= MAX_FLOAT4:
            raise BadCell("is beyond the range of float4")
        return repr(float(number) / 100) if is_percentage else number

    def whole(self, cell: str) -> int | None:
        """`None` if the cell is no whole number."""
        if re.fullmatch(r"[-+]?[0-9]{1,19}", cell := cell.strip()):
            return int(cell) if -(2**63) <= int(cell) < 2**63 else None
        number = float(self.plain(cell)) if is_number(cell) else 0.5
        return int(number) if number.is_integer() and abs(number) < 2**53 else None
