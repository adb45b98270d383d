import contextlib
import os
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psycopg
import pytest

from harness.data import load
from harness.server import ROOT, column, value

PGBOUNCER = shutil.which("pgbouncer", path=f"{ROOT}/.build/pgbouncer/usr/sbin:{os.environ['PATH']}")
# Those that take any vectors, which MinMax does not.
OPERATORS = {
    "<->": "rlevec_l2_ops",
    "<#>": "rlevec_ip_ops",
    "<=>": "rlevec_cosine_ops",
    "<+>": "rlevec_l1_ops",
    "<%>": "rlevec_tanimoto_ops",
    "<~>": "rlevec_hamming_ops",
}


@contextlib.contextmanager
def fails(sqlstate, match=""):
    with pytest.raises(psycopg.Error, match=match or None) as caught:
        yield
    assert caught.value.sqlstate == sqlstate, caught.value


def memory_asked_for(db, work):
    """The megabytes that `work` asks for when it has too little `maintenance_work_mem`."""
    with (
        settings(db, maintenance_work_mem="1MB"),
        pytest.raises(psycopg.errors.ProgramLimitExceeded) as caught,
    ):
        work()
    return int(re.findall(r"at least (\d+) MB", caught.value.diag.message_hint)[0])


@contextlib.contextmanager
def settings(db, **values):
    for name, setting in values.items():
        db.execute(f"SET {name.replace('__', '.')} = '{setting}'")
    try:
        yield
    finally:
        for name in values:
            db.execute(f"RESET {name.replace('__', '.')}")


def parallel(db):
    return settings(
        db,
        parallel_setup_cost=0,
        parallel_tuple_cost=0,
        min_parallel_table_scan_size=0,
        max_parallel_workers_per_gather=2,
    )


def plan(db, query, *parameters):
    return "\n".join(column(db, f"EXPLAIN (VERBOSE) {query}", *parameters))


def cpu_seconds(db):
    """What all threads of the backend have used. Unlike the clock, it does not run while other
    programs have the cores."""
    fields = Path(f"/proc/{db.info.backend_pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def within_cpu_seconds(db, most):
    """For work that would take many times as long if it were done the naive way."""
    start = cpu_seconds(db)
    yield
    assert cpu_seconds(db) - start < most


def is_cancelled_promptly(db, query, after_ms=300):
    """Whether each of two threads works for less than a second beyond the timeout."""
    timeout = f"SET LOCAL rlevec.threads = 2; SET LOCAL statement_timeout = {after_ms}"
    start = cpu_seconds(db)
    try:
        db.execute(f"BEGIN; {timeout}; {query}")
    except psycopg.errors.QueryCanceled:
        return cpu_seconds(db) - start < 2 * (after_ms / 1000 + 1)
    finally:
        # The timeout can still strike here, if the query was not cancelled.
        while db.info.transaction_status != psycopg.pq.TransactionStatus.IDLE:
            with contextlib.suppress(psycopg.errors.QueryCanceled):
                db.execute("ROLLBACK")
    # This machine is too fast for that timeout.
    return after_ms > 10 and is_cancelled_promptly(db, query, after_ms // 4)


def eventually(condition):
    """The one way in which a test waits. The deadline only ends a test that would hang."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.02)


def cancel_when(db, query, condition):
    """Runs a query that lasts until `condition` holds, and cancels it then."""
    with fails("57014"), in_background(lambda: db.execute(query)) as running:
        try:
            eventually(lambda: running.done() or condition())
        finally:
            db.cancel_safe()


def needs_pgvector(server):
    if not server.home.has_pgvector:
        pytest.skip(f"this machine offers no pgvector for PostgreSQL {server.home.version}")


def matrix(db, table, expression="v"):
    return np.array(column(db, f"SELECT ({expression})::float8[] FROM {table} ORDER BY id"))


def reference(operator, x, q):
    """The float64 distances from each row of x to q."""
    x, q = (np.asarray(a, np.float32).astype(np.float64) for a in (x, q))
    dot, squares = x @ q, ((x - q) ** 2).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "<->": lambda: np.sqrt(squares),
            "<#>": lambda: -dot,
            "<=>": lambda: 1 - dot / np.sqrt((x * x).sum(axis=1) * (q @ q)),
            "<+>": lambda: np.abs(x - q).sum(axis=1),
            "<%>": lambda: np.nan_to_num(squares / (squares + dot)),
            "<~>": lambda: (x != q).sum(axis=1),
        }[operator]()


def sample(kind, rows, dims, seed=0):
    """Rows of a kind of data that users have."""
    random = np.random.default_rng(seed)
    fixed = np.random.default_rng(dims)
    if kind == "counts":
        x = random.poisson(fixed.gamma(0.2, 0.3, (8, dims))[random.integers(0, 8, rows)])
    elif kind == "bits":
        x = random.random((rows, dims)) < fixed.beta(0.3, 8, dims)
    elif kind == "hashes":
        x = random.normal(size=(rows, 20)) @ fixed.normal(size=(20, dims)) > 0
    elif kind == "levels":
        x = np.array([-1.7, -0.4, 0, 0.3, 0.9, 2.2])[random.integers(0, 6, (rows, dims))]
    elif kind == "signed":
        x = random.normal(size=(rows, dims)) * (random.random((rows, dims)) < 0.05)
    elif kind == "pixels":
        smooth = random.normal(size=(rows, 6)) @ fixed.normal(size=(6, dims))
        x = np.clip(40 * smooth + random.normal(size=(rows, dims)) * 4, 0, 255).round()
    elif kind == "bytes":
        x = random.integers(0, 256, (rows, dims))
    elif kind == "far":
        x = 1e6 + random.normal(size=(rows, 3)) @ fixed.normal(size=(3, dims))
    elif kind == "blocks":
        x = random.integers(0, 3, (rows, 6))[:, fixed.integers(0, 6, dims)] * 1.5
    else:
        assert kind == "noise"
        x = random.normal(size=(rows, dims))
    return x.astype(np.float32)


def assert_exact(db, q, operator="<->", table="t", where="true", limit="ALL"):
    """The index gives the rows and distances that a sequential scan gives, in one snapshot."""
    operand = "(SELECT NULL::rlevec)" if q is None else f"'{q}'::rlevec"
    query = f"SELECT id, (v {operator} {operand})::text FROM {table} WHERE {where}"
    query += f" ORDER BY v {operator} {operand} LIMIT {limit}"
    with db.transaction():
        db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        db.execute("SET LOCAL enable_indexscan = off")
        expected = db.execute(query).fetchall()
        db.execute("SET LOCAL enable_indexscan = on; SET LOCAL enable_sort = off")
        assert "Index Scan" in plan(db, query)
        found = db.execute(query).fetchall()
    assert [d for _, d in found] == [d for _, d in expected]
    assert limit != "ALL" or set(found) == set(expected)


def named_row(db, query):
    return db.cursor(row_factory=psycopg.rows.namedtuple_row).execute(query).fetchone()


@contextlib.contextmanager
def notices(db):
    seen = []

    def note(notice):
        seen.append(notice.message_primary)

    db.add_notice_handler(note)
    yield seen
    db.remove_notice_handler(note)


def reordered(db, table="t", rows=60, dims=24, seed=0):
    """Makes a table whose `v` is reordered, and whose `d` has three standardized levels of it."""
    x = sample("blocks", rows, dims, seed) + sample("bits", rows, dims, seed)
    load(db, table, x)
    db.execute(f"SELECT rlevec_reorder('{table}', 'v', 'greedy')")
    db.execute(f"SELECT rlevec_discretize('{table}', 'v', 3, 'd', standardize => true)")
    return x


def nearest_levels(x, levels):
    levels = np.array(levels, np.float32)
    return levels[np.abs(np.asarray(x, np.float64)[..., None] - levels).argmin(-1)]


def rules(db):
    """`(table, column, source, levels)` of each rule in force."""
    query = 'SELECT "table"::text, "column", source, levels FROM rlevec_columns ORDER BY 1, 2'
    return db.execute(query).fetchall()


def copy_out(db, what):
    with db.cursor().copy(f"COPY {what}") as out:
        return b"".join(map(bytes, out))


def copy_in(db, what, data):
    with db.cursor().copy(f"COPY {what}") as into:
        into.write(data)


@contextlib.contextmanager
def pooler(server, db):
    """Yields the connection string of a PgBouncer in transaction mode, which takes its backends in turn."""
    if not PGBOUNCER:
        pytest.skip("this machine offers no PgBouncer")
    with server.pgbouncer(PGBOUNCER, db.info.dbname) as conninfo:
        with contextlib.ExitStack() as stack:
            # Transactions that are open at once make the pool grow.
            for _ in range(3):
                stack.enter_context(psycopg.connect(conninfo)).execute("SELECT 1")
        yield conninfo


def restore(server, database, dump, *options):
    """Loads a dump's text, file or folder, and returns what the loader had to say."""
    if isinstance(dump, bytes):
        command = ("psql", "-X", "-q", "-v", "ON_ERROR_STOP=1", "-d", database, *options)
        return server.run(*command, stdin=dump).stderr.decode()
    command = ("pg_restore", "--exit-on-error", "-d", database, *options, dump)
    return server.run(*command).stderr.decode()


@contextlib.contextmanager
def in_background(work):
    """Yields the future of `work`, and raises its error at the end."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        yield future
        future.result()


def waiting_for_locks(db):
    return value(db, "SELECT count(*) FROM pg_locks WHERE NOT granted")


def wait_for_replay(db, replica):
    position = value(db, "SELECT pg_current_wal_lsn()")
    eventually(lambda: value(replica, "SELECT pg_last_wal_replay_lsn() >= %s", position))


@contextlib.contextmanager
def subscription(server, publisher, subscriber, publication="p", options="", connection=""):
    """Yields a function that waits until the subscriber has caught up."""
    conninfo = f"{server.conninfo(publisher.info.dbname)} {connection}"
    subscriber.execute(
        f"CREATE SUBSCRIPTION s CONNECTION '{conninfo}' PUBLICATION {publication} {options}"
    )

    def catch_up():
        eventually(
            lambda: value(subscriber, "SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel")
        )
        # A commit with an ID of its own flushes the ones that did not wait.
        publisher.execute("SELECT pg_logical_emit_message(true, '', '')")
        end = value(publisher, "SELECT pg_current_wal_flush_lsn()::text")
        done = "SELECT bool_or(replay_lsn >= %s::pg_lsn) FROM pg_stat_replication"
        eventually(lambda: value(publisher, done, end))

    try:
        catch_up()
        yield catch_up
    finally:
        subscriber.execute("DROP SUBSCRIPTION s")


def code_blocks(page, language, section=None):
    text = (ROOT / page).read_text()
    if section:
        text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_page(server, database, page):
    """Runs a page's SQL in psql. `-- result` after a one-line query is checked."""
    script = "".join(code_blocks(page, "sql"))
    expected = re.findall(r"; +-- (.*)$", script, re.MULTILINE)
    script = re.sub(r"^(.*;) +-- .*$", r"\\echo -n '=>'\n\1", script, flags=re.MULTILINE)
    options = ("-X", "-qAt", "-v", "ON_ERROR_STOP=1", "-d", database)
    output = server.client("psql", *options, stdin=script.encode()).decode()
    assert re.findall(r"^=>(.*)$", output, re.MULTILINE) == expected
