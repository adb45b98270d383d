"""Shows the whole job on real data, in a server that is thrown away afterwards."""

import statistics
import sys
import time
from pathlib import Path
from typing import Any

import psycopg

import rlevec.load
from harness.data import fashion_mnist, load
from harness.server import Connection, column, installation, value
from rlevec.files.source import FileError, Report

MAX_DEMO_CLASSES = 100
MAX_ARRAY_ELEMENTS = 2_000_000_000


def step(title: str) -> None:
    print(f"\n==> {title}", flush=True)


def show(db: Connection, query: str) -> None:
    """Prints a statement, its rows and its time."""
    print(f"\n{query};", flush=True)
    start = time.perf_counter()
    cursor = db.execute(query)
    taken = time.perf_counter() - start
    if cursor.description:
        rows = [[c.name for c in cursor.description]]
        rows += [[f"{x:.5g}" if isinstance(x, float) else str(x) for x in row] for row in cursor]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        for row in rows:
            print("    " + "  ".join(map(str.ljust, row, widths)).rstrip())
    print(f"    ({1000 * taken:,.1f} ms)")


def load_file(db: Connection, path: Path) -> None:
    """Every fifth row, starting with the first, becomes a test row."""
    try:
        rlevec.load.load(db, str(path), "loaded", report=Report())
    except FileError as error:
        sys.exit(f"{path}: {error}")
    db.execute(
        """CREATE TEMP TABLE parsed AS SELECT row_number() OVER (ORDER BY id) - 1 id, label, v FROM loaded;
           CREATE TABLE items AS SELECT * FROM parsed WHERE id % 5 <> 0;
           CREATE TABLE tests AS SELECT * FROM parsed WHERE id % 5 = 0;
           ANALYZE items"""
    )


def sizes(db: Connection) -> None:
    step("Size against real[]")
    elements = value(db, "SELECT sum(rlevec_dims(v)) FROM items")
    if elements > MAX_ARRAY_ELEMENTS or value(db, "SELECT max(rlevec_dims(v)) FROM items") > 1e8:
        print(f"As real[] the rows would have {elements:,} elements, too many to write out.")
    else:
        show(db, "CREATE TABLE as_arrays AS SELECT id, label, v::real[] FROM items")
    show(
        db,
        "SELECT relname, pg_size_pretty(pg_total_relation_size(oid)) AS size\n"
        "FROM pg_class WHERE relname IN ('items', 'as_arrays')",
    )


def neighbours(db: Connection) -> None:
    step("Exact nearest neighbours")
    distance = "v <-> (SELECT v FROM tests WHERE id = 0)"
    query = f"SELECT id, label, {distance} AS distance\nFROM items ORDER BY distance LIMIT 5"

    def measure() -> tuple[float, list[Any]]:
        times, found = [], []
        for q in column(db, "SELECT v::text FROM tests LIMIT 21"):
            start = time.perf_counter()
            found.append(column(db, f"SELECT v <-> '{q}' d FROM items ORDER BY d LIMIT 10"))
            times.append(1000 * (time.perf_counter() - start))
        return statistics.median(times), found

    scan_ms, scanned = measure()
    db.execute("CREATE INDEX ON tests (id)")
    show(db, "CREATE INDEX ON items USING rleknn (v)")
    show(db, query)
    print("\nIts plan:", *column(db, f"EXPLAIN (COSTS OFF) {query}"), sep="\n    ")
    index_ms, indexed = measure()
    print(f"\nA typical query: {scan_ms:.2f} ms without the index, {index_ms:.2f} ms with it.")
    if indexed != scanned:
        sys.exit("The index and the scan disagree.")
    print("Both give the same distances.")


def compression(db: Connection) -> None:
    step("Discretize and reorder")
    show(db, "SELECT * FROM rlevec_discretize('items', 'v', levels => 3, target => 'v3')")
    try:
        show(db, "SELECT * FROM rlevec_reorder('items', 'v3', 'greedy')")
    except psycopg.errors.ProgramLimitExceeded as error:
        print(f"    {error}")


def training(db: Connection) -> None:
    step("Train a model and test it")
    classes = value(db, "SELECT count(DISTINCT label) FROM items")
    numeric = value(db, r"SELECT bool_and(label ~ '^[-+]?[\d.]+([eE][-+]?\d+)?$') FROM items")
    if 2 <= classes <= MAX_DEMO_CLASSES:
        show(db, "CREATE TABLE models AS SELECT rlevec_logistic(v, label) AS model FROM items")
        right = "(rlevec_classify(model, v) = label)::int"
        show(db, f"SELECT avg({right})::float8 AS test_accuracy FROM tests, models")
    elif classes > 1 and numeric:
        show(db, "CREATE TABLE models AS SELECT rlevec_ridge(v, label::float8) AS model FROM items")
        show(
            db, "SELECT corr(rlevec_predict(model, v), label::float8) AS test_r FROM tests, models"
        )
    else:
        print(f"The rows have {classes} distinct labels, which gives nothing to learn.")


def main() -> None:
    path = Path(sys.argv[1]).expanduser() if len(sys.argv) > 1 else None
    if path and not path.exists():
        sys.exit(f"There is no file {path}.")
    step("Building rlevec (a few minutes, the first time)")
    settings = "shared_buffers = 512MB\nmaintenance_work_mem = 512MB\nmax_wal_size = 4GB"
    with installation() as home, home.server(settings) as server, server.connect() as db:
        db.add_notice_handler(lambda n: print(f"    {n.severity}: {n.message_primary}", flush=True))
        db.execute("CREATE EXTENSION rlevec")
        step(f"Loading {path or 'Fashion-MNIST'} into a throwaway PostgreSQL")
        if path:
            load_file(db, path)
        else:
            load(db, "items", *fashion_mnist("train"))
            load(db, "tests", *fashion_mnist("t10k"))
        if not value(db, "SELECT count(*) FROM items"):
            sys.exit("The demo needs at least two rows.")
        show(db, "SELECT rows, dims, density, runs, advice FROM rlevec_analyze('items', 'v')")
        for part in (sizes, neighbours, compression, training):
            part(db)
        step(f"The SIMD path that ran: {value(db, 'SELECT rlevec_simd()')}")
    print("The server is stopped and its files are removed.")


if __name__ == "__main__":
    main()
