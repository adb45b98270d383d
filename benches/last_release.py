"""Searches, scans, sizes and packs against the last release"""

import statistics
import time
from collections.abc import Iterator

from benches import large_sets
from benches.bench import MIB, Bench, at_most, latency, nearest
from benches.index import QUERIES
from benches.peers import literals
from benches.release import RELEASE, last_release, medians_in_turns
from benches.sets import FASHION
from harness.data import load
from harness.server import Connection, value


def rows(bench: Bench, old: Connection) -> Iterator[list[object]]:
    for name, data in bench.sets(FASHION, "HIV", "KOS", "NIPS"):
        x = large_sets.queries_last(data.x)
        queries = nearest("t", literals(x[-QUERIES:], bench.size(QUERIES, 4)))
        for db in (bench.db, old):
            db.execute("DROP TABLE IF EXISTS t")
            load(db, "t", x[:-QUERIES])
            db.execute("CREATE INDEX ON t USING rleknn (v)")
        now, then = medians_in_turns(bench, (bench.db, queries), (old, queries))
        yield [name, f"{x.shape[0] - QUERIES:,}", now, then, at_most(now / then, 1)]


def stored(bench: Bench, old: Connection, packs: list[list[object]]) -> Iterator[list[object]]:
    """Also adds each set's row to `packs`."""
    pack = "SELECT length(rlevec_pack(id, v)::bytea) FROM t WHERE id < 10000"
    for name, data in bench.sets(FASHION, "HIV", "KOS", "NIPS", "a9a"):
        scans: dict[Connection, list[float]] = {bench.db: [], old: []}
        packings: dict[Connection, list[float]] = {bench.db: [], old: []}
        sizes, packed = [], {}
        for db in scans:
            db.execute("DROP TABLE IF EXISTS t")
            load(db, "t", data.x)
            db.execute("VACUUM t")
            sizes.append(value(db, "SELECT pg_total_relation_size('t')") / MIB)
        for query in nearest("t", literals(data.x, bench.size(200, 4))):
            for db, taken in scans.items():
                taken.append(latency(db, query))
        for db, taken in [*packings.items()] * 2:
            start = time.perf_counter()
            packed[db] = value(db, pack) / 1024
            taken.append(time.perf_counter() - start)
        (now, then), (faster, slower) = (
            map(statistics.median, scans.values()),
            map(min, packings.values()),
        )
        packs.append(
            [name, *packed.values(), at_most(packed[bench.db] / packed[old], 1), faster, slower]
        )
        yield [
            name,
            f"{len(data.y):,}",
            now,
            then,
            at_most(now / then, 1.05),
            *sizes,
            at_most(sizes[0] / sizes[1], 1),
        ]


def run(bench: Bench) -> None:
    with last_release(bench) as old:
        if not old:
            return
        bench.table(
            f"The 10 nearest, against release {RELEASE}",
            "Median ms for 200 rows held out of the table, on two servers that take turns.",
            f"data | rows | now | {RELEASE} | ratio",
            rows(bench, old),
        )
        packs: list[list[object]] = []
        bench.table(
            "Scans and tables",
            "Median ms for the 10 nearest with no index, in turns; and the table's MiB.",
            f"data | rows | scan | in {RELEASE} | ratio | size | in {RELEASE} | ratio",
            stored(bench, old, packs),
        )
        bench.table(
            "Packs",
            "KiB and seconds for a pack of the first 10,000 rows, at default options.",
            f"data | size | in {RELEASE} | ratio | time | in {RELEASE}",
            packs,
        )
