"""Filtered search on a million rows"""

import os
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.preprocessing import normalize

from benches import large_sets
from benches.bench import Bench, at_most
from benches.hnsw import PEERS
from benches.large import CLASSES, Row, p95
from benches.large_sets import MOSES, SENTENCES, Searched
from benches.release import RELEASE, copy_rows, last_release, medians_in_turns
from harness.data import Array, load
from harness.server import Connection, column

# Each filter column has this many values, with equally many rows. A filter keeps a range of them.
VALUES = 10_000
WIDTHS = (5000, 1000, 100, 10, 1)
KINDS = ("random", "topic")
TOPICS = 100
# A plan that reads more than this share of the table gets only a few of the queries.
SLOW_SHARE, FEW_QUERIES = 0.002, 10
WALK = "".join(f"SET LOCAL enable_{step} = off; " for step in ("seqscan", "sort", "bitmapscan"))


def topics(data: Searched) -> tuple[Array, Array]:
    """Of the rows and of the queries: the most similar of some rows, and then the second most."""
    seeds = normalize(data.rows[large_sets.evenly(TOPICS, data.rows.shape[0])]).toarray().T

    def of(x: Array) -> Array:
        similarity = x @ seeds
        first = similarity.argmax(axis=1)
        similarity[np.arange(len(first)), first] = -1
        return np.asarray(TOPICS * first + similarity.argmax(axis=1))

    parts = [of(data.rows[k : k + 50_000]) for k in range(0, data.rows.shape[0], 50_000)]
    return np.concatenate(parts), of(data.queries)


@dataclass
class Tables:
    """One set twice: `plain` has an index on the vector and B-trees, and `filtered` has filter columns."""

    bench: Bench
    name: str
    data: Searched

    def __post_init__(self) -> None:
        db, queries = self.bench.db, self.data.queries
        self.peer, self.count = PEERS[self.name], self.data.rows.shape[0]
        self.texts = [PEERS[SENTENCES].literal(queries, k) for k in range(queries.shape[0])]
        of_rows, of_queries = topics(self.data)
        order = np.argsort(of_rows, kind="stable")
        self.values = {
            "random": np.random.default_rng(0).permutation(self.count) * VALUES // self.count,
            "topic": np.argsort(order) * VALUES // self.count,
        }
        self.own = np.searchsorted(of_rows[order], of_queries) * VALUES // self.count
        labels = VALUES * self.values["random"] + self.values["topic"]
        self.bench.run("DROP TABLE IF EXISTS plain, filtered")
        load(db, "loaded", self.data.rows, labels)
        self.bench.run(
            f"""CREATE TABLE plain AS
                SELECT id, label::int / {VALUES} AS random, label::int % {VALUES} AS topic, v FROM loaded""",
            "DROP TABLE loaded",
            "CREATE TABLE filtered AS TABLE plain",
            *(f"CREATE INDEX ON plain ({kind})" for kind in KINDS),
            "VACUUM ANALYZE plain, filtered",
        )

    def index(self, table: str, *filters: str) -> str:
        columns = ", ".join([f"v {CLASSES[self.peer.operator]}", *filters])
        return f"CREATE INDEX ON {table} USING rleknn ({columns})"

    def conditions(self, kind: str, width: int) -> list[str]:
        """One for each query. It keeps the values that lie opposite to those of the query's own topic."""
        starts = (self.own + VALUES // 2) % VALUES // width * width
        if width == 1:
            return [f"{kind} = {start}" for start in starts]
        return [f"{kind} BETWEEN {start} AND {start + width - 1}" for start in starts]

    def nearest(
        self, table: str, conditions: list[str] | None = None, order: str = "{}"
    ) -> list[str]:
        distances = [f"v {self.peer.operator} '{text}'" for text in self.texts]
        return [
            f"SELECT id FROM {table} WHERE {condition} ORDER BY {order.format(distance)} LIMIT 10"
            for distance, condition in zip(
                distances, conditions or ["true"] * len(distances), strict=True
            )
        ]

    def by_btree(self, kind: str, width: int) -> list[str]:
        """Adding 0 to the distance leaves the planner the B-tree, or a scan if it prefers that."""
        return self.nearest("plain", self.conditions(kind, width), "({}) + 0")

    def cases(self) -> Iterator[tuple[Row, str, int]]:
        for kind in KINDS:
            for width in WIDTHS:
                yield [self.name, kind, f"{100 * width / VALUES:g}%"], kind, width


def few(queries: list[str]) -> list[str]:
    return queries[:: max(1, len(queries) // FEW_QUERIES)]


def build(tables: Tables) -> Iterator[Row]:
    bench = tables.bench
    bench.run(tables.index("plain"), "DROP INDEX plain_v_idx")
    seconds, size = bench.run(tables.index("plain")), bench.mib("plain_v_idx")
    for kind in KINDS:
        taken, larger = (
            bench.run(tables.index("filtered", kind)),
            bench.mib(f"filtered_v_{kind}_idx"),
        )
        yield [
            tables.name,
            kind,
            taken,
            seconds,
            at_most(taken / seconds, 1.5),
            larger,
            size,
            at_most(larger / size, 1.15),
        ]
    bench.run("CHECKPOINT")


def with_filter_columns(tables: Tables) -> Iterator[Row]:
    bench = tables.bench
    for head, kind, width in tables.cases():
        queries = tables.nearest("filtered", tables.conditions(kind, width))
        rivals = tables.by_btree(kind, width)
        for query, rival in zip(queries[:2], rivals[:2], strict=True):
            both = [
                text.replace(
                    "SELECT id", f"SELECT {query.split('ORDER BY')[1].removesuffix('LIMIT 10')}"
                )
                for text in (query, rival)
            ]
            assert column(bench.db, both[0]) == column(bench.db, both[1])
        contenders = [
            queries,
            tables.nearest("plain"),
            few(rivals) if width > SLOW_SHARE * VALUES else rivals,
        ]
        bench.latencies(*contenders[:2])
        ours, unfiltered, btree = bench.latencies(*contenders, rounds=2)
        median, plain, rival_median = map(statistics.median, (ours, unfiltered, btree))
        ratios = [at_most(median / plain, 2), at_most(p95(ours) / p95(unfiltered), 3)]
        yield [*head, median, p95(ours), *ratios, rival_median, at_most(median / rival_median, 1)]


def without_filter_columns(tables: Tables) -> Iterator[Row]:
    for head, kind, width in tables.cases():
        chosen = tables.nearest("plain", tables.conditions(kind, width))
        walking = [WALK + query for query in chosen]
        medians = tables.bench.medians(
            *map(few, (chosen, walking, tables.by_btree(kind, width))), rounds=1
        )
        yield [*head, *medians, at_most(medians[0] / min(medians[1:]), 2)]


def against_release(tables: Tables, old: Connection) -> Row:
    bench, queries = tables.bench, tables.nearest("plain")
    old.execute(
        "DROP TABLE IF EXISTS plain; CREATE TABLE plain (id bigint, random int, topic int, v rlevec)"
    )
    copy_rows("plain", bench.db, old)
    for statement in (tables.index("plain"), "VACUUM ANALYZE plain", "CHECKPOINT"):
        old.execute(statement)
    contenders = [(bench.db, queries), (old, queries), (bench.db, tables.nearest("filtered"))]
    now, then, with_columns = medians_in_turns(bench, *contenders)
    return [tables.name, now, then, at_most(now / then, 1), with_columns]


def against_hnsw(tables: Tables) -> Iterator[Row]:
    bench, peer, x = tables.bench, tables.peer, tables.data.rows
    bench.run(
        "DROP TABLE IF EXISTS graph",
        f"CREATE TABLE graph (id bigint, random int, topic int, v {peer.kind}({x.shape[1]}))",
        "ALTER TABLE graph ALTER v SET STORAGE plain, SET (parallel_workers = 1)",
    )
    with bench.db.cursor().copy("COPY graph FROM STDIN") as copy:
        for row in range(tables.count):
            copy.write_row(
                [row, *(tables.values[kind][row] for kind in KINDS), peer.literal(x, row)]
            )
    bench.run(
        "SET maintenance_work_mem = '3GB'",
        f"CREATE INDEX ON graph USING hnsw (v {peer.operator_class})",
        "VACUUM ANALYZE graph",
        "SET hnsw.iterative_scan = strict_order; SET enable_seqscan = off",
    )
    theirs = [peer.literal(tables.data.queries, k) for k in range(len(tables.texts))]

    def compare(conditions: list[str]) -> Row:
        contenders = [
            [
                f"SELECT v {peer.operator} '{text}' AS d FROM {table} WHERE {condition} ORDER BY d LIMIT 10"
                for text, condition in zip(texts, conditions, strict=True)
            ][:: bench.size(5, 2)]
            for table, texts in [("filtered", tables.texts), ("graph", theirs)]
        ]
        truth, found = ([column(bench.db, query) for query in queries] for queries in contenders)
        hits = sum(
            d <= true[-1] + 1e-6 for some, true in zip(found, truth, strict=True) for d in some
        )
        ours, graph = bench.medians(*contenders, rounds=2)
        return [ours, graph, ours / graph, hits / max(1, sum(map(len, truth)))]

    yield [tables.name, "none", "100%", *compare(["true"] * len(theirs))]
    for head, kind, width in tables.cases():
        yield [*head, *compare(tables.conditions(kind, width))]
    bench.run("RESET ALL", "DROP TABLE graph")


def run(bench: Bench) -> None:
    names = [name for name in (MOSES, SENTENCES) if bench.quick or large_sets.is_at_hand(name)]
    get = large_sets.stand_in if bench.quick else large_sets.public
    rows: dict[str, list[Row]] = {
        part: [] for part in ("build", "with", "without", "release", "hnsw")
    }
    with last_release(bench) as old:
        for name in names:
            tables = Tables(bench, name, get(name))
            rows["build"] += build(tables)
            rows["with"] += with_filter_columns(tables)
            rows["without"] += without_filter_columns(tables)
            if old:
                rows["release"].append(against_release(tables, old))
            if os.environ.get("BENCH_HNSW") != "0":
                rows["hnsw"] += against_hnsw(tables)

    bench.table(
        "With a filter column",
        f"""Ms from the client for the 10 nearest, by Tanimoto on MOSES and by cosine on the sentences. A filter
        keeps a range of an integer column of {VALUES:,} values, which is the index's filter column. `random` has
        nothing to do with the vectors. `topic` orders the rows by which of {TOPICS} rows they are most like,
        and its filters keep topics other than the query's. Ratios are to a search with no filter, in an index
        with no filter column. The B-tree plan sorts the rows that pass.""",
        "data | filter | keeps | median | p95 | median ratio | p95 ratio | B-tree plan | ratio to that",
        rows["with"],
    )
    bench.table(
        "With an index on the vector alone, and a B-tree",
        f"""Median ms of {FEW_QUERIES} queries: as the planner runs them, and forced either to walk the `rleknn`
        index or to do without it.""",
        "data | filter | keeps | as planned | walking | B-tree plan | ratio to the better",
        rows["without"],
    )
    bench.table(
        "Build and size",
        "Seconds and MiB, with one integer filter column and with none.",
        "data | column | build | without | ratio | size | without | ratio",
        rows["build"],
    )
    if rows["release"]:
        bench.table(
            "With no filter",
            f"Median ms, against release {RELEASE} on a server of its own.",
            f"data | now | {RELEASE} | ratio | now, in an index with a filter column",
            rows["release"],
        )
    if rows["hnsw"]:
        bench.table(
            "Against HNSW with iterative scans",
            """Median ms. HNSW has `hnsw.iterative_scan = strict_order` and otherwise its defaults, so it gives up
            after 20,000 rows. rleknn's recall is 1. `BENCH_HNSW=0` leaves this table out.""",
            "data | filter | keeps | rleknn | HNSW | ratio | HNSW's recall",
            rows["hnsw"],
        )
