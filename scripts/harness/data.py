"""Matrices in and out of tables."""

import gzip
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from harness.server import Connection
from rlevec_psycopg import encode_dense, encode_sparse

Array = NDArray[Any]
Matrix = Any  # a NumPy array or a SciPy CSR matrix


def fashion_mnist(part: str) -> tuple[Array, Array]:
    """The images and labels of `train` or `t10k`."""
    folder = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))

    def read(name: str, header: int) -> Array:
        raw = gzip.decompress((folder / f"{part}-{name}-ubyte.gz").read_bytes())
        return np.frombuffer(raw, np.uint8, offset=header)

    return read("images-idx3", 16).reshape(-1, 784), read("labels-idx1", 8)


def dense_row(matrix: Matrix, index: int) -> Array:
    row = matrix[[index]].toarray()[0] if sparse.issparse(matrix) else matrix[index]
    return np.asarray(row, np.float32)


def binary_rows(matrix: Matrix) -> Iterator[bytes]:
    """Each row in rlevec's binary form."""
    if not sparse.issparse(matrix):
        yield from map(encode_dense, matrix)
        return
    matrix.sort_indices()
    for start, end in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        yield encode_sparse(matrix.indices[start:end], matrix.data[start:end], matrix.shape[1])


def load(db: Connection, table: str, matrix: Matrix, labels: Iterable[Any] | None = None) -> None:
    """Creates `table (id, v)`, with a text `label` if there are labels. Ids count from 0."""
    label = "" if labels is None else "label text, "
    db.execute(f"CREATE TABLE {table} (id bigint, {label}v rlevec({matrix.shape[1]}))")
    columns: list[Iterable[Any]] = [range(matrix.shape[0]), binary_rows(matrix)]
    types = ["int8", "bytea"]
    if labels is not None:
        columns.insert(1, map(str, labels))
        types.insert(1, "text")
    with db.cursor().copy(f"COPY {table} FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(types)
        for row in zip(*columns, strict=True):
            copy.write_row(row)
    db.execute(f"VACUUM ANALYZE {table}")


def literal(row: Iterable[Any]) -> str:
    """The text form of a dense row, exact in float4."""
    return "[" + ",".join(f"{float(np.float32(x)):.9g}" for x in row) + "]"


def sparse_literal(row: Array) -> str:
    pairs = ",".join(f"{k + 1}:{float(row[k]):.9g}" for k in np.flatnonzero(row))
    return f"{{{pairs}}}/{len(row)}"
