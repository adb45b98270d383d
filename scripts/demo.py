"""Shows the whole job on real data, in a server that is thrown away afterwards."""

import json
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
# A kernel machine's time grows with the square of its rows.
KERNEL_ROWS = 20_000
TUNING_ROWS = 12_000


def step(title: str) -> None:
    print(f"\n==> {title}", flush=True)


def print_table(rows: list[list[Any]]) -> None:
    cells = [[f"{x:.4g}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("    " + "  ".join(map(str.ljust, row, widths)).rstrip())


def show(db: Connection, query: str) -> float:
    """Prints a statement, its rows and its time, and returns the seconds."""
    print(f"\n{query};", flush=True)
    start = time.perf_counter()
    cursor = db.execute(query)
    taken = time.perf_counter() - start
    if cursor.description:
        print_table([[c.name for c in cursor.description], *map(list, cursor)])
    print(f"    ({1000 * taken:,.1f} ms)")
    return taken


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


def sample(db: Connection, rows: int) -> str:
    """A condition that keeps about so many of the rows, however they are sorted."""
    share = rows / value(db, "SELECT count(*) FROM items")
    return "true" if share >= 1 else f"hashint8(id) & 1023 < {max(1, round(1024 * share))}"


def score(db: Connection, is_classifier: bool, model: str, v: str, rows: str) -> float:
    """Accuracy, or R²."""
    measure = f"rlevec_r2(label::float8, rlevec_predict(model, {v}))"
    if is_classifier:
        measure = f"avg((rlevec_classify(model, {v}) = label)::int)::float8"
    query = f"WITH m AS MATERIALIZED ({model}) SELECT {measure} FROM m, {rows}"
    return float(value(db, query) or 0)


def penalty(db: Connection, is_classifier: bool) -> dict[str, float]:
    """The linear model's penalty that does best on held-out training rows. The search starts from one that
    is strong for rows of this size, and weakens it until the score falls."""
    spread = value(db, "SELECT avg(v <-> (SELECT avg(v) FROM items)) ^ 2 FROM items") or 1
    rows = f"items WHERE {sample(db, TUNING_ROWS)}"
    call = "rlevec_logistic(v, label" if is_classifier else "rlevec_ridge(v, label::float8"
    best: tuple[float, dict[str, float]] = (-float("inf"), {})
    for power in range(-1, 5):
        c = float(f"{10**power / spread:.0e}")
        options = {"C": c} if is_classifier else {"alpha": float(f"{1 / c:.0e}")}
        rough = json.dumps(options | {"tol": 1e-3, "on_error": "null"})
        model = f"SELECT {call}, '{rough}') model FROM {rows} AND id % 7 > 1"
        found = score(db, is_classifier, model, "v", f"{rows} AND id % 7 <= 1")
        print(f"    {json.dumps(options)}: {found:.4g} on held-out rows", flush=True)
        if found < best[0]:
            break
        best = (found, options)
    return best[1]


def training(db: Connection) -> None:
    step("Choose a penalty")
    classes = value(db, "SELECT count(DISTINCT label) FROM items")
    numeric = value(db, r"SELECT bool_and(label ~ '^[-+]?[\d.]+([eE][-+]?\d+)?$') FROM items")
    is_classifier = 2 <= classes <= MAX_DEMO_CLASSES
    if not is_classifier and not (classes > 1 and numeric):
        return print(f"The rows have {classes} distinct labels, which gives nothing to learn.")
    linear, kernel = ("logistic", "svm") if is_classifier else ("ridge", "svr")
    label = "label" if is_classifier else "label::float8"
    trainers = [(linear, penalty(db, is_classifier), "true"), (kernel, {}, sample(db, KERNEL_ROWS))]

    step("Train on both columns")
    db.execute(
        "ALTER TABLE tests ADD v3 rlevec; UPDATE tests SET v3 = rlevec_apply_rule('items', 'v3', v)"
    )
    results: list[list[Any]] = []
    for trainer, options, rows in trainers:
        for name, v in [("lossless", "v"), ("compressed", "v3")]:
            table = f"{trainer}_{v}"
            call = f"rlevec_{trainer}({v}, {label}, '{json.dumps(options)}')"
            where = "" if rows == "true" else f" WHERE {rows}"
            seconds = show(db, f"CREATE TABLE {table} AS SELECT {call} AS model FROM items{where}")
            sizes = f"SELECT count(*), sum(pg_column_size({v})) FROM items{where}"
            count, size = db.execute(sizes).fetchall()[0]
            quality = score(db, is_classifier, f"TABLE {table}", v, "tests")
            results.append([trainer, name, f"{count:,}", f"{size:,}", f"{seconds:.2f}", quality])
    step("Lossless beside compressed")
    measure = "test accuracy" if is_classifier else "test R²"
    print_table([["model", "column", "rows", "bytes", "seconds", measure], *results])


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
