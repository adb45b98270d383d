"""JSON Lines: an object, or a bare list of numbers, on each line.

Python's own parser reads it. pyarrow's names no line in its errors, and turns strings that look like
dates into timestamps.
"""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from rlevec.files import wide
from rlevec.files.layout import Layout
from rlevec.files.numbers import Numbers
from rlevec.files.opening import File
from rlevec.files.records import Record
from rlevec.files.source import FileError, Options, Report, Rows, at_line, shown
from rlevec.files.table import Block, CellReader, Wanted, grouped

START = re.compile(r"""\{\s*(["'}]|$)|\[\s*([{\["]|$)|\[\s*-?[\d.eE+-]+(\s*,[^\[\]]*)?\s*\],?$""")
DOCUMENT = (
    "the file is one JSON document, not JSON Lines: save an object on each line, "
    "as jq -c '.[]' and pandas' to_json(orient='records', lines=True) do"
)
# The column of a line that is only a list.
BARE = "list"


class Number(str):
    """As it is written, so that no digit of an id or a label is lost."""


def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key {shown(max(keys, key=keys.count))} is repeated")
    return found


DECODER = json.JSONDecoder(
    parse_float=Number, parse_int=Number, parse_constant=Number, object_pairs_hook=unique
)


def is_json(line: str) -> bool:
    return START.match(line) is not None


def flattened(item: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """The keys of an inner object follow its own and a dot."""
    pairs = []
    for key, value in item.items():
        is_inner = isinstance(value, dict)
        pairs += flattened(value, f"{prefix}{key}.") if is_inner else [(prefix + key, value)]
    return pairs


def as_cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        is_text = any(type(item) is str for item in value[:1])
        if set(map(type, value)) <= {Number} or is_text and all(isinstance(v, str) for v in value):
            return json.dumps(value, ensure_ascii=False) if is_text else f"[{','.join(value)}]"
        return f"[{','.join('null' if item is None else as_cell(item) for item in value)}]"
    return "" if value is None else json.dumps(value, ensure_ascii=False)


def column_keys(objects: Iterable[tuple[int, dict[str, Any]]]) -> dict[str, None]:
    """A null where other rows have an inner object is no column of its own."""
    has_value: dict[str, bool] = {}
    for _, item in objects:
        for key, value in item.items():
            has_value[key] = has_value.get(key) or value is not None
    outer = {key[: dot.start()] for key in has_value for dot in re.finditer(r"\.", key)}
    return dict.fromkeys(key for key in has_value if has_value[key] or key not in outer)


class JsonLines:
    def __init__(self, file: File, options: Options, report: Report) -> None:
        self.file = file
        self.options = options
        self.report = report
        first = self.first_objects()
        # With a value to fill in, any row may bring a key of its own.
        self.keys = column_keys(first if options.fill is None else self.objects())
        names = list(self.keys)
        rows = [[as_cell(item.get(key)) for key in names] for _, item in first]
        before = first[0][0] - 1
        self.layout = Layout(before, before, len(names), names, rows)
        self.layout.strings = {
            k for k, key in enumerate(names) if any(type(item.get(key)) is str for _, item in first)
        }
        self.cells = CellReader(self.layout, Numbers(".", ",", options.fill))

    def first_objects(self) -> list[tuple[int, dict[str, Any]]]:
        lines = self.file.sample(self.options.skip or 0)
        count = sum(map(bool, map(str.strip, lines)))
        if not (first := list(itertools.islice(self.objects(), max(2, count)))):
            raise FileError("the file has no rows")
        # pandas' to_json gives each column an object of rows, or all rows one list.
        is_alone = len(first) == 1 and self.options.format != "jsonl"
        if is_alone and any(
            re.search(r"\.0$", key) or isinstance(value, list) and as_cell(value[:1])[1] in "[{"
            for key, value in first[0][1].items()
        ):
            raise FileError(DOCUMENT)
        return first

    def objects(self) -> Iterator[tuple[int, dict[str, Any]]]:
        skip = self.options.skip or 0
        is_first = True
        for number, line in enumerate(self.file.lines(skip), skip + 1):
            if not (line := line.strip()) or line.startswith(("#", "//")):
                continue
            try:
                item = DECODER.decode(line.removesuffix(","))
                if not isinstance(item, dict | list):
                    raise ValueError("expected an object or a list")
                found = unique(flattened(item)) if isinstance(item, dict) else {BARE: item}
            except json.JSONDecodeError as error:
                if is_first and (line[-1] in "[{" or line.startswith("[{")):
                    raise FileError(DOCUMENT) from None
                cause = f"no valid JSON at character {error.pos + 1}: {error.msg}"
                raise at_line(number, cause) from None
            except (ValueError, RecursionError) as error:
                raise at_line(number, str(error)) from None
            is_first = False
            yield number, found

    def records(self) -> Iterator[Record]:
        for number, item in self.objects():
            if not item.keys() <= self.keys.keys():
                self.note_new_keys(number, item)
            yield number, [as_cell(item.get(key)) for key in self.keys]

    def note_new_keys(self, number: int, item: dict[str, Any]) -> None:
        for key, value in item.items():
            if key in self.keys or value is None:
                continue
            cause = f"the key {shown(key)} is not in the first lines"
            if type(value) is not str and not self.options.vector:
                raise at_line(
                    number,
                    f"{cause}: give --fill for the rows without it, or --vector to leave it out",
                )
            self.report.warn(f"{cause}, and is left out")

    def blocks(self, wanted: Wanted) -> Iterator[Block]:
        return (self.cells.block(group, wanted, trims=False) for group in grouped(self.records()))


def read(file: File, options: Options, report: Report) -> Rows:
    return wide.read(JsonLines(file, options, report), options, report)
