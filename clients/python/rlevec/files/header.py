"""Finding where a table starts, and whether it has a header.

A line that could hold data is left out only where no other reading is plausible. Otherwise it is an
error that names the option which settles it.
"""

import itertools

from rlevec.files.axis import MOST_COLUMNS, Doubt, FirstLine, are_whole, counts_from, is_monotonic
from rlevec.files.layout import HEADER_NAMES, Layout
from rlevec.files.lists import has_values, is_value
from rlevec.files.numbers import is_missing, is_number, rough_value
from rlevec.files.records import Comment, Fields, Record, usual_width
from rlevec.files.source import FileError, Options, Report, at_line, shown


def filled(row: list[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def known_names(row: list[str]) -> list[int]:
    """The places of names such as `label`, which programs put at a table's ends."""
    ends = {*range(len(row))[:MOST_COLUMNS], *range(len(row))[-MOST_COLUMNS:]}
    return sorted(k for k in ends if row[k].strip().lower() in HEADER_NAMES)


def body_of(rows: list[list[str]], width: int) -> Layout:
    """The rows under a possible header. Of a very wide table, it has only the first columns."""
    return Layout(0, 0, min(width, MOST_COLUMNS), None, rows)


def value_columns(body: Layout) -> list[int]:
    """The columns that hold numbers or lists."""
    columns = range(body.width)
    return [k for k in columns if body.cells(k) and (body.is_numeric(k) or body.has_lists(k))]


def unsure(number: int, cause: str) -> FileError:
    return at_line(
        number, f"this could be a header or a row, since {cause}: give --header or --no-header"
    )


def is_header_of_categories(number: int, first: list[str], body: Layout) -> bool:
    """In a table without numbers, a row's cells come again below it, and names do not."""
    again = [cell for k, cell in enumerate(first) if cell in body.cells(k)]
    if again and 2 * len(again) <= len(first):
        raise unsure(number, f"{shown(again[0])} comes again below it")
    return not again


def is_header_after_index(number: int, line: FirstLine, body: Layout) -> bool:
    """An empty cell and then numbers: pandas' header, or a row with a missing cell."""
    index = [rough_value(cell) for cell in body.cells(0)[:20]]
    is_axis = line.is_only_whole_row and len(set(line.own)) == len(line.own)
    is_counted = counts_from(0, index) or counts_from(1, index) and len(index) > 2
    is_named = not body.is_numeric(0) and counts_from(1, line.own)
    if line.is_numbered or is_counted or is_named or is_axis or line.doubt() == Doubt.SERIOUS:
        return True
    raise unsure(number, "its first cell is empty")


def has_header(number: int, first: list[str], body: Layout, report: Report) -> bool:
    rows = body.rows
    columns = value_columns(body) if rows else list(range(1, body.width))
    columns = [k for k in columns if k < len(first)]
    texts = [first[k] for k in columns if not is_value(first[k]) and not is_missing(first[k])]
    named = [k for k in known_names(first) if first[k] not in body.cells(k)]
    if 2 * len(texts) > len(columns) or texts and (named or not has_values(first)):
        return True
    if not columns and not has_values(first):
        return bool(named) or is_header_of_categories(number, first, body)
    is_indexed = not first[0].strip() and bool(rows) and len(body.cells(0)) == len(rows)
    if is_indexed and texts:
        return True
    if texts:
        raise unsure(number, f"it has the text {shown(texts[0])} above numbers")
    line = FirstLine(first, rows, columns)
    if named:
        # A row's label can be such a word too.
        is_measured = not are_whole(line.own) and not is_monotonic(line.own)
        if not is_measured and not any(map(body.has_lists, columns)) or set(named) & set(columns):
            return True
        raise unsure(number, f"it has the name {shown(first[named[0]])} and values like the others")
    if is_indexed and line.own:
        return is_header_after_index(number, line, body)
    if (doubt := line.doubt()) == Doubt.SERIOUS:
        raise unsure(number, "its numbers are unlike the others")
    if doubt == Doubt.SLIGHT:
        report.warn(f"line {number} is loaded as a row, but could be a header: check --header")
    return False


def is_remark(number: int, fields: list[str], layout: Layout, has_comments: bool | None) -> bool:
    """Whether a line that starts with # is a comment. `#ff0000,1,2` is a row, and `#tag,NA,NA` too."""
    is_marked = isinstance(fields, Comment)
    if has_comments is False or not (is_marked or fields[0].startswith("#")):
        return False
    if not is_marked and has_values(fields):
        return False
    if has_comments or len(fields) != layout.width or layout.width == 1:
        return True
    cells = [
        cell for k, cell in enumerate(fields) if k and (layout.is_numeric(k) or layout.has_lists(k))
    ]
    if not all(is_value(cell) or is_missing(cell) for cell in cells):
        return True
    if is_marked and filled(fields) == 1:
        return True
    if is_marked or filled(fields) == 1:
        raise at_line(number, "this could be a comment or a row: give --comments or --no-comments")
    return False


def header_among(lines: list[Record], options: Options) -> int:
    """Which of several full lines of text, one above the other, is the header."""
    if options.subheaders is not None:
        return max(0, len(lines) - 1 - options.subheaders)
    number, last = lines[-1]
    above, other = lines[-2]
    # Names differ from each other, and those of groups of columns need not.
    is_grouping = len(set(other)) < len(set(last)) == filled(last) == len(last) >= len(other)
    is_prose = all(cell[:1] == " " for cell in other[1:]) and last[-1][:1] != " "
    is_title = number > above + 1 or is_prose or is_grouping or other[0].startswith("#")
    is_only_named = known_names(last) and not any(known_names(row) for _, row in lines[:-1])
    if is_title and not known_names(other) or other == last or is_only_named:
        return len(lines) - 1
    raise at_line(
        number,
        f"this could be the header, or units under the header in line {lines[0][0]}: "
        f"give --skip {number - 1} or --subheaders {len(lines) - 1}",
    )


def table_start(found: list[Record], width: int, options: Options) -> int:
    """How many records are titles. A short one that could be a row is none, unless a header follows."""
    least = max(2, (filled(found[-1][1]) + 1) // 2)

    def is_title(row: list[str]) -> bool:
        return len(row) < width or width > 1 and filled(row) < least

    full = next((k for k, (_, row) in enumerate(found) if not is_title(row)), 0)
    valued = next((k for k, (_, row) in enumerate(found) if k >= full and has_values(row)), None)
    if valued is None or options.header is False:
        return next((k for k in range(full) if has_values(found[k][1])), full)
    if valued == full and 0 not in known_names(found[full][1]):
        start = next((k for k in range(full) if has_values(found[k][1])), full)
        # R leaves the row names' column out of its header.
        above = found[start - 1][1]
        if not (start and filled(above) == len(above) == width - 1 > 1):
            return start
        full = start - 1
    if valued == full:
        return full
    # A line that has only missing cells where the others have numbers is a row.
    columns = value_columns(body_of([row for _, row in found[valued:]], width))
    lines = list(
        itertools.takewhile(
            lambda line: not all(is_missing(line[1][k]) for k in columns if k < len(line[1])),
            found[full:valued],
        )
    )
    return full + (header_among(lines, options) if len(lines) > 1 else 0)


def header_names(first: list[str], rows: list[list[str]], width: int) -> list[str]:
    if len(first) == width - 1:
        written = [row.written for row in (first, *rows[:1]) if isinstance(row, Fields)]
        # Either the last name is empty, or R has left out that of the row names.
        is_last_empty = len(written) == 2 and written[0] == written[1] == width
        first = [*first, ""] if is_last_empty else ["", *first]
    return [first[0].removeprefix("#").strip(), *map(str.strip, first[1:])]


def commented_names(comments: list[Record], number: int, width: int) -> list[str] | None:
    """NumPy writes its header as a comment, right above the first row."""
    above = next((row[row[0] == "#" :] for line, row in comments if line == number - 1), [])
    is_header = len(above) == width > 1 and not any(map(is_number, above[1:]))
    return header_names(above, [], width) if is_header else None


def find_margins(layout: Layout) -> list[int]:
    def is_blank(k: int) -> bool:
        return not layout.key(k) and not any(k < len(row) and row[k].strip() for row in layout.rows)

    return list(itertools.takewhile(is_blank, range(layout.width)))


def find_layout(records: list[Record], options: Options, report: Report) -> Layout:
    """From a table's first records."""
    valued = [row for _, row in records if has_values(row[:50]) and not isinstance(row, Comment)]
    unmarked = [row for _, row in records if not isinstance(row, Comment)]
    if not unmarked:
        raise FileError("the file has no rows")
    width = usual_width(valued or unmarked)

    def is_comment(row: list[str]) -> bool:
        is_note = row[0].startswith("#") and len(row) < width and not has_values(row)
        return isinstance(row, Comment) or is_note and options.comments is not False

    comments = [(line, row) for line, row in records if is_comment(row)]
    found = [(line, row) for line, row in records if not is_comment(row)]
    start = table_start(found, width, options) if options.skip is None else 0
    number, first = found[start]
    below = found[start + 1 :]
    rows = [row for _, row in below[options.subheaders or 0 :]]
    body = body_of(rows, width)
    is_header = True if options.subheaders and options.header is None else options.header
    if has_header(number, first, body, report) if is_header is None else is_header:
        names = header_names(first, rows, width)
        last, cells = found[min(start + (options.subheaders or 0), len(found) - 1)]
        layout = Layout(last + "".join(cells).count("\n"), number - 1, len(names), names, rows)
    else:
        own_width = len(first) if options.fill is None else width
        rows = [first, *(row for _, row in below)]
        names_above = commented_names(comments, number, len(first))
        layout = Layout(number - 1, number - 1, own_width, None, rows)
        layout.names = names_above if options.header is None else None
        if start:
            report.warn(
                f"line {found[start - 1][0]} is taken for a title, and left out: check --skip and --separator"
            )
    for line, comment in comments:
        if line < number and has_values(comment):
            is_remark(line, comment, layout, options.comments)
    layout.margins = find_margins(layout)
    if layout.titles:
        report.decided("lines before the table", layout.titles)
    report.decided(
        "header", f"line {layout.skip - (options.subheaders or 0)}" if layout.names else "none"
    )
    if not layout.rows:
        raise FileError(
            f"the file has no rows below line {layout.skip}: check --separator, or give --no-header"
        )
    return layout
