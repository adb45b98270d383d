"""Wide tables: a vector in each row, and perhaps its label and its id."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np

from rlevec.files import long
from rlevec.files.axis import MOST_COLUMNS
from rlevec.files.layout import Layout
from rlevec.files.numbers import rough_value
from rlevec.files.roles import Roles, find_roles
from rlevec.files.source import Batch, Options, Report, Rows
from rlevec.files.table import Block, Table
from rlevec.files.vectors import Columns, IndexedLists
from rlevec.forms import Array

TOTALS = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)
DIGITS = re.compile(r" *-?[0-9]{1,30} *")
# Up to here, float4 holds every whole number.
EXACT_FLOAT4 = 2**24
NO_ID = "is not a whole number: --index leaves that column out"


def report_roles(layout: Layout, roles: Roles, options: Options, report: Report) -> None:
    report.decided("label", layout.describe(roles.label))
    report.decided("id", "the row's number" if roles.id is None else layout.describe(roles.id))
    for column in roles.indexes:
        report.decided("index, which is left out", layout.describe(column))
        values = [rough_value(cell) for cell in layout.cells(column)]
        if options.index is None and any(value and value % 1 for value in values):
            report.warn(
                f"{layout.describe(column)} is taken for row names, and is left out, but it "
                "holds fractions: --index none keeps it"
            )
    for column in [roles.sparse.values] if roles.sparse else roles.lists:
        report.decided("lists", layout.describe(column))
    for column in roles.categories:
        report.decided("categories", layout.describe(column))
    for column in roles.remarks:
        report.warn(
            f"{layout.describe(column)} holds text, and is left out; "
            "--one-hot gives each of its categories a dimension"
        )
    if layout.names and roles.numbers and not layout.names[roles.numbers[-1]]:
        report.warn(
            f"{layout.describe(roles.numbers[-1])} has no name, and is loaded as a dimension: "
            "--ignore leaves it out"
        )
    if not options.vector and (strings := layout.strings.intersection(roles.numbers)):
        report.warn(
            f"{layout.describe(min(strings))} is stored as text, and is read as numbers: "
            "--label, --one-hot or --ignore takes it as text"
        )


def warn_of_keys(
    first: Block, layout: Layout, roles: Roles, options: Options, report: Report
) -> None:
    """Of columns whose first cells look like keys or times, and are read as plain numbers."""
    is_large = (np.abs(first.numbers[: len(layout.rows)]) >= EXACT_FLOAT4).any(axis=0)
    for column in [roles.numbers[k] for k in np.flatnonzero(is_large)[:MOST_COLUMNS]]:
        wholes = [int(cell) for cell in layout.cells(column) if DIGITS.fullmatch(cell)]
        if rounded := [whole for whole in wholes if int(np.float32(whole)) != whole]:
            report.warn(
                f"in {layout.describe(column)}, float4 rounds whole numbers such as {rounded[0]}: "
                "if they are keys or times, give --id, --label or --ignore"
            )
            break
    if roles.id is not None and any(re.match(r"0\d", cell) for cell in layout.cells(roles.id)):
        report.warn(
            f"{layout.describe(roles.id)} loses its leading zeros: --id none --label id keeps them"
        )
    is_unnamed = roles.label is None and roles.id is None and options.label is None
    if options.transpose and is_unnamed and layout.names and 0 in roles.numbers[:1]:
        cells = layout.cells(0)
        if len(set(cells)) == len(cells) > 1 and all(map(DIGITS.fullmatch, cells)):
            report.warn(
                f"{layout.describe(0)} becomes a row, but could name the features: check --label"
            )


def warn_of_odd_rows(block: Block, layout: Layout, roles: Roles, report: Report) -> None:
    def warn(column: int, cells: set[str | None], message: str) -> None:
        for line, cell in zip(block.lines, block.texts[column], strict=True) if cells else ():
            if cell in cells:
                report.warn(f"{layout.unit} {line} {message}, and is loaded as a row")

    for column in roles.indexes[-1:]:
        warn(column, set(block.texts[column]) & {None}, "has no row name, like a second header")
    if roles.label is not None:
        labels = set(block.texts[roles.label])
        totals: set[str | None] = {label for label in labels if label and TOTALS.fullmatch(label)}
        warn(roles.label, totals, "looks like a row of totals")


class Totals:
    """Tells whether the last row is the sum of the others."""

    def __init__(self, width: int) -> None:
        self.count = 0
        self.total = np.zeros(width)
        self.last = np.zeros(width)

    def add(self, rows: Array) -> None:
        self.count += len(rows)
        self.total += rows.sum(axis=0, dtype=float)
        self.last = rows[-1].astype(float)

    def is_last_a_total(self) -> bool:
        difference = np.linalg.norm(self.total - 2 * self.last)
        return self.count > 2 and bool(difference < 1e-3 * np.linalg.norm(self.last))


def read(table: Table, options: Options, report: Report) -> Rows:
    """The rows of a wide table, or of a long one if it turns out to be that."""
    layout = table.layout
    if columns := long.find_columns(layout, options, report):
        return long.read(table, columns, options, report)
    roles = find_roles(layout, options)
    report.decided("format", "a wide table")
    report_roles(layout, roles, options, report)
    if not (roles.numbers or roles.lists or roles.categories or roles.sparse):
        raise layout.error(
            layout.skip + 1,
            "no column of numbers is left: check --separator and --label, "
            "or give --one-hot for categories or --vector for lists",
        )
    maker = (
        IndexedLists(table, roles.sparse, options, report)
        if roles.sparse
        else Columns(table, roles, report)
    )
    texts = {*maker.wanted.texts, *roles.indexes[-1:], roles.label}
    wanted = dataclasses.replace(
        maker.wanted,
        wholes={} if roles.id is None else {roles.id: NO_ID},
        texts=[k for k in texts if k is not None],
    )

    def batches() -> Iterator[Batch]:
        totals = Totals(len(roles.numbers))
        for block in table.blocks(wanted):
            if not totals.count:
                warn_of_keys(block, layout, roles, options, report)
            warn_of_odd_rows(block, layout, roles, report)
            totals.add(block.numbers)
            yield Batch(
                maker.vectors(block),
                None if roles.label is None else block.texts[roles.label],
                None if roles.id is None else block.wholes[roles.id],
            )
        if totals.is_last_a_total():
            report.warn(
                "the last row is the sum of the others, like a row of totals, and is loaded as a row"
            )

    has_names = len(layout.dimension_names or []) == maker.dims
    return Rows(
        maker.dims,
        batches(),
        maker.is_sparse,
        has_ids=roles.id is not None,
        names=layout.dimension_names if has_names else maker.names(),
        goes_by_name=bool(roles.categories),
    )
