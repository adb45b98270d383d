"""A delimited file's separator, and its lines as fields."""

import csv
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from rlevec.files.lists import IN_LINE
from rlevec.files.numbers import is_number
from rlevec.files.opening import MAX_LINE
from rlevec.files.source import at_line

# A blank stands for any run of blanks and tabs. MovieLens has the double colon.
SEPARATORS = ("\t", ";", ",", "|", " ", "::")
# A list without brackets.
FRACTIONS = re.compile(r"-?\d+\.[-+\deE]*(?: -?\d+\.[-+\deE]*)+")
QUOTED = re.compile(r'"([^"]*)"')
Record = tuple[int, list[str]]
csv.field_size_limit(MAX_LINE)


class Fields(list[str]):
    """A line's fields."""

    # How many it had before the empty ones at its end were dropped.
    written = 0


class Comment(Fields):
    """The fields of a line that starts as a comment does."""


def is_comment(line: str) -> bool:
    """Other lines that start with # may be rows."""
    return line.startswith(("# ", "#\t", "##")) or line == "#"


def quoted_fields(
    number: int, line: str, later: Iterator[tuple[int, str]], separator: str
) -> list[str]:
    """A quoted field can take in later lines."""
    lines = (f"{text}\n" for text in itertools.chain([line], (text for _, text in later)))
    if separator == " ":
        lines = (
            re.sub(r'("[^"]*")|\t', lambda found: found[1] or " ", text).strip(" \n") + "\n"
            for text in lines
        )
    blanks = re.compile(rf'(?<=")[ ]+(?={re.escape(separator)}|$)') if separator != " " else None
    try:
        tidy = (blanks.sub("", text) if blanks and '" ' in text else text for text in lines)
        return next(csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise at_line(
            number, f"a quotation mark is not closed, or stands inside a field ({error})"
        ) from None


def trimmed(fields: list[str]) -> list[str]:
    while fields and not fields[-1].strip():
        fields.pop()
    return fields


def as_fields(cells: list[str], width: int, is_remark: bool) -> Fields:
    """Empty cells at the end stay only within `width`."""
    fields = Comment(cells) if is_remark else Fields(cells)
    fields.written = len(cells)
    if len(trimmed(fields)) < width <= len(cells) and width > 1:
        fields += [""] * (width - len(fields))
    return fields


def records(
    lines: Iterable[tuple[int, str]], separator: str, has_comments: bool | None, width: int = 0
) -> Iterator[Record]:
    """The fields of each line that has any."""
    later = iter(lines)
    for number, line in later:
        is_remark = has_comments is not False and is_comment(line.lstrip(" "))
        if '"' not in line or len(separator) > 1:
            cells = line.split(None if separator == " " else separator)
        elif is_remark:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = quoted_fields(number, line, later, separator)
        if fields := as_fields(cells, width, is_remark):
            yield number, fields


def usual_width(rows: Iterable[list[str]]) -> int:
    """The commonest number of fields; of several, the greatest."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def find_separator(lines: list[str]) -> str:
    """The one that cuts the most lines into equally many fields, and those into numbers."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    # Lists and quoted fields have separators of their own, and may span lines.
    text = "\n".join(lines)
    text = IN_LINE.sub("0", text) if any(bracket in text for bracket in "[{(") else text
    if '"' in text and text.count('"') % 2 == 0 and not re.search(r'[^\s,;|"]"[^\s,;|"]', text):
        text = QUOTED.sub(lambda found: '"0"' if is_number(found[1][:50]) else '"a"', text)
    lines = [line[:4000] for line in text.split("\n")[-60:]]
    tabs = {line.count("\t") for line in lines}
    if len(tabs) == 1 and tabs != {0} and not any(re.search("[ ,;|]", line) for line in lines):
        return "\t"

    cut = [QUOTED.sub(lambda found: "0" if is_number(found[1]) else "a", line) for line in lines]

    @functools.cache
    def merit(separator: str) -> float:
        if separator not in text and separator != " ":
            return 0
        rows = [
            row
            for line in cut
            if (row := trimmed(line.split(None if separator == " " else separator)))
        ]
        width = usual_width(rows)
        even = [
            row
            for row in rows
            if len(row) == width or len(rows) == 1 or max(map(len, lines)) == 4000
        ]
        cells = [cell for row in even for cell in row if cell.strip()]
        if width < 2 or not cells:
            return 0
        # What is left of another separator shows a wrong cut.
        clean = [
            cell
            for cell in cells
            if is_number(cell)
            or not re.search(r"[\t;|][-+\d]|[a-zA-Z],-?\d+\.|\d([\t;|]|::)", cell)
        ]
        values = [cell for cell in cells if is_number(cell) or FRACTIONS.fullmatch(cell)]
        return (len(values) + 0.7 * len(clean)) / len(cells) * (0.5 + 0.5 * len(even) / len(rows))

    best = max(SEPARATORS, key=merit)
    return best if merit(best) else ","
