"""A list of numbers in one cell, as JSON, Python, NumPy and PostgreSQL print it."""

import re

from rlevec.files.numbers import PLAIN, BadCell, Numbers, is_number
from rlevec.files.source import shown

# `array([1, 2], dtype=float32)`, `tensor([1, 2])` and R's `c(1, 2)`.
CALL = re.compile(r"(?s)(?:np\.)?(?:array|tensor)\((\[.*\])[^\]]*\)|c(\(.*\))")
NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
BRACKETS = ("[]", "{}", "()")
START = re.compile(r"[\s\[]*(?:\"?[-+]?\.?[0-9]|np\.|nan|null|none|true|false)", re.IGNORECASE)
WORD = re.compile(r"[a-zA-Z]{2}")
NAMED_VALUES = re.compile(r"np\.\w+|nan|null|none|true|false|inf(inity)?", re.IGNORECASE)
# A list among the fields of a line.
IN_LINE = re.compile(
    r"(?:array|tensor)\(\[[^\]]*\][^)\n]*\)"
    r"|\[+(?:np\.[^\]\n]*|[-+.\d\s,;eE]*)(?:\]+|\Z)"
    r"|\{[-+.\d\s,;eE]*\}"
    r"|\([-+.\deE]+, [-+.\d ,eE]*\)"
)
SIMPLE = re.compile(r"[-+.0-9eE,\s]*")


def inside(cell: str) -> str | None:
    """What the cell's brackets hold, if it has any."""
    cell = cell.strip()
    if call := CALL.fullmatch(cell):
        cell = call[1] or call[2]
    if cell[:1] + cell[-1:] not in BRACKETS:
        return None
    # A matrix of one row.
    is_nested = cell.startswith("[[") and cell.endswith("]]") and cell.count("[") == 2
    return cell[2:-2] if is_nested else cell[1:-1]


def is_list(cell: str) -> bool:
    """Without brackets it takes fractions, since `1,2,3` is as likely a set of labels."""
    if (items := inside(cell)) is not None:
        is_numeric = START.match(items) and not WORD.search(NAMED_VALUES.sub("", items))
        return bool(is_numeric) and not is_number(cell)
    words = re.split(r"[\s,;|]+", cell.strip(), maxsplit=20)[:20] if "." in cell else []
    return len(words) > 1 and all(map(PLAIN.fullmatch, words)) and not is_number(cell)


def is_value(cell: str) -> bool:
    """Whether it is a number or a list of them."""
    return is_number(cell) or is_list(cell)


def has_values(row: list[str]) -> bool:
    """A very wide row is judged by its ends."""
    return any(map(is_value, row[:200] + row[200:][-200:]))


def list_items(cell: str, numbers: Numbers, is_careful: bool) -> list[str]:
    """Plain numbers. Unless `is_careful`, those that have only a number's characters go unchecked."""
    if not cell.strip():
        raise BadCell("is no list")
    text = inside(cell)
    text = cell if text is None else text
    if not text.strip():
        return []
    has_decimal_commas = "," in text and (";" in text or "|" in text)
    if "." not in text and re.search(r"\d,\d", text) and re.search(r"\d,?\s+[-+\d]", text):
        if numbers.decimal is None and not has_decimal_commas:
            raise BadCell("could have decimal commas: give --decimal . or --decimal ,")
        has_decimal_commas |= numbers.decimal == ","
    if has_decimal_commas:
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    if not is_careful and SIMPLE.fullmatch(text):
        return text.split("," if "," in text else None)
    if "..." in text:
        raise BadCell("was cut short by NumPy's printing: save array.tolist(), or use Parquet")
    text = NUMPY_SCALAR.sub(r"\1", text)
    reader = Numbers(".", ",", numbers.fill)
    items = []
    for item in text.split(next((mark for mark in ";|," if mark in text), None)):
        try:
            items.append(reader.read_plain(item.strip().strip("\"'")))
        except BadCell as problem:
            raise BadCell(f"has the item {shown(item.strip())}, which {problem}") from None
    return items
