"""What openpyxl does not tell of a sheet that it streams: merged cells, and whether it has formulas."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from rlevec.files.extras import require
from rlevec.files.opening import BLOCK

MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
NONZERO_RESULT = re.compile(rb"f>\s*<(?:\w+:)?v>(?!0?<)")
WORKBOOK = "xl/workbook.xml"
ASKS_TO_COMPUTE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
# Longer than anything that those match in a sheet.
OVERLAP = 256


class Merge(NamedTuple):
    """Columns and rows count from 1, and both ends belong to it."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class Survey:
    # By their top rows.
    merges: dict[int, set[Merge]] = field(default_factory=dict)
    has_formulas: bool = False
    # XlsxWriter, which pandas and Polars use, stores 0 for each result and asks to have them computed.
    has_placeholders: bool = False


def overlapping_blocks(stream: IO[bytes]) -> Iterator[bytes]:
    end = b""
    while block := stream.read(BLOCK):
        yield end + block
        end = block[-OVERLAP:]


def survey(sheet: Any) -> Survey:
    bounds = require("openpyxl.utils", "reading .xlsx").range_boundaries
    found = Survey()
    has_results = False
    with sheet._get_source() as stream:
        for block in overlapping_blocks(stream):
            found.has_formulas |= bool(FORMULA.search(block))
            has_results |= any(own.end() < len(block) - 1 for own in NONZERO_RESULT.finditer(block))
            for cells in MERGE.findall(block):
                merge = Merge(*bounds(cells.decode()))
                found.merges.setdefault(merge.top, set()).add(merge)
    archive = sheet.parent._archive
    if found.has_formulas and not has_results and WORKBOOK in archive.namelist():
        with archive.open(WORKBOOK) as stream:
            found.has_placeholders = any(map(ASKS_TO_COMPUTE.search, overlapping_blocks(stream)))
    return found
