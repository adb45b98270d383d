"""Every text form that the server takes, for text that must be read without it: in a web form or a binary COPY.

The grammar is that of `src/vector/text/parse.rs`. `forms.read_text` is faster on what the server prints.
"""

import re

import numpy as np

from rlevec.forms import Array, Runs, in_a_space

MAX_DIMS = 1_000_000_000
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
WHOLE = re.compile(r"\+?0*([0-9]{1,10})")
SPARSEVEC = re.compile(r"\{([^}]*)\} ?/(.*)")
SVEC = re.compile(r"\{([^}]*)\}:\{([^}]*)\}")
BRACKETED = re.compile(r"\[(.*)\]|\{(.*)\}")
QUOTED = re.compile(r'"([^"*]*)"')
# Text that has a likelier meaning than the one it would be given.
BITS = re.compile(r"0[01]+|[01]{4,}")
DECIMAL_COMMAS = re.compile(r" ?-?[0-9]+ ?,[0-9]+(?: ?, -?[0-9]+ ?,[0-9]+)+ ?")


def items(listed: str) -> list[str]:
    """They are separated all by commas or all by blanks."""
    return [item.strip() for item in listed.split(",")] if "," in listed else listed.split()


def count(token: str) -> int:
    """A run's length, a position or a number of dimensions."""
    digits = WHOLE.fullmatch(token)
    if not digits or not 1 <= int(digits[1]) <= MAX_DIMS:
        raise ValueError(f"{token[:40]!r} is not a whole number from 1 to {MAX_DIMS}")
    return int(digits[1])


def numbers(tokens: list[str]) -> Array:
    for token in tokens:
        if not NUMBER.fullmatch(token):
            raise ValueError(f"{token[:40]!r} is not a number")
    with np.errstate(over="ignore"):
        rounded = np.array(tokens, np.float32)
    if not np.isfinite(rounded).all():
        raise ValueError("a number is out of range for float4")
    return rounded


def runs(lengths: list[str], values: list[str]) -> Runs:
    if len(lengths) != len(values):
        raise ValueError("the counts and the values differ in number")
    read = Runs(np.array([count(length) for length in lengths], np.int64), numbers(values))
    if not 1 <= read.lengths.sum() <= MAX_DIMS:
        raise ValueError(f"an rlevec has 1 to {MAX_DIMS} dimensions")
    return read


def sparsevec(pairs: list[str], dims: int) -> Runs:
    parts = [pair.partition(":") for pair in pairs]
    positions = np.array([count(part[0]) for part in parts], np.int64)
    order = np.argsort(positions)
    gaps = np.diff(positions[order], prepend=0, append=dims + 1) - 1
    if (gaps < 0).any():
        raise ValueError(f"an index is repeated, or outside 1 to {dims}")
    lengths = np.ones(2 * len(pairs) + 1, np.int64)
    lengths[::2] = gaps
    values = np.zeros(len(lengths), np.float32)
    values[1::2] = numbers([part[2] for part in parts])[order]
    return Runs(lengths[lengths > 0], values[lengths > 0])


def parse(text: str) -> Runs:
    """Raises a `ValueError` that names the cause."""
    if "@" in text:
        raise in_a_space()
    # COPY prints a reordered value in its original order, and then names its space.
    text = re.sub(r"(?<=\])~[0-9a-f]{16}(?:=[0-9a-f]+)?$", "", text)
    text = re.sub(" ?([*:]) ?", r"\1", " ".join(text.replace("\ufeff", " ").split()))
    if BITS.fullmatch(text):
        raise ValueError(f"{text[:40]!r} could be bits or one number")
    if parts := SPARSEVEC.fullmatch(text):
        return sparsevec(items(parts[1]), count(parts[2].strip()))
    if parts := SVEC.fullmatch(text):
        return runs(items(parts[1]), items(parts[2]))
    inside = text[1:-1] if BRACKETED.fullmatch(text) else text
    if DECIMAL_COMMAS.fullmatch(inside):
        raise ValueError("write decimals with a point, not a comma")
    listed = items(inside)
    if text.startswith("{"):
        listed = [item[1:-1] if QUOTED.fullmatch(item) else item for item in listed]
    split = [item.split("*", 1) if "*" in item else ("1", item) for item in listed]
    return runs([length for length, _ in split], [value for _, value in split])
