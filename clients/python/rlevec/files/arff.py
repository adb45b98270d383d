"""Weka's ARFF: a header of attributes, and then dense or sparse rows.

`scipy.io.arff` reads neither sparse rows nor strings, and holds the whole file.
"""

import itertools
import re
from collections.abc import Iterator

from rlevec.files import wide
from rlevec.files.layout import Layout
from rlevec.files.numbers import Numbers, is_number
from rlevec.files.opening import File
from rlevec.files.records import Record
from rlevec.files.source import FileError, Options, Report, Rows, at_line, shown
from rlevec.files.table import Block, CellReader, Wanted, grouped

QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
# A value, with its index in a sparse row.
FIELD = re.compile(rf"""(?:{QUOTED}|[^,'"%])*""")
NUMERIC = ("numeric", "real", "integer")


def is_arff(lines: list[str]) -> bool:
    first = next((line for line in lines if not line.startswith("%")), "")
    return first.lower().split()[:1] == ["@relation"]


def unquoted(text: str) -> str:
    text = text.strip()
    if re.fullmatch(QUOTED, text):
        return re.sub(
            r"\\(.)", lambda found: {"n": "\n", "t": "\t"}.get(found[1], found[1]), text[1:-1]
        )
    return "" if text == "?" else text


def split(number: int, line: str) -> list[str]:
    """The fields, still quoted. A % starts a comment."""
    if not re.search("['\"%]", line):
        return line.split("," if "," in line else "\t")
    fields = []
    at = 0
    while found := FIELD.match(line, at):
        fields.append(found[0])
        at = found.end() + 1
        if line[at - 1 : at] != ",":
            break
    if line[at - 1 : at] not in ("", "%"):
        raise at_line(number, "a quotation mark is not closed")
    return fields


class Arff:
    def __init__(self, file: File, options: Options) -> None:
        self.file = file
        names: list[str] = []
        texts: set[int] = set()
        # What a sparse row means by leaving a column out: 0, or the first category.
        self.defaults: list[str] = []
        for number, line in enumerate(map(str.strip, file.lines()), 1):
            if line.lower().startswith("@data"):
                break
            if attribute := ATTRIBUTE.fullmatch(line):
                kind = attribute[2]
                if kind.lower().startswith("relational"):
                    raise at_line(number, "a relational attribute makes no dimensions")
                is_nominal = kind.startswith("{")
                values = split(number, kind[1:].rpartition("}")[0]) if is_nominal else []
                is_numeric = kind.lower().startswith(NUMERIC)
                if not is_numeric and not (values and all(is_number(unquoted(v)) for v in values)):
                    texts.add(len(names))
                self.defaults.append(values[0] if values else "0" if is_numeric else "?")
                names.append(unquoted(attribute[1]))
            elif line and not line.lower().startswith(("%", "@relation")):
                raise at_line(number, f"expected @attribute or @data, and found {shown(line)}")
        else:
            raise FileError("the file ends before @data")
        self.layout = Layout(number, number, len(names), names, [], declared_texts=texts)
        self.layout.rows = [row for _, row in itertools.islice(self.records(), 100)]
        self.cells = CellReader(self.layout, Numbers(".", ",", options.fill))

    def expanded(self, number: int, line: str) -> list[str]:
        entries, _, rest = line[1:].partition("}") if "'" not in line else line[1:].rpartition("}")
        if not _ or rest.strip()[:1] not in ("", "%"):
            raise at_line(number, "a sparse row must end at its closing brace")
        given: dict[int, str] = {}
        for entry in split(number, entries) if entries.strip() else []:
            pair = re.fullmatch(r"\s*([0-9]{1,9})\s+(.+)", entry)
            if not pair or int(pair[1]) >= len(self.defaults) or int(pair[1]) in given:
                raise at_line(number, f"{shown(entry)} is no further attribute's number and value")
            given[int(pair[1])] = pair[2]
        return [given.get(k, default) for k, default in enumerate(self.defaults)]

    def records(self) -> Iterator[Record]:
        layout = self.layout
        for number, line in enumerate(
            map(str.strip, self.file.lines(layout.skip)), layout.skip + 1
        ):
            if line and not line.startswith("%"):
                fields = (
                    self.expanded(number, line)
                    if line[0] == "{"
                    else split(number, line.removesuffix(","))
                )
                if len(fields) != layout.width:
                    cause = f"{len(fields)} values, but the header has {layout.width} attributes"
                    raise at_line(number, cause)
                yield number, list(map(unquoted, fields))

    def blocks(self, wanted: Wanted) -> Iterator[Block]:
        return (self.cells.block(group, wanted) for group in grouped(self.records()))


def read(file: File, options: Options, report: Report) -> Rows:
    return wide.read(Arff(file, options), options, report)
