"""Searches, scans, sizes and packs against the last release"""

import statistics
import time
from collections.abc import Iterator

from benches import large_sets
from benches.bench import MIB, Bench, at_most, latency, nearest
from benches.index import QUERIES
from benches.large import CLASSES
from benches.large_sets import SPLADE
from benches.peers import literals
from benches.sets import FASHION
from harness import releases
from harness.data import Matrix, load
from harness.server import Connection, installation, value

RELEASE = "0.1.0"


def rows(bench: Bench, old: Connection) -> Iterator[list[object]]:
    searched: list[tuple[str, Matrix, Matrix, str]] = []
    for name, data in bench.sets(FASHION, "HIV", "KOS", "NIPS"):
        x = large_sets.queries_last(data.x)
        searched.append((name, x[:-QUERIES], x[-QUERIES:], "<->"))
    if not bench.quick and large_sets.is_at_hand(SPLADE):
        splade = large_sets.public(SPLADE)
        searched.append((SPLADE, splade.rows, splade.queries, "<#>"))
    for name, x, held, operator in searched:
        queries = nearest("t", literals(held, bench.size(QUERIES, 4)), operator)
        times: dict[Connection, list[float]] = {bench.db: [], old: []}
        for db in times:
            db.execute("DROP TABLE IF EXISTS t")
            load(db, "t", x)
            db.execute(f"CREATE INDEX ON t USING rleknn (v {CLASSES.get(operator, '')})")
        for turn in range(bench.size(24, 9)):
            for db, taken in times.items():
                share = [latency(db, query) for query in queries[turn % 4 :: 4]]
                taken += share if turn >= 4 else []
        now, then = map(statistics.median, times.values())
        yield [name, f"{x.shape[0]:,}", now, then, at_most(now / then, 1)]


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
    if not releases.is_at_hand(RELEASE):
        return print(f"skipping: release {RELEASE} is not in this checkout's history")
    with installation(with_extension=False) as home:
        releases.install(RELEASE, home, variant="")
        with home.server(bench.server.settings) as server, server.connect() as old:
            old.execute("CREATE EXTENSION rlevec")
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
