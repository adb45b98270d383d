"""Whether a first line of numbers is a header: pandas' 0, 1, 2, years, or wavelengths."""

import enum
from collections.abc import Sequence

from rlevec.files.numbers import rough_value

YEARS = range(1800, 2101)
# A very wide table is judged by this many of its first columns.
MOST_COLUMNS = 300


class Doubt(enum.IntEnum):
    """How much a first line of numbers looks like a header."""

    NONE = 0
    # A row is the likelier reading.
    SLIGHT = 1
    SERIOUS = 2


def is_monotonic(values: list[float]) -> bool:
    return values in (sorted(set(values)), sorted(set(values), reverse=True))


def counts_from(start: int, values: Sequence[float | None]) -> bool:
    return list(values) == list(range(start, start + len(values)))


def are_whole(values: list[float]) -> bool:
    return all(value.is_integer() for value in values)


def are_years(values: list[float]) -> bool:
    return all(value in YEARS for value in values) and is_monotonic(values)


class FirstLine:
    """The numbers of a table's first line, and of the rows below it."""

    def __init__(self, first: list[str], rows: list[list[str]], columns: list[int]) -> None:
        def values(row: list[str]) -> list[float]:
            found = (rough_value(row[k]) for k in columns if k < len(row))
            return [value for value in found if value is not None]

        self.first = first
        self.own = values(first)
        self.others = list(filter(None, map(values, rows[:20])))
        largest = max((abs(value) for row in self.others for value in row), default=0)
        self.is_far = min(map(abs, self.own), default=0) > 5 * largest
        self.is_bits = all(value in (0, 1) for row in self.others for value in row)
        has_fractions = [not are_whole(row) for row in self.others]
        # 1.0 is how a value is written, and 1 how a name is.
        is_bare = all(first[k].strip().isdigit() for k in columns if first[k])
        self.is_above_fractions = is_bare and any(has_fractions)
        self.is_only_whole_row = is_bare and all(has_fractions)
        self.is_numbered = is_bare and counts_from(0, self.own)
        self.is_all_numbered = first[:MOST_COLUMNS] == list(
            map(str, range(min(len(first), MOST_COLUMNS)))
        )

    def doubt(self) -> Doubt:
        if not self.own or not self.others:
            return Doubt.NONE
        return max(self.as_numbering(), self.as_years(), self.as_scale())

    def as_numbering(self) -> Doubt:
        own, others = self.own, self.others
        if self.is_all_numbered or self.is_numbered and len(own) > 1:
            is_usual = own in others or self.is_bits and len(own) < 3
            is_apart = self.is_above_fractions or self.is_all_numbered and len(self.first) > 1
            if is_apart and not is_usual or len(own) > 2 and not any(map(is_monotonic, others)):
                return Doubt.SERIOUS
            return Doubt.SLIGHT
        if counts_from(1, own) and len(own) > 1 and len(others) > 1 and self.is_only_whole_row:
            return Doubt.SERIOUS if len(own) > 2 else Doubt.SLIGHT
        return Doubt.NONE

    def as_years(self) -> Doubt:
        if not are_years(self.own) or any(map(are_years, self.others)):
            return Doubt.NONE
        if len(self.own) > 1 or self.is_far or self.is_only_whole_row:
            return Doubt.SERIOUS
        return Doubt.SLIGHT

    def as_scale(self) -> Doubt:
        own, others = self.own, self.others
        if len(own) < 2 or len(set(own)) < len(own):
            return Doubt.NONE
        is_rising = is_monotonic(own)
        is_alone = is_rising and not any(map(is_monotonic, others))
        if is_alone and len(own) > 2 and (len(own) >= 7 or self.is_far):
            return Doubt.SERIOUS
        is_odd = len(own) >= 7 and are_whole(own) and not any(map(are_whole, others))
        if len(own) > 2 and len(others) > 2 and (self.is_far or is_odd):
            return Doubt.SERIOUS
        if is_rising and self.is_far:
            return Doubt.SERIOUS if self.is_only_whole_row and len(others) > 1 else Doubt.SLIGHT
        return Doubt.NONE
