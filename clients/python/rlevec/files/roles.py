"""Finding what each column of a wide table is."""

import re
from dataclasses import dataclass

from rlevec.files.layout import INDEX_NAME, LABEL_NAMES, Layout
from rlevec.files.source import Options, at_line


@dataclass
class Roles:
    label: int | None
    id: int | None
    index: int | None
    features: list[int]
    # Columns of text beside the label.
    remarks: list[int]


def find_roles(layout: Layout, options: Options) -> Roles:
    ignored = {layout.find(asked, "--ignore") for asked in options.ignore}
    asked = [(options.label, "--label"), (options.id, "--id"), (options.index, "--index")]
    label, id, index = (layout.find(name, option) if name else None for name, option in asked)
    taken = {label, id, index, *ignored, *layout.margins}
    free = [k for k in range(layout.width) if k not in taken]

    def take(columns: list[int], what: str) -> int | None:
        if len(columns) > 1:
            both = " and ".join(map(layout.describe, columns[:2]))
            raise at_line(
                layout.titles + 1,
                f"{both} could each be {what}: give --label for one, and --ignore for the rest",
            )
        return free.pop(free.index(columns[0])) if columns else None

    def named(*names: str) -> list[int]:
        return [k for k in free if layout.key(k) in names]

    while (
        options.index is None
        and len(free) > 1
        and layout.names
        and INDEX_NAME.fullmatch(layout.key(free[0]) or "")
    ):
        index = free.pop(0)
    if options.id is None and all(
        re.fullmatch(r"\s*[-+]?\d+([.,]0*)?\s*", cell)
        for k in named("id")
        for cell in layout.cells(k)[:-1] or layout.cells(k)
    ):
        id = take(named("id"), "the id")
    if options.label is None:
        texts = [k for k in free if not layout.is_numeric(k)]
        ends = [
            k
            for k in named(*LABEL_NAMES)
            if k in (free[0], free[-1]) and not named("x") and len(free) > 1
        ]
        label = take(named("label", "labels") or ends or texts, "the label")
        if label is None and index is not None and not layout.is_numeric(index):
            label, index = index, None
    if index is None and options.index is None and label is not None:
        index = take([k for k in named("id") if not layout.is_numeric(k)], "the id")
    remarks = [k for k in free if label is not None and layout.is_text(k)]
    return Roles(label, id, index, [k for k in free if k not in remarks], remarks)
