"""svmlight: a first pass finds the dimensions and the conventions, and then the server parses the lines."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from rlevec.files.numbers import is_number
from rlevec.files.opening import File
from rlevec.files.source import (
    MAX_DIMS,
    FileError,
    Lines,
    Options,
    Report,
    at_line,
    checked_dims,
    shown,
)
from rlevec.forms import Array

# Pieces of this size stay in the processor's cache.
PIECE, PADDING = 60_000, 10
COMMENT, QUERY = re.compile(r"#.*"), re.compile(r"qid:\S*")
FIRST_PAIR = re.compile(r"(^|\s)\d+ ?: ?[-+.\d]")
SPACED_COLON = re.compile(r"[ \t]*:[ \t]*")
# What `rlevec export` writes.
DIMENSIONS, IDS, ID_MARK = "# dimensions: ", "# each line ends in its id", "id="
WEIGHTS = "# labels have weights"
UNLABELLED = "unlabelled"
# Several labels with blanks after their commas, as in `1, 2 3:1`.
SPACED_LABELS = re.compile(r"(?m)^[-+]?\d+(?:[ \t]*,[ \t]*[-+]?\d+(?![^\s,]))+")
# What is left of a pair whose colon was lost or mistyped.
DAMAGED_PAIR = re.compile(r"[-+]?\d[-+.,;:=|_/\deE]*")
DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}")


@dataclass
class Survey:
    # Exact only if it is 0.
    lowest: int = MAX_DIMS
    highest: int = -1
    # The lines that start with a pair, the first of them, and whether each could be a line's first feature.
    paired: int = 0
    first_paired: tuple[int, str] = (0, "")
    could_be_features: bool = True
    has_plain_labels: bool = False
    leading: tuple[int, int] = (MAX_DIMS, -1)

    def note(self, lowest: int, highest: int) -> None:
        self.lowest, self.highest = min(self.lowest, lowest), max(self.highest, highest)

    def add_quickly(self, padded: Array) -> bool:
        """False unless each colon follows a blank and up to nine digits, with no leading zero.
        The first PADDING bytes are only what comes before the text."""
        digits = padded - np.uint8(ord("0"))
        is_digit, is_zero, is_blank = (
            digits < 10,
            digits == 0,
            (padded == ord(" ")) | (padded == ord("\t")),
        )

        def before(flags: Array, distance: int) -> Array:
            return flags[PADDING - distance : len(flags) - distance]

        # The colons whose index has at least `length` digits.
        colons = padded[PADDING:] == ord(":")
        if (colons > before(is_digit, 1)).any():
            return False
        for length in range(1, PADDING):
            longer = colons & before(is_digit, length + 1)
            ended = colons ^ longer
            if (ended > before(is_blank, length + 1)).any():
                return False
            if (ended & before(is_zero, length)).any():
                if length > 1:
                    return False
                self.lowest = 0
            if not longer.any():
                places = np.flatnonzero(colons)
                numbers = sum(
                    before(digits, k + 1)[places].astype(np.int64) * 10**k for k in range(length)
                )
                self.note(MAX_DIMS, int(np.max(numbers, initial=-1)))
                return True
            colons = longer
        return False

    def add_line(self, number: int, line: str) -> None:
        words = SPACED_COLON.sub(":", line).split()
        starts_with_pair = bool(words) and ":" in words[0] and not line[0].isspace()
        heads = [
            word.partition(":")[0].removeprefix("+")
            for word in words[starts_with_pair:]
            if ":" in word
        ]
        indices = [int(head[:12]) for head in heads if head.isascii() and head.isdigit()]
        if max(indices, default=0) > MAX_DIMS:
            raise at_line(number, f"an index is past the limit of {MAX_DIMS} dimensions")
        self.note(min(indices, default=MAX_DIMS), max(indices, default=-1))
        self.has_plain_labels |= bool(words) and ":" not in words[0]
        if starts_with_pair:
            head = words[0].partition(":")[0]
            index = int(head[:12]) if head.isascii() and head.isdigit() else None
            self.first_paired = self.first_paired if self.paired else (number, words[0])
            self.paired += 1
            self.could_be_features &= index is not None and index < min(indices, default=MAX_DIMS)
            if index is not None:
                self.leading = min(self.leading[0], index), max(self.leading[1], index)

    def add(self, number: int, block: str) -> None:
        block = COMMENT.sub("", block) if "#" in block else block
        block = QUERY.sub("", block) if "q" in block else block
        text = np.frombuffer(b"\n" * PADDING + block.encode(), np.uint8)
        if all(
            self.add_quickly(text[at : at + PADDING + PIECE])
            for at in range(0, len(text) - PADDING, PIECE)
        ):
            self.has_plain_labels |= re.search(r"(?m)^\S", block) is not None
        else:
            for offset, line in enumerate(block.split("\n")):
                self.add_line(number + offset, line)


def has_weights(survey: Survey, asked: bool | None, report: Report) -> bool:
    if not survey.paired or asked is not None:
        return bool(asked)
    number, word = survey.first_paired
    if survey.could_be_features and not survey.has_plain_labels:
        if survey.paired > 2:
            raise at_line(
                number,
                f"{shown(word)} could be a label with a weight, or a feature: give --weights or --no-weights",
            )
        report.warn(
            f"line {number}: {shown(word)} is read as a label with a weight; --no-weights makes it a feature"
        )
    return True


def joined_labels(text: str) -> str:
    if not any(
        "," in text and blank in text and (f",{blank}" in text or f"{blank}," in text)
        for blank in " \t"
    ):
        return text
    return SPACED_LABELS.sub(lambda labels: "".join(labels[0].split()), text)


def is_count_of_rows(file: File, number: int, words: list[str]) -> bool:
    """Sets for extreme classification start with their rows, features and labels."""
    if len(words) > 3 or not all(word.isascii() and word.isdigit() for word in words):
        return False
    return int(words[0]) == sum(1 for line in file.lines(number) if line.strip())


def title_lines(file: File, report: Report) -> int:
    """Lines of several words and no pair, before the first that has one."""
    lines = [QUERY.sub("", joined_labels(line.split("#")[0])) for line in file.sample()]
    before = list(itertools.takewhile(lambda line: not FIRST_PAIR.search(line), lines))
    skip = 0
    for number, line in enumerate(before if len(before) < len(lines) else [], 1):
        if len(words := line.split()) < 2:
            continue
        damaged = [word for word in words[1:] if DAMAGED_PAIR.fullmatch(DATE.sub("", word))]
        is_row = 2 * len(damaged) >= len(words[1:]) and (
            is_number(words[0].split(",")[0]) or not all(map(is_number, damaged))
        )
        if is_row and not is_count_of_rows(file, number, words):
            raise at_line(
                number,
                f"{shown(damaged[0])} is no index:value pair: mend the line, "
                f"or give --skip {number} if it is a title",
            )
        if any(line.strip() for line in before[skip : number - 1]) or re.search(r"\d", line):
            report.warn(f"lines up to {number} are taken for titles, and left out: check --skip")
        skip = number
    return skip


def read(file: File, options: Options, report: Report) -> Lines:
    skip = title_lines(file, report) if options.skip is None else options.skip
    if skip:
        report.decided("title lines", skip)
    comments = [line for line in file.sample(0, 50) if line.startswith("#")]
    survey = Survey()
    for number, block in file.blocks(skip):
        report.progress(f"finding the dimensions, line {number:,}")
        survey.add(number, block)
    weighted = has_weights(survey, True if WEIGHTS in comments else options.weights, report)
    if not weighted:
        survey.note(*survey.leading)

    declared = re.findall(
        r"(?<!not )(?<!non-)\b(zero|0|one|1)[- ](?:based|indexed)", " ".join(comments).lower()
    )
    zero_based = declared[0] in ("zero", "0") if declared else survey.lowest == 0
    zero_based = zero_based if options.zero_based is None else options.zero_based
    report.decided("first index", "0" if zero_based else "1")
    stated = [
        line.removeprefix(DIMENSIONS).strip() for line in comments if line.startswith(DIMENSIONS)
    ]
    needed = max(
        [survey.highest + zero_based, *(int(n) for n in stated if re.fullmatch(r"[0-9]{1,12}", n))]
    )
    if survey.highest < 0 and needed < 1 and options.dims is None:
        raise FileError("no line has an index:value pair: check the --format, or give --dims")
    dims = checked_dims(needed, options.dims, report)
    if (
        options.dims
        and not (declared or options.zero_based is not None or zero_based)
        and survey.highest < dims
    ):
        report.warn(
            f"neither index 0 nor {dims} occurs, so indices are taken to count from 1: check --zero-based"
        )
    if weighted:
        report.decided("weights", "after the labels, into the column weight")
    return Lines(
        dims,
        ((number, joined_labels(block)) for number, block in file.blocks(skip)),
        f"SELECT * FROM rlevec_read_libsvm(%(block)b, {dims}, {zero_based}, {weighted})",
        id=f"replace(substring(comment FROM '^{ID_MARK}(.*)'), '{UNLABELLED}', '')::bigint"
        if IDS in comments
        else None,
        label=f"CASE WHEN strpos(comment, '{UNLABELLED}') = 0 THEN label END"
        if IDS in comments
        else "label",
        weight="weight" if weighted else None,
    )
