"""The same rows in pgvector's types."""

from collections.abc import Iterator

import numpy as np

from benches.bench import Bench
from harness.data import Matrix, dense_row, literal, sparse_literal


def literals(x: Matrix, count: int, kind: str = "rlevec") -> list[str]:
    """Up to `count` rows, evenly spread, in the shortest text form that `kind` reads."""
    rows = [
        dense_row(x, int(i)) for i in np.unique(np.linspace(0, x.shape[0] - 1, count, dtype=int))
    ]
    forms = {"rlevec": [literal, sparse_literal], "sparsevec": [sparse_literal]}.get(
        kind, [literal]
    )
    return [min((form(row) for form in forms), key=len) for row in rows]


def copy_as(bench: Bench, source: str, table: str, kind: str, dims: int, storage: str = "") -> None:
    """Copies `source (id, v)` to a table whose `v` has type `kind`."""
    typed = kind if kind == "real[]" else f"{kind}({dims})"
    bench.run(f"DROP TABLE IF EXISTS {table}", f"CREATE TABLE {table} (id bigint, v {typed})")
    if storage:
        bench.run(f"ALTER TABLE {table} ALTER v SET STORAGE {storage}")
    bench.run(f"INSERT INTO {table} SELECT id, v::real[] FROM {source}", f"VACUUM ANALYZE {table}")


def storages(x: Matrix, kind: str) -> Iterator[str]:
    """The storage modes that can hold these rows."""
    widest = int((x != 0).sum(axis=1).max())
    size = {"vector": 4 * x.shape[1], "halfvec": 2 * x.shape[1], "sparsevec": 8 * widest}[kind]
    yield from ["external", "main"] + (["plain"] if size < 8000 else [])
