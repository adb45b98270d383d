"""Sequential scans and table sizes"""

from collections.abc import Iterator
from typing import cast

import numpy as np

from benches import plots
from benches.bench import SCAN_ROUNDS, Bench, at_least, at_most, nearest
from benches.peers import copy_as, literals, storages
from benches.sets import FASHION
from harness.data import Matrix, load
from harness.server import value

SPEED = {"KOS": 4.0, "NIPS": 4.0, "HIV": 3.0, FASHION: 1.5, "Madelon": 1.0, "Arcene": 1.0}
SIZE = {"KOS": 0.7, "HIV": 0.7, FASHION: 0.7}

Row = list[object]


def against_pgvector(bench: Bench, name: str, x: Matrix) -> tuple[Row, Row]:
    """Table `ours` holds `x`. Returns its row of scan times and its row of sizes."""
    dims, trials = x.shape[1], []
    sizes: dict[str, float] = {}
    for kind in ("vector", "halfvec", "sparsevec"):
        queries = nearest("peer", literals(x, 4, kind))
        for storage in storages(x, kind):
            copy_as(bench, "ours", "peer", kind, dims, storage)
            trials.append((bench.medians(queries)[0], kind, storage))
            if storage == "external":
                sizes[kind] = bench.mib("peer")
    copy_as(bench, "ours", "peer", "real[]", dims)
    peers = [sizes["vector"], sizes["sparsevec"], bench.mib("peer")]

    _, kind, storage = min(trials)
    copy_as(bench, "ours", "peer", kind, dims, storage)
    count = bench.size(100, 4)
    ours, theirs = bench.medians(
        nearest("ours", literals(x, count)),
        nearest("peer", literals(x, count, kind)),
        rounds=SCAN_ROUNDS,
    )
    bench.run("DROP TABLE peer")
    speed = at_least(theirs / ours, SPEED[name]) if name in SPEED else theirs / ours
    size = bench.mib("ours") / min(peers)
    return (
        [name, ours, theirs, f"`{kind}`, {storage}", speed],
        [
            name,
            bench.mib("ours"),
            *peers,
            at_most(size, SIZE.get(name, 1)) if name in SPEED else size,
        ],
    )


def tables(bench: Bench) -> Iterator[tuple[str, Matrix]]:
    yield from ((name, data.x) for name, data in bench.sets(*SPEED))
    shape = (bench.size(20000, 200), 384)
    yield "random floats", np.random.default_rng(1).standard_normal(shape, np.float32)


def run(bench: Bench) -> None:
    rows = []
    for name, x in tables(bench):
        load(bench.db, "ours", x)
        rows.append(against_pgvector(bench, name, x))
        overhead = value(bench.db, "SELECT max(pg_column_size(v)) FROM ours") - 4 * x.shape[1]
        bench.run("DROP TABLE ours")
    bench.table(
        "Scan speed",
        """Median of `ORDER BY v <-> q LIMIT 10` with no index and one backend, over 100 rows of
        the table as queries. The peer is the fastest of `vector`, `halfvec` and `sparsevec` in
        each storage mode. The random floats, 20,000 rows of 384, stand for learned embeddings.
        ![Median scan times](scan.svg)""",
        "data | rlevec, ms | pgvector, ms | pgvector's best | times faster",
        (speed for speed, _ in rows),
    )
    medians = {str(speed[0]): cast(list[float], speed[1:3]) for speed, _ in rows}
    plots.against_peer(bench.output / "scan.svg", "median ms", ("rlevec", "pgvector"), medians)
    bench.table(
        "Table size",
        "`pg_total_relation_size` in MiB of `(id bigint, v)`, lossless, with default storage.",
        "data | rlevec | `vector` | `sparsevec` | `real[]` | rlevec / smallest",
        (size for _, size in rows),
    )
    bench.table(
        "Incompressible values",
        "`pg_column_size` of a row of random floats, less four bytes for each element.",
        "bytes of overhead",
        [[at_most(float(overhead), 16)]],
    )
