"""Lets psycopg 3 send NumPy arrays and SciPy sparse rows as `rlevec` values.

Copy this file into your project, and call `register(connection)`. Lists need no adapter.
"""

import struct
from typing import Any

import numpy as np
import psycopg
from psycopg.adapt import AdaptersMap, Dumper
from psycopg.pq import Format
from psycopg.types import TypeInfo

try:
    from scipy import sparse

    SPARSE_TYPES = [sparse.csr_matrix, sparse.csr_array, sparse.coo_array]
except ImportError:
    SPARSE_TYPES = []

VERSION, DENSE, SPARSE_WITH_4_BYTE_STEPS, FLOAT4 = 1, 0, 10, 32


def encode_dense(values: Any) -> bytes:
    header = struct.pack("<4B2I", VERSION, DENSE, FLOAT4, 0, len(values), len(values))
    return header + np.asarray(values, "<f4").tobytes()


def encode_sparse(positions: Any, values: Any, dims: int) -> bytes:
    """`positions` count from 0 and rise."""
    header = struct.pack("<4B2I", VERSION, SPARSE_WITH_4_BYTE_STEPS, FLOAT4, 0, dims, len(values))
    gaps = np.diff(positions, prepend=-1) - 1
    return header + np.asarray(gaps, "<u4").tobytes() + np.asarray(values, "<f4").tobytes()


def check_shape(row: Any) -> None:
    if row.shape[:-1] not in ((), (1,)) or row.ndim == 0:
        raise ValueError(f"an rlevec is one row, not an array of shape {row.shape}")


def encode(row: Any) -> bytes:
    """The binary form of a one-dimensional array, or of a matrix with one row."""
    check_shape(row)
    if isinstance(row, np.ndarray):
        return encode_dense(np.asarray(row).ravel())
    cells = row.reshape(1, -1).tocsr(copy=True)
    cells.sum_duplicates()
    return encode_sparse(cells.indices, cells.data, row.shape[-1])


class UntypedDumper(Dumper):
    """Sends an array as text with no type, which the server reads as rlevec or as pgvector's type."""

    def dump(self, obj: Any) -> bytes:
        check_shape(obj)
        return str(np.asarray(obj, np.float32).ravel().tolist()).encode()


def register(connection: psycopg.Connection[Any]) -> None:
    info = TypeInfo.fetch(connection, "rlevec")
    if info is None:
        raise psycopg.ProgrammingError("type rlevec is not on the search_path of this database")
    info.register(connection)
    type_oid = info.oid

    class RlevecDumper(Dumper):
        format = Format.BINARY
        oid = type_oid

        def dump(self, obj: Any) -> bytes:
            return encode(obj)

    adapters: Any = connection.adapters

    def register_dumper(kind: type | str | None, dumper: type[Dumper]) -> None:
        AdaptersMap.register_dumper(adapters, kind, dumper)
        theirs = adapters.types.get("vector")
        if (
            kind in (np.ndarray, "numpy.ndarray")
            and theirs
            and dumper.oid in (type_oid, theirs.oid)
        ):
            AdaptersMap.register_dumper(adapters, np.ndarray, UntypedDumper)

    # psycopg keeps one dumper for a class, and pgvector's register_vector may be called after this.
    adapters.register_dumper = register_dumper
    for kind in [np.ndarray, *SPARSE_TYPES]:
        register_dumper(kind, RlevecDumper)
