"""Learned sparse and BM25 search on a million rows"""

import functools
import statistics
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benches import large_sets, retrieval_peers, retrieval_sets
from benches.bench import Bench, at_most, latency, seconds
from benches.hnsw import PEERS
from benches.large import Row, p95
from benches.large_sets import LEARNED, PASSAGES, SENTENCES, Searched
from benches.release import RELEASE, copy_rows, last_release, medians_in_turns
from benches.retrieval_peers import Search, Settings
from harness.server import Connection, column

DEPTHS = (10, 1000)
GOOD_RECALL = 0.95
INDEX = "CREATE INDEX ON t USING rleknn (v rlevec_ip_ops)"
# A peer has several settings to try, so it gets every second query.
STEP = 2


@dataclass
class Trial:
    """One of a peer's settings at one depth, with our times from the same turns."""

    settings: str
    recall: float
    times: list[float]
    ours: list[float]


@dataclass
class Contest:
    bench: Bench
    name: str
    data: Searched

    def __post_init__(self) -> None:
        queries = self.data.queries
        self.texts = [PEERS[SENTENCES].literal(queries, k) for k in range(queries.shape[0])]
        self.bench.load(self.data.rows)
        self.bench.run(INDEX, "CHECKPOINT")

    def best(self, depth: int) -> list[str]:
        return [f"SELECT id FROM t ORDER BY v <#> '{text}' LIMIT {depth}" for text in self.texts]

    def scores(self, number: int, rows: list[int]) -> list[float]:
        products = self.data.rows[rows].astype(np.float64) @ self.data.queries[number].T
        return list(products.toarray().ravel())

    def trial(self, settings: str, search: Search, depth: int) -> Trial:
        """Recall is the share of the true rows, or of rows that tie with them, that the peer finds."""
        queries = self.best(depth)
        numbers = range(0, len(queries), STEP)
        hits = wanted = 0
        for number in numbers:
            true = [s for s in self.scores(number, column(self.bench.db, queries[number])) if s > 0]
            least = (1 - 1e-6) * min(true, default=np.inf)
            hits += sum(score >= least for score in self.scores(number, search(number, depth)))
            wanted += len(true)
        trial = Trial(settings, hits / max(1, wanted), [], [])
        for share in (numbers[turn::4] for turn in range(4)):
            trial.ours += [latency(self.bench.db, queries[number]) for number in share]
            trial.times += [1000 * seconds(functools.partial(search, k, depth)) for k in share]
        return trial


def against_peer(contest: Contest, peer: str, settings: Settings) -> Iterator[Row]:
    trials: dict[int, list[Trial]] = {depth: [] for depth in DEPTHS}
    for name, search in settings:
        for depth, tried in trials.items():
            tried.append(contest.trial(name, search, depth))
    for depth, tried in trials.items():
        tried.sort(key=lambda trial: statistics.median(trial.times))
        most_exact = max(tried, key=lambda trial: round(trial.recall, 3))
        fastest = next((trial for trial in tried if trial.recall >= GOOD_RECALL), most_exact)
        for trial in [fastest] if fastest is most_exact else [fastest, most_exact]:
            ours, theirs = statistics.median(trial.ours), statistics.median(trial.times)
            head = [contest.name, f"{depth:,}", peer, trial.settings, trial.recall]
            yield [*head, theirs, p95(trial.times), ours, p95(trial.ours), ours / theirs]


def against_release(contest: Contest, old: Connection) -> Iterator[Row]:
    bench = contest.bench
    old.execute("DROP TABLE IF EXISTS t; CREATE TABLE t (id bigint, v rlevec)")
    copy_rows("t", bench.db, old)
    for statement in (INDEX, "VACUUM ANALYZE t", "CHECKPOINT"):
        old.execute(statement)
    for depth, bound in zip(DEPTHS, (1, 0.6), strict=True):
        queries = contest.best(depth)[::STEP]
        now, then = medians_in_turns(bench, (bench.db, queries), (old, queries))
        sizes = [f"{x.nnz / x.shape[0]:.0f}" for x in (contest.data.rows, contest.data.queries)]
        yield [contest.name, *sizes, f"{depth:,}", now, then, at_most(now / then, bound)]


def run(bench: Bench) -> None:
    with_peers: list[Row] = []
    with_release: list[Row] = []
    with last_release(bench) as old, tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if bench.quick else large_sets.CACHE
        for name in (LEARNED, PASSAGES):
            if not bench.quick and not large_sets.is_at_hand(name):
                print(f"skipping {name}: {large_sets.path(name)} is missing")
                continue
            data = retrieval_sets.get(name, bench.quick)
            if name == LEARNED:
                peers = {
                    "BMP": retrieval_peers.bmp(data, folder),
                    "Seismic": retrieval_peers.seismic(data, folder),
                }
            else:
                peers = {"tantivy": retrieval_peers.tantivy(data, folder)}
                data = Searched(retrieval_sets.bm25(data.rows), data.queries)
            contest = Contest(bench, name, data)
            with_release += against_release(contest, old) if old else []
            for peer, settings in peers.items():
                with_peers += against_peer(contest, peer, settings)
    bench.table(
        "Against search engines",
        f"""Ms for the rows of greatest inner product, over {large_sets.QUERIES // STEP} queries. Ours are whole
        queries from a client, and exact. The peers' are calls in the process, on one thread. Each peer has the
        fastest of its settings that reaches a recall of {GOOD_RECALL}, and the one with the best recall. BMP's
        rows are sorted by their heaviest terms, in place of the graph bisection that its package lacks. Seismic
        keeps {retrieval_peers.SEISMIC_POSTINGS} postings a term.""",
        "data | rows | peer | settings | its recall | its median | its p95 | our median | our p95 | median ratio",
        with_peers,
    )
    if with_release:
        bench.table(
            f"Against release {RELEASE}",
            "Median ms, on two servers that take turns.",
            f"data | terms in a row | in a query | rows | now | {RELEASE} | ratio",
            with_release,
        )
