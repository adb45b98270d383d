"""Finding what each column of a wide table is."""

import re
from dataclasses import dataclass

from rlevec.files.layout import INDEX_NAME, LABEL_NAMES, Layout
from rlevec.files.source import FileError, Options

WHOLE = re.compile(r"\s*[-+]?\d+([.,]0*)?\s*")


@dataclass
class SparseLists:
    """Two columns of lists that make a sparse vector. Spark adds one for the dimensions."""

    indices: int
    values: int
    size: int | None


@dataclass
class Roles:
    label: int | None
    id: int | None
    # Columns of row names.
    indexes: list[int]
    # The columns that make the vector, by kind.
    numbers: list[int]
    lists: list[int]
    categories: list[int]
    sparse: SparseLists | None
    # Columns of text beside the label.
    remarks: list[int]


def find_sparse(layout: Layout, asked: list[str]) -> tuple[SparseLists | None, list[int]]:
    """Lists named `indices` and `values` after one prefix, and all the columns that belong to them."""
    for column in sorted(layout.non_numeric):
        key = layout.key(column) or ""
        prefix = key.removesuffix("indices")
        values = layout.named(f"{prefix}values") if key != prefix else []
        is_asked = not asked or prefix[:-1] in map(str.lower, asked)
        if is_asked and values and layout.has_lists(values[0]):
            others = layout.named(f"{prefix}size", f"{prefix}type") if prefix else []
            size = next((k for k in others if layout.key(k) == f"{prefix}size"), None)
            return SparseLists(column, values[0], size), [column, values[0], *others]
    return None, []


def find_roles(layout: Layout, options: Options) -> Roles:
    asked = [(options.label, "--label"), (options.id, "--id"), (options.index, "--index")]
    label, id, index = (layout.find(name, option) if name else None for name, option in asked)
    ignored = layout.find_all(options.ignore, "--ignore")
    sparse, parts = find_sparse(layout, options.vector)
    if not set(parts).isdisjoint([label, *ignored]):
        sparse, parts = None, []
    if sparse and len(set(options.vector)) > 1:
        raise FileError(
            f"{layout.describe(sparse.values)} is of a sparse vector, which joins no other column: give one --vector"
        )
    chosen = [] if sparse else layout.find_all(options.vector, "--vector")
    encodes_all = "all" in options.one_hot and not layout.named("all")
    encoded = [name for name in options.one_hot if not (encodes_all and name == "all")]
    categories = layout.find_all(encoded, "--one-hot")
    free = set(range(layout.width)).difference(
        [label, id, index], ignored, layout.margins, parts, chosen, categories
    )

    def error(cause: str) -> FileError:
        return layout.error(layout.titles + 1, cause)

    def take(columns: list[int], what: str, advice: str) -> int | None:
        if len(columns) > 1:
            both = " and ".join(map(layout.describe, columns[:2]))
            raise error(f"{both} could each be {what}: {advice}")
        free.difference_update(columns)
        return columns[0] if columns else None

    def named(*names: str) -> list[int]:
        return [k for k in layout.named(*names) if k in free]

    def texts() -> list[int]:
        return [k for k in sorted(layout.non_numeric & free) if not layout.has_lists(k)]

    indexes = [] if index is None else [index]
    for column in sorted(free) if options.index is None and layout.names else ():
        is_declared = column in layout.row_names
        if is_declared and layout.key(column) in ("id", "label"):
            continue
        is_index = is_declared or INDEX_NAME.fullmatch(layout.key(column) or "")
        if not is_index or len(free) + len(chosen + parts) == 1:
            break
        indexes.append(column)
        free.remove(column)
    for_id = "give --id for one, and --ignore for the rest"
    if options.id is None and all(
        WHOLE.fullmatch(cell)
        for k in named("id")
        for cell in layout.cells(k)[:-1] or layout.cells(k)
    ):
        id = take(named("id"), "the id", for_id)
    if options.label is None:
        has_others = len(free) + len(chosen + parts + categories) > 1
        ends = [k for k in named(*LABEL_NAMES) if k in (min(free), max(free)) and has_others]
        ends = [k for k in ends if not named("x") and not layout.has_lists(k)]
        label = take(
            named("label", "labels") or ends or ([] if encodes_all else texts()),
            "the label",
            "give --label for one, and --ignore or --one-hot for the rest; "
            "--one-hot all gives every category a dimension",
        )
        if label is None and indexes and (options.transpose or not layout.is_numeric(indexes[-1])):
            label = indexes.pop()
    if not indexes and options.index is None and (label is not None or encodes_all):
        names = take([k for k in named("id") if not layout.is_numeric(k)], "the id", for_id)
        if label is None and options.label is None:
            label = names
        elif names is not None:
            indexes.append(names)
    if encodes_all:
        categories = sorted(categories + texts())
        free.difference_update(categories)

    if options.vector and not sparse:
        lists = [k for k in chosen if not layout.is_numeric(k)]
        numbers = [k for k in chosen if layout.is_numeric(k)]
        return Roles(label, id, indexes, numbers, lists, categories, None, [])
    lists = [k for k in sorted(layout.non_numeric & free) if layout.has_lists(k)]
    has_lists = bool(lists or sparse)
    remarks = [k for k in texts() if has_lists or layout.is_text(k) and label is not None]
    numbers = sorted(free.difference(lists, remarks))
    if sparse and options.vector:
        numbers, lists = [], []
    rivals = [*parts[:1], *lists, *numbers[:1], *(categories if sparse else [])]
    if has_lists and len(rivals) > 1:
        raise error(
            f"{layout.describe(rivals[0])} holds lists, and {layout.describe(rivals[1])} could "
            "belong in the vector too: give --vector for each column that does, or --ignore"
        )
    return Roles(label, id, indexes, numbers, lists, categories, sparse, remarks)
