"""Search on a million rows"""

import functools
import os
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from benches import hnsw, in_memory, large_sets
from benches.bench import MIB, Bench, at_least, at_most, latency, seconds
from benches.hnsw import PEERS
from benches.large_sets import GLOVE, MOSES, SENTENCES, TFIDF, Searched
from harness.data import load
from harness.server import column, value

Row = list[object]
CLASSES = {
    "<->": "rlevec_l2_ops",
    "<=>": "rlevec_cosine_ops",
    "<+>": "rlevec_l1_ops",
    "<%>": "rlevec_tanimoto_ops",
    "<~>": "rlevec_hamming_ops",
}
WITH_TARGETS = (MOSES, SENTENCES, TFIDF)
SIMILARITY = 0.7
# The section starts from the cluster that has the peer's indexes.
CLUSTER = hnsw.cluster


@dataclass
class Contest:
    """One set, in our table and in the peer's."""

    bench: Bench
    name: str
    data: Searched

    def __post_init__(self) -> None:
        self.peer, queries = PEERS[self.name], self.data.queries
        self.table = self.peer.table.removeprefix("hnsw_")
        as_ours = PEERS[GLOVE if self.name == GLOVE else SENTENCES]
        self.texts = {
            table: [form.literal(queries, row) for row in range(queries.shape[0])]
            for table, form in [(self.table, as_ours), (self.peer.table, self.peer)]
        }
        load(self.bench.db, self.table, self.data.rows)
        if self.bench.quick:
            hnsw.build(self.bench.server, self.peer, self.data.rows)

    def nearest(self, table: str, limit: int = 10, select: str = "id") -> list[str]:
        texts, operator = self.texts.get(table, self.texts[self.table]), self.peer.operator
        query = f"SELECT {select} FROM {table} ORDER BY v {operator} '{{0}}' LIMIT {limit}"
        return [query.format(text) for text in texts]

    def index(self, table: str) -> float:
        self.bench.run(f"DROP INDEX IF EXISTS {table}_v_idx")
        return self.bench.run(
            f"CREATE INDEX ON {table} USING rleknn (v {CLASSES[self.peer.operator]})"
        )

    def distances(self, table: str, step: int = 1) -> list[list[float]]:
        queries = self.nearest(table, select=f"v {self.peer.operator} '{{0}}'")[::step]
        return [column(self.bench.db, query) for query in queries]

    def recall(self, truth: list[list[float]]) -> float:
        """The share of the peer's results that are within the true tenth distance."""
        pairs = zip(self.distances(self.peer.table), truth, strict=True)
        hits = sum(
            d <= true[-1] + 1e-6 * max(1, abs(true[-1])) for found, true in pairs for d in found
        )
        return hits / (10 * len(truth))


def build(contest: Contest) -> Row:
    bench, table = contest.bench, contest.table
    bench.run("SET maintenance_work_mem = '64MB'")
    modest = contest.index(table)
    bench.run("RESET maintenance_work_mem")
    ours, size = contest.index(table), value(bench.db, "SELECT pg_table_size(%s)", table) / MIB
    theirs = value(bench.db, "SELECT seconds FROM hnsw_builds WHERE name = %s", contest.peer.table)
    share = bench.mib(f"{table}_v_idx") / size
    ratios: Row = [theirs / ours, theirs / modest, share]
    if contest.name in WITH_TARGETS:
        ratios = [at_least(theirs / ours, 50), at_least(theirs / modest, 50), at_most(share, 1)]
    return [
        contest.name,
        f"{contest.data.rows.shape[0]:,}",
        ours,
        theirs,
        *ratios[:2],
        size,
        ratios[2],
    ]


def p95(times: list[float]) -> float:
    return float(np.percentile(times, 95))


def against_hnsw(contest: Contest) -> tuple[Row, Row]:
    bench, tables = contest.bench, (contest.table, contest.peer.table)
    truth = contest.distances(contest.table)
    bench.run("SET enable_indexscan = off")
    assert contest.distances(contest.table, 20) == truth[::20]
    # The peer gets its index even where its planner would rather scan.
    bench.run("RESET enable_indexscan", "SET enable_seqscan = off")
    recall = contest.recall(truth)
    bench.latencies(*map(contest.nearest, tables))
    ours, theirs = bench.latencies(*(2 * contest.nearest(table) for table in tables), rounds=8)
    medians, tails = [statistics.median(ours), statistics.median(theirs)], [p95(ours), p95(theirs)]
    ratios: Row = [medians[0] / medians[1], tails[0] / tails[1]]
    if contest.name in WITH_TARGETS:
        ratios = [at_most(medians[0] / medians[1], 1), at_most(tails[0] / tails[1], 1.5)]

    for width in (40, 60, 100, 150, 250, 400, 600, 1000):
        bench.run(f"SET hnsw.ef_search = {width}")
        if (reached := contest.recall(truth)) >= 0.95:
            break
    (careful,) = bench.medians(contest.nearest(tables[1])[::2])
    bench.run("SET hnsw.ef_search = 1000")
    thousand = bench.medians(*(contest.nearest(table, 1000)[::8] for table in tables))
    bench.run("RESET ALL")
    main = [contest.name, medians[0], tails[0], medians[1], tails[1], recall, *ratios]
    return main, [contest.name, width, reached, careful, *thousand]


def outside(
    bench: Bench, queries: list[str], peer: Callable[[int], Any]
) -> tuple[list[float], list[float]]:
    """Milliseconds of our queries and of the peer's, which take turns."""
    ours, theirs = [], []
    for start in [*range(4)] * 2:
        numbers = range(start, len(queries), 4)
        ours += [latency(bench.db, queries[number]) for number in [*numbers, *numbers]][
            len(numbers) :
        ]
        theirs += [1000 * seconds(functools.partial(peer, number)) for number in numbers]
    return ours, theirs


def exact_peers(contests: dict[str, Contest]) -> Iterator[Row]:
    moses, glove = contests[MOSES], contests[GLOVE]
    bench, cutoff = (
        moses.bench,
        f"SELECT id FROM moses WHERE tanimoto_similarity(v, '{{}}') >= {SIMILARITY}",
    )
    if not bench.quick:
        queries, peer = (
            [cutoff.format(text) for text in moses.texts["moses"]],
            in_memory.fpsim2(SIMILARITY),
        )
        # The peer compares in float4, so it may drop a pair exactly on the cut-off.
        assert all(set(peer(k)["mol_id"]) <= set(column(bench.db, queries[k])) for k in range(20))
        times = outside(bench, queries, peer)
        ours, theirs = map(statistics.median, times)
        yield [
            f"MOSES, similarity {SIMILARITY}",
            "FPSim2",
            ours,
            theirs,
            at_least(theirs / ours, 25),
            p95(times[0]) / ours,
        ]
    times = outside(
        bench, glove.nearest("glove"), in_memory.faiss_flat(glove.data.rows, glove.data.queries)
    )
    ours, theirs = map(statistics.median, times)
    yield [
        "GloVe, 10 nearest",
        "Faiss, flat",
        ours,
        theirs,
        at_least(theirs / ours, 2),
        at_most(p95(times[0]) / ours, 2),
    ]


def ten_times(contest: Contest) -> Row:
    """Each copy of a row has one of its bits moved."""
    bench, x = contest.bench, contest.data.rows
    random = np.random.default_rng(0)
    bench.run("CREATE TABLE tenfold AS TABLE moses")
    for copy in range(1, 10):
        moved = x.copy()
        cells = x.indptr[:-1] + random.integers(0, np.maximum(np.diff(x.indptr), 1))
        cells = cells[np.diff(x.indptr) > 0]
        moved.indices[cells] = random.choice(x.indices, len(cells))
        moved.has_sorted_indices = moved.has_canonical_format = False
        moved.sum_duplicates()
        load(bench.db, "part", moved.sign())
        bench.run(
            f"INSERT INTO tenfold SELECT id + {copy * x.shape[0]}, v FROM part", "DROP TABLE part"
        )
    taken = contest.index("tenfold")
    bench.run("VACUUM ANALYZE tenfold")
    queries = [contest.nearest(table) for table in ("moses", "tenfold")]
    bench.latencies(*queries)
    small, large = bench.medians(*queries)
    bench.run("DROP TABLE tenfold")
    return [f"{10 * x.shape[0]:,}", taken, large, small, at_most(large / small, 8)]


def cold(contest: Contest) -> Row:
    bench, server = contest.bench, contest.bench.server

    def first_query(table: str, number: int) -> float:
        server.stop()
        for path in (server.data / "base").rglob("*"):
            if path.is_file() and path.stat().st_size > 1 << 20:
                with path.open("rb") as file:
                    os.fsync(file.fileno())
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        server.start()
        with server.connect() as db:
            db.execute("SET enable_seqscan = off")
            return latency(db, contest.nearest(table)[number])

    turns = range(bench.size(3, 1))
    times = [
        statistics.median(first_query(table, k) for k in turns)
        for table in (contest.table, contest.peer.table)
    ]
    return [contest.name, *times]


def run(bench: Bench) -> None:
    names = [
        name
        for name in (MOSES, SENTENCES, TFIDF, GLOVE)
        if bench.quick or large_sets.is_at_hand(name)
    ]
    get = large_sets.stand_in if bench.quick else large_sets.public
    contests = {name: Contest(bench, name, get(name)) for name in names}
    builds = [build(contest) for contest in contests.values()]
    bench.run("CHECKPOINT")
    results = [against_hnsw(contest) for contest in contests.values()]
    bench.table(
        "The 10 nearest, against HNSW",
        """Ms from the client, for 200 queries that are not in the table. MOSES goes by Tanimoto, against
        `bit`, and the others by cosine, against `sparsevec` or `vector`. HNSW has
        its default settings. rleknn's recall is 1.""",
        "data | median | p95 | HNSW's median | HNSW's p95 | HNSW's recall | median ratio | p95 ratio",
        (row for row, _ in results),
    )
    bench.table(
        "HNSW at a higher recall, and the 1,000 nearest",
        """Median ms. `ef_search` is the least of a series, up to its limit of 1,000, that reaches a recall
        of 0.95. For the 1,000 nearest it is 1,000.""",
        "data | `ef_search` | recall | HNSW | 1,000 nearest: rleknn | HNSW",
        (row for _, row in results),
    )
    bench.table(
        "Against exact searches in memory",
        "Median ms on one thread. Ours are whole queries from a client, and the peers' are calls in the process.",
        "work | peer | rleknn | peer's | times faster | our p95 / median",
        exact_peers(contests),
    )
    bench.table(
        "Build and size",
        """Seconds on both cores, with 1 GB of `maintenance_work_mem` and with the default of 64 MB. HNSW has
        3 GB, and is built once and kept: its time is its processor time over the two cores. The table has an
        id and the vector.""",
        "data | rows | rleknn | HNSW | times faster | with 64 MB | table, MiB | index / table",
        builds,
    )
    bench.table(
        "Ten times the rows",
        """MOSES and nine perturbed copies of it, in which each row has one bit moved. Median ms of the 10
        nearest.""",
        "rows | build, s | latency | at a tenth | ratio",
        [ten_times(contests[MOSES])],
    )
    bench.table(
        "A cold cache",
        """Median ms of the first query after a restart, with the table and the index dropped from the
        system's cache.""",
        "data | rleknn | HNSW",
        (cold(contest) for name, contest in contests.items() if name in (MOSES, SENTENCES, GLOVE)),
    )
