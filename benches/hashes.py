"""Search on a million hashes"""

import os
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benches import in_memory, large_sets
from benches.bench import MIB, SCAN_ROUNDS, Bench, at_most, nearest
from benches.large import CLASSES, Row, outside, p95
from benches.large_sets import TFIDF, Searched
from harness.data import Array, Matrix
from harness.server import column, value

WIDTHS = (256, 512, 1024)
METRICS = {"Hamming": "<~>", "L1": "<+>", "L2": "<->", "Tanimoto": "<%>"}
# HNSW takes minutes to build, so it gets one width.
HNSW_WIDTH = 512
SCANS = 40


def hashed(data: Searched) -> Searched:
    """The signs of random projections, packed into bytes. Any first bits of a hash are a shorter hash."""
    random = np.random.default_rng(0)
    directions = random.standard_normal((data.rows.shape[1], max(WIDTHS)), np.float32)

    def of(x: Matrix) -> Array:
        starts = range(0, x.shape[0], 20_000)
        return np.vstack([np.packbits(x[k : k + 20_000] @ directions > 0, 1) for k in starts])

    return Searched(of(data.rows), of(data.queries))


@dataclass
class Tables:
    """Hashes of one width: as `rlevec` in `ours`, and as `bit` in `theirs`."""

    bench: Bench
    width: int
    widest: Searched

    def __post_init__(self) -> None:
        self.rows = np.ascontiguousarray(self.widest.rows[:, : self.width // 8])
        self.queries = np.ascontiguousarray(self.widest.queries[:, : self.width // 8])
        self.bits = ["".join(map(str, np.unpackbits(query))) for query in self.queries]
        self.texts = [f"[{','.join(bits)}]" for bits in self.bits]
        self.bench.run(
            "DROP TABLE IF EXISTS ours, theirs",
            f"CREATE TABLE theirs (id bigint, v bit({self.width}))",
        )
        length = self.width.to_bytes(4, "big")
        with self.bench.db.cursor().copy("COPY theirs FROM STDIN (FORMAT binary)") as copy:
            copy.set_types(["int8", "bytea"])
            for number, row in enumerate(self.rows):
                copy.write_row([number, length + row.tobytes()])
        self.bench.run(
            "CREATE TABLE ours AS SELECT id, v::rlevec FROM theirs", "VACUUM ANALYZE ours, theirs"
        )

    def index(self, operator: str) -> float:
        self.bench.run("DROP INDEX IF EXISTS ours_v_idx")
        return self.bench.run(f"CREATE INDEX ON ours USING rleknn (v {CLASSES[operator]})")

    def distances(self, table: str, texts: list[str]) -> list[list[float]]:
        query = f"SELECT v <~> '{{}}' AS d FROM {table} ORDER BY d LIMIT 10"
        return [column(self.bench.db, query.format(text)) for text in texts]


def scans(tables: Tables) -> Iterator[Row]:
    for name in ("Hamming", "Tanimoto"):
        ours, theirs = tables.bench.medians(
            nearest("ours", tables.texts[:SCANS], METRICS[name]),
            nearest("theirs", tables.bits[:SCANS], METRICS[name]),
            rounds=SCAN_ROUNDS // 4,
        )
        yield [tables.width, name, ours, theirs, at_most(ours / theirs, 1)]


def searches(tables: Tables, sizes: list[Row]) -> Iterator[Row]:
    """Also adds the width's row to `sizes`."""
    bench = tables.bench
    faiss = in_memory.faiss_binary(tables.rows, tables.queries)
    for name, operator in METRICS.items():
        taken = tables.index(operator)
        if name == "Hamming":
            expected = [faiss(number)[0][0].tolist() for number in range(len(tables.texts))]
            assert tables.distances("ours", tables.texts) == expected
            size = bench.mib("ours_v_idx")
            table = value(bench.db, "SELECT pg_table_size('ours')") / MIB
            sizes.append([tables.width, taken, size, table, at_most(size / table, 1)])
        ours, theirs = outside(bench, nearest("ours", tables.texts[::2], operator), faiss)
        median, rival = statistics.median(ours), statistics.median(theirs)
        yield [tables.width, name, median, p95(ours), rival, at_most(median / rival, 1)]


def against_hnsw(tables: Tables) -> Iterator[Row]:
    bench = tables.bench
    tables.index("<~>")
    truth = tables.distances("ours", tables.texts)
    bench.run("SET maintenance_work_mem = '3GB'", "ALTER TABLE theirs SET (parallel_workers = 1)")
    taken = bench.run("CREATE INDEX ON theirs USING hnsw (v bit_hamming_ops)")
    bench.run("SET enable_seqscan = off")
    for width in (40, 200, 1000):
        bench.run(f"SET hnsw.ef_search = {width}")
        pairs = zip(tables.distances("theirs", tables.bits), truth, strict=True)
        recall = sum(d <= true[-1] for found, true in pairs for d in found) / (10 * len(truth))
        ours, theirs = bench.medians(
            nearest("ours", tables.texts, "<~>"), nearest("theirs", tables.bits, "<~>")
        )
        yield [width, ours, theirs, recall, taken]
    bench.run("RESET ALL")


def run(bench: Bench) -> None:
    if not bench.quick and not large_sets.is_at_hand(TFIDF):
        return print(f"skipping: {large_sets.path(TFIDF)} is missing")
    widest = hashed((large_sets.stand_in if bench.quick else large_sets.public)(TFIDF))
    rows: dict[str, list[Row]] = {part: [] for part in ("search", "size", "scan", "hnsw")}
    for width in WIDTHS:
        tables = Tables(bench, width, widest)
        rows["scan"] += scans(tables)
        rows["search"] += searches(tables, rows["size"])
        if width == HNSW_WIDTH and os.environ.get("BENCH_HNSW") != "0":
            rows["hnsw"] += against_hnsw(tables)
    bench.table(
        "The 10 nearest, against Faiss",
        f"""A hash is the signs of random projections of a sentence's TF-IDF. There are {len(widest.rows):,}, and
        the queries are not among them. Ours are ms of whole queries from a client. The peer is
        `IndexBinaryFlat`, in the process and on one thread, and always measures Hamming's distance. Both are
        exact.""",
        "bits | metric | median | p95 | Faiss's median | ratio",
        rows["search"],
    )
    bench.table(
        "Build and size",
        "Seconds on both cores, and MiB. The table has an id and the hash.",
        "bits | build | index | table | ratio",
        rows["size"],
    )
    bench.table(
        "With no index, against pgvector",
        f"Median ms of {SCANS} scans for the 10 nearest. The peer has the same hashes as `bit`.",
        "bits | metric | rlevec | pgvector | ratio",
        rows["scan"],
    )
    if rows["hnsw"]:
        bench.table(
            "Against HNSW",
            f"""Median ms by Hamming's distance, at {HNSW_WIDTH} bits. HNSW is built with its defaults. rleknn's
            recall is 1. `BENCH_HNSW=0` leaves this table out.""",
            "`ef_search` | rleknn | HNSW | HNSW's recall | its build, s",
            rows["hnsw"],
        )
