"""Finding where a table starts, and whether it has a header."""

from rlevec.files.layout import HEADER_NAMES, Layout
from rlevec.files.numbers import is_missing, is_number, rough_value
from rlevec.files.records import Comment, Record, check_comment, usual_width
from rlevec.files.source import FileError, Options, Report, at_line, shown


def is_monotonic(values: list[float]) -> bool:
    return values in (sorted(set(values)), sorted(set(values), reverse=True))


def looks_like_axis(first: list[str], rows: list[list[str]], columns: list[int]) -> bool:
    """Whether numbers such as wavelengths, or pandas' 0, 1, 2, might be a header."""

    def values(row: list[str]) -> list[float]:
        return [
            value for k in columns if k < len(row) and (value := rough_value(row[k])) is not None
        ]

    own, others = values(first), [values(row) for row in rows[:20]]
    if len(own) < 3 or not others:
        return False
    largest = max((abs(value) for row in others for value in row), default=0)
    is_far = min(map(abs, own)) > 5 * largest
    if is_monotonic(own) and not any(map(is_monotonic, others)):
        return len(own) >= 7 or own == list(range(len(own))) or is_far
    are_whole = [all(value.is_integer() for value in row) for row in [own, *others]]
    is_apart = is_far or len(own) >= 7 and are_whole[0] and not any(are_whole[1:])
    return is_apart and len(set(own)) == len(own) and len(others) > 2


def has_header(number: int, first: list[str], rows: list[list[str]], width: int) -> bool:
    body = Layout(0, 0, width, None, rows)
    columns = (
        [k for k in range(min(width, len(first))) if body.cells(k) and body.is_numeric(k)]
        if rows
        else range(1, len(first))
    )
    texts = [first[k] for k in columns if not is_number(first[k]) and not is_missing(first[k])]
    named = any(
        cell.strip().lower() in HEADER_NAMES and cell not in body.cells(k)
        for k, cell in enumerate(first)
    )
    is_indexed = not first[0].strip() and bool(rows) and len(body.cells(0)) == len(rows)
    is_text = not any(map(is_number, first)) and (bool(texts) or not columns)
    if named or is_indexed or 2 * len(texts) > len(columns) or is_text:
        return True
    if texts or looks_like_axis(first, rows, list(columns)):
        cause = (
            f"it has the text {shown(texts[0])} above numbers"
            if texts
            else "its numbers are unlike the others"
        )
        raise at_line(
            number, f"this could be a header or a row, since {cause}: give --header or --no-header"
        )
    return False


def table_start(found: list[Record], width: int) -> int:
    """How many records are titles. A short one that could be a row is none, unless a header follows."""

    def filled(row: list[str]) -> list[str]:
        return [cell for cell in row if cell.strip()]

    def is_text(row: list[str]) -> bool:
        return not any(map(is_number, row))

    def is_title(row: list[str]) -> bool:
        return (
            len(filled(row)) < max(2, (len(filled(found[-1][1])) + 1) // 2)
            and width > 1
            or len(row) < width
        )

    full = next((k for k, (_, row) in enumerate(found) if not is_title(row)), 0)
    if is_text(found[full][1]) or found[full][1][0].strip().lower() in HEADER_NAMES:
        # Of several full lines of text, the last is the header.
        return next(
            k
            for k in range(full, len(found))
            if k + 1 == len(found) or not is_text(found[k + 1][1])
        )
    start = next((k for k in range(full) if not is_text(found[k][1])), full)
    # R leaves the row names' column out of its header.
    return start - (
        start > 0 and len(filled(found[start - 1][1])) == len(found[start - 1][1]) == width - 1 > 1
    )


def is_remark(number: int, fields: list[str], layout: Layout, has_comments: bool | None) -> bool:
    if isinstance(fields, Comment):
        check_comment(number, fields, layout.width, has_comments)
        return True
    return (
        fields[0].startswith("#") and not any(map(is_number, fields)) and has_comments is not False
    )


def find_layout(found: list[Record], options: Options, report: Report) -> Layout:
    comments = [(line, row) for line, row in found if isinstance(row, Comment)]
    found = [(line, row) for line, row in found if not isinstance(row, Comment)]
    if not found:
        raise FileError("the file has no rows")
    width = usual_width([row for _, row in found if any(map(is_number, row[:50]))] or [found[0][1]])
    for line, comment in comments:
        check_comment(line, comment, width, options.comments)
    start = table_start(found, width) if options.skip is None else 0
    (number, first), rows = found[start], [row for _, row in found[start + 1 :]]
    if options.header if options.header is not None else has_header(number, first, rows, width):
        first = [""] * (len(first) == width - 1) + first
        names = [first[0].removeprefix("#").strip(), *(cell.strip() for cell in first[1:])]
        layout = Layout(
            number + sum(cell.count("\n") for cell in first), number - 1, len(names), names, rows
        )
    else:
        layout = Layout(
            number - 1,
            number - 1,
            len(first) if options.fill is None else width,
            None,
            [first, *rows],
        )
        if start:
            report.warn(
                f"line {found[start - 1][0]} is taken for a title, and left out: check --skip and --separator"
            )
        # NumPy writes its header as a comment.
        above = [row[row[0] == "#" :] for line, row in comments if line == number - 1]
        if (
            options.header is None
            and above
            and len(above[0]) == len(first) > 1
            and not any(map(is_number, above[0][1:]))
        ):
            layout.names = [
                above[0][0].removeprefix("#").strip(),
                *(cell.strip() for cell in above[0][1:]),
            ]
    is_blank = [
        not layout.key(k) and not any(row[k : k + 1] and row[k].strip() for row in layout.rows)
        for k in range(layout.width)
    ]
    layout.margins = [k for k in range(layout.width) if is_blank[k] and all(is_blank[:k])]
    if layout.titles:
        report.decided("lines before the table", layout.titles)
    report.decided("header", f"line {layout.skip}" if layout.names else "none")
    if not layout.rows:
        raise FileError(
            f"the file has no rows below line {layout.skip}: check --separator, or give --no-header"
        )
    return layout
