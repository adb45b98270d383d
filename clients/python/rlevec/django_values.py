"""Arrays that survive Django's test for an empty value, `value in (None, "", [], (), {})`.

An ordinary array is compared with each of those element by element, and the result has no truth value. The
admin makes that test itself, with no hook for a field, so the values must answer it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from rlevec.values import to_short_text


def is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, str | list | tuple | dict) and not value)


class OnlyNone(list[Any]):
    """A field's `empty_values`, which also meet the ordinary arrays that users assign."""

    def __contains__(self, value: object) -> bool:
        return value is None


class DenseVector(np.ndarray):
    def __eq__(self, other: object) -> Any:
        return False if is_empty(other) else super().__eq__(other)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Arithmetic gives ordinary arrays and numbers."""
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class SparseVector(sparse.csr_array):  # type: ignore[misc]
    def __eq__(self, other: object) -> Any:
        return False if is_empty(other) else super().__eq__(other)

    def __str__(self) -> str:
        """What the admin shows."""
        return to_short_text(self) if self.shape[:-1] == (1,) else str(sparse.csr_array(self))


def comparable(vector: Any) -> Any:
    if vector is None:
        return None
    return vector.view(DenseVector) if isinstance(vector, np.ndarray) else SparseVector(vector)
