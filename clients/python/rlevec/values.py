"""Lists, NumPy arrays and SciPy rows, to and from rlevec values."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
import scipy  # It imports scipy.sparse on first use, which most loads never come to.

from rlevec import forms
from rlevec.forms import Array, Runs, dense_header, read_text, sparse_header
from rlevec.parsing import parse

Returns = Literal["numpy", "scipy"]
MAX_DENSE = 100_000_000


def sparse_types() -> list[type]:
    layouts = ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    return [
        getattr(scipy.sparse, f"{layout}_{kind}")
        for layout in layouts
        for kind in ("array", "matrix")
    ]


def as_float4(values: Any) -> Array:
    given = np.asarray(values)
    if given.dtype.kind not in "biufO" or np.ma.is_masked(values):
        raise ValueError(f"an rlevec holds real numbers, none of them missing, not {given.dtype}")
    with np.errstate(over="ignore"):
        rounded = given.astype("<f4")
    if not np.isfinite(rounded).all():
        raise ValueError("an rlevec cannot hold None, NaN, infinity, or numbers beyond float4")
    return rounded


def cells(row: Any) -> tuple[Array | None, Array, int]:
    """The rising positions, which a dense row has none of, the values and the dimensions."""
    row = row if scipy.sparse.issparse(row) else as_float4(row)
    if row.shape[:-1] not in ((), (1,)) or row.ndim == 0:
        raise ValueError(f"an rlevec is one row, not an array of shape {row.shape}")
    if isinstance(row, np.ndarray):
        return None, row.ravel(), row.size
    listed = row.tocoo().reshape(1, -1).tocsr(copy=True)
    listed.sum_duplicates()
    return listed.indices, as_float4(listed.data), row.shape[-1]


def to_text(row: Any) -> str:
    """The text form of a list, an array or a sparse row. Text stays as it is."""
    return printed(row, "{:.9g}".format)


def to_short_text(row: Any) -> str:
    """As `to_text`, but slower, with the fewest digits that read back: 0.1, not 0.100000001."""
    return printed(row, lambda value: str(np.float32(value)).removesuffix(".0"))


def printed(row: Any, number: Callable[[float], str]) -> str:
    if isinstance(row, str):
        return row
    positions, values, dims = cells(row)
    elements = map(number, values.tolist())
    if positions is None:
        return "[" + ",".join(elements) + "]"
    return "{" + ",".join(map("{}:{}".format, (positions + 1).tolist(), elements)) + f"}}/{dims}"


def dimensions(row: Any) -> int:
    """Of a vector in any form, text too. Raises a `ValueError` for what is not a vector."""
    dims = int(parse(row).lengths.sum()) if isinstance(row, str) else cells(row)[2]
    if dims == 0:
        raise ValueError("an rlevec has at least one dimension")
    return dims


def runs_to_binary(runs: Runs) -> bytes:
    layout = forms.RUNS | forms.FOUR_BYTE_STEPS
    sizes = runs.lengths.sum(), len(runs.lengths)
    header = forms.HEADER.pack(forms.VERSION, layout, forms.FLOAT_CODING, 0, *sizes)
    return header + (runs.lengths - 1).astype("<u4").tobytes() + runs.values.astype("<f4").tobytes()


def to_binary(row: Any) -> bytes:
    if isinstance(row, str):
        return runs_to_binary(parse(row))
    positions, values, dims = cells(row)
    if positions is None:
        return dense_header(dims) + values.tobytes()
    gaps = (np.diff(positions, prepend=-1) - 1).astype("<u4")
    return sparse_header(dims, len(values)) + gaps.tobytes() + values.tobytes()


def as_numpy(runs: Runs) -> Array:
    if runs.lengths.sum() > MAX_DENSE:
        raise ValueError(f"an rlevec of over {MAX_DENSE} dimensions needs returns='scipy'")
    return np.repeat(runs.values, runs.lengths)


def nonzeros(runs: Runs) -> tuple[Array, Array, int]:
    kept, ends = runs.values != 0, np.cumsum(runs.lengths)
    lengths = runs.lengths[kept]
    if lengths.sum() > MAX_DENSE:
        raise ValueError(f"an rlevec of over {MAX_DENSE} non-zeros can only be read as text")
    positions = np.repeat(ends[kept] - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
    return positions.astype(np.int32), np.repeat(runs.values[kept], lengths), int(ends[-1])


def as_scipy(runs: Runs) -> Any:
    positions, values, dims = nonzeros(runs)
    return scipy.sparse.csr_array(
        (values, positions, np.array([0, len(values)], np.int32)), (1, dims)
    )


def converter(returns: Returns) -> Callable[[Runs], Any]:
    if returns not in ("numpy", "scipy"):
        raise ValueError(f"returns must be 'numpy' or 'scipy', not {returns!r}")
    return as_numpy if returns == "numpy" else as_scipy


def from_text(text: str, returns: Returns = "numpy") -> Any:
    """A value as the server prints it, as a float32 array or as a CSR array of one row."""
    return converter(returns)(read_text(text))


def convert(row: Any, returns: Returns) -> Any:
    """A list, an array or a sparse row, in the form that results have."""
    if returns == "scipy":
        return scipy.sparse.csr_array(to_csr([[*row] if isinstance(row, tuple) else row]))
    return as_float4(row.toarray() if scipy.sparse.issparse(row) else row).ravel()


def read(given: Any, returns: Returns) -> Any:
    """A query's result, which is text unless the driver has been registered."""
    if given is None:
        return None
    return from_text(given, returns) if isinstance(given, str) else convert(given, returns)


def are_equal(a: Any, b: Any) -> bool:
    is_plain = [isinstance(x, list | np.ndarray) or scipy.sparse.issparse(x) for x in (a, b)]
    if not all(is_plain):
        return not any(is_plain) and bool(a == b)
    a, b = to_csr([a]), to_csr([b])
    return bool(a.shape == b.shape and (a != b).nnz == 0)


def to_csr(rows: Iterable[Any], column: int | str | None = None) -> Any:
    """One float32 CSR matrix from vectors in any form, or from a query's rows: their first `column` by default."""
    positions, values, widths = [np.zeros(0, np.int32)], [np.zeros(0, np.float32)], set()
    for number, row in enumerate(rows):
        is_vector = (
            row is None or isinstance(row, str | list | np.ndarray) or scipy.sparse.issparse(row)
        )
        vector = row if is_vector and column is None else row[column or 0]
        if vector is None:
            raise ValueError(f"row {number} is NULL")
        at, own, dims = nonzeros(read_text(vector)) if isinstance(vector, str) else cells(vector)
        positions.append(np.flatnonzero(own).astype(np.int32) if at is None else at)
        values.append(own[positions[-1]] if at is None else own)
        widths.add(dims)
    if len(widths) > 1:
        raise ValueError(f"the rows have different dimensions: {min(widths)} and {max(widths)}")
    ends, shape = np.cumsum([len(own) for own in values]), (len(values) - 1, max(widths, default=0))
    return scipy.sparse.csr_matrix((np.concatenate(values), np.concatenate(positions), ends), shape)
