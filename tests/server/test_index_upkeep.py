"""What writes and VACUUM cost an index, and who pays."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness.data import literal, load
from harness.server import column, value
from support import assert_exact, cancel_when, eventually, fails, sample, settings, wait_for_replay

DIMS = 200


def prepare(db, kind, rows, indexed_rows=None):
    x = sample(kind, rows, DIMS)
    load(db, "source", x)
    db.execute(
        f"""CREATE TABLE t AS SELECT * FROM source WHERE id < {rows if indexed_rows is None else indexed_rows};
            CREATE INDEX ON source (id); CREATE INDEX ON t USING rleknn (v); ANALYZE t"""
    )
    return literal(x[0])


def info(db):
    return value(db, "SELECT rleknn_info('t_v_idx')")


def size(db):
    return value(db, "SELECT pg_relation_size('t_v_idx')")


def assert_sound(db, q):
    assert value(db, "SELECT rleknn_check('t_v_idx')") == value(db, "SELECT count(*) FROM t")
    assert_exact(db, q)


def has_no_dead_rows_after_vacuum(db):
    """A worker that is starting has a snapshot, which can keep dead rows from one VACUUM."""
    db.execute("VACUUM t")
    kinds = ("posting_rows", "sketched_rows", "scanned_rows", "null_rows", "pending_rows")
    return sum(map(info(db).get, kinds)) == value(db, "SELECT count(*) FROM t")


def wal_of_single_inserts(db, ids):
    """The bytes of WAL that each statement wrote itself."""
    query = "EXPLAIN (ANALYZE, WAL, FORMAT json) INSERT INTO t SELECT * FROM source WHERE id = {}"
    return [value(db, query.format(id))[0]["Plan"]["WAL Bytes"] for id in ids]


@pytest.mark.parametrize("kind", ["noise", "bits"])
def test_the_size_stays_bounded_under_four_writers(db, server, kind):
    q = prepare(db, kind, 12000 if kind == "bits" else 3000)
    db.execute("CREATE INDEX ON t (id)")
    fresh = size(db)

    def update(writer):
        with server.connect(db.info.dbname) as own:
            own.execute(f"UPDATE t SET id = id + 4 WHERE id % 4 = {writer}")

    with ThreadPoolExecutor(4) as pool:
        for _ in range(16):
            list(pool.map(update, range(4)))
            eventually(lambda: has_no_dead_rows_after_vacuum(db))
    assert size(db) <= 4 * fresh + (2 << 20)
    assert_sound(db, q)


@pytest.mark.parametrize("workers", [8, 0])
def test_an_insert_rewrites_a_bounded_share(home, workers):
    with home.server(f"max_worker_processes = {workers}") as server, server.connect() as db:
        db.execute("CREATE EXTENSION rlevec")
        q = prepare(db, "noise", 6000, 0)
        assert max(wal_of_single_inserts(db, range(6000))) < 1 << 20 < size(db) / 4
        eventually(lambda: info(db)["pending_rows"] < 512)
        eventually(lambda: workers == 0 or info(db)["segments"] < 10)
        assert_sound(db, q)
        db.execute("VACUUM t")
        assert info(db)["segments"] < 5


def test_cancelled_upkeep_holds_up_no_later_insert(db):
    q = prepare(db, "noise", 8000, 0)
    for timeout in (20, 45, 70, 110):
        with fails("57014"), db.transaction():
            db.execute(f"SET LOCAL statement_timeout = {timeout}")
            db.execute("INSERT INTO t SELECT s.* FROM generate_series(1, 1000), source s")
        assert max(wal_of_single_inserts(db, range(300))) < 1 << 20
    assert_sound(db, q)
    db.execute("VACUUM t")
    # Where the cancels fell decides which segments are left. Each may keep up to a fifth of removed rows.
    assert info(db)["pending_rows"] == 0
    assert 4 * info(db)["removed_rows"] < value(db, "SELECT count(*) FROM t")
    assert_sound(db, q)


def test_an_insert_leaves_no_threads(db, server):
    prepare(db, "pixels", 20000, 0)
    with server.connect(db.info.dbname) as own:
        own.execute("SET rlevec.threads = 2; INSERT INTO t TABLE source")
        tasks = Path(f"/proc/{own.info.backend_pid}/task")
        eventually(lambda: len(list(tasks.iterdir())) == 1)
    eventually(lambda: info(db)["sketched_rows"] > 10000)


def test_a_large_value_does_not_pass_through_the_meta_page(db):
    db.execute(
        """CREATE TABLE t (id int, v rlevec); CREATE INDEX ON t USING rleknn (v);
           INSERT INTO t SELECT 1, array_agg(random())::rlevec FROM generate_series(1, 100000)"""
    )
    assert (info(db)["pending_rows"], info(db)["segments"]) == (0, 1)
    assert_sound(db, "[100000*1]")


def test_vacuum_merges_the_segments_of_a_build_with_little_memory(db):
    with settings(db, maintenance_work_mem="1MB"):
        q = prepare(db, "pixels", 8000)
        built = info(db)["segments"]
        db.execute("VACUUM t")
        assert info(db)["segments"] >= built - 1 > 4
    db.execute("VACUUM t")
    assert info(db)["segments"] <= 2
    assert_sound(db, q)


def test_autovacuum_keeps_to_its_own_memory(home):
    with (
        home.server("autovacuum_work_mem = 1MB\nautovacuum_naptime = 1s") as server,
        server.connect() as db,
    ):
        db.execute("CREATE EXTENSION rlevec")
        q = prepare(db, "pixels", 8000)
        assert info(db)["segments"] == 1
        db.execute("DELETE FROM t WHERE id % 2 = 0")
        eventually(lambda: info(db)["segments"] > 2)
        assert_sound(db, q)


def test_vacuum_sleeps_in_the_index(db, server):
    prepare(db, "noise", 6000)
    db.execute("DELETE FROM t WHERE id % 3 = 0")
    db.execute("VACUUM (INDEX_CLEANUP off, FREEZE) t")
    watch = """SELECT count(*) FROM pg_stat_progress_vacuum p JOIN pg_stat_activity a USING (pid)
               WHERE wait_event = 'VacuumDelay' AND phase = 'cleaning up indexes'"""
    with server.connect(db.info.dbname) as own:
        own.execute("SET vacuum_cost_delay = 100; SET vacuum_cost_limit = 200")
        cancel_when(own, "VACUUM (INDEX_CLEANUP on) t", lambda: value(db, watch))
    db.execute("VACUUM (INDEX_CLEANUP on) t")
    assert info(db)["removed_rows"] == 0


def index_rows_read(db, q):
    with db.transaction():
        counter = "SELECT pg_stat_get_xact_tuples_returned('t_v_idx'::regclass)"
        before = value(db, counter)
        db.execute("SET LOCAL enable_sort = off")
        found = column(db, f"SELECT id FROM t ORDER BY v <-> '{q}' LIMIT 10")
        return value(db, counter) - before, found


@pytest.mark.parametrize("kind", ["pixels", pytest.param("bits", marks=pytest.mark.every_server)])
def test_a_search_skips_rows_that_an_earlier_one_found_dead(db, server, kind):
    q = prepare(db, kind, 4000)
    with server.connect(db.info.dbname) as old, old.transaction():
        old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        before = index_rows_read(old, q)
        db.execute(f"DELETE FROM t WHERE id IN (SELECT id FROM t ORDER BY v <-> '{q}' LIMIT 2000)")
        assert min(index_rows_read(db, q)[0] for _ in range(2)) > 1000
        assert index_rows_read(old, q) == before
    # A backend looks at the oldest snapshot again only after another transaction has ended.
    db.execute("SELECT pg_current_xact_id()")
    assert index_rows_read(db, q)[0] > 1000
    assert index_rows_read(db, q)[0] == 10
    assert_sound(db, q)
    db.execute("VACUUM t")
    db.execute("INSERT INTO t TABLE source")
    assert_sound(db, q)


def test_a_standby_still_sees_rows_that_are_dead_on_its_primary(home):
    with home.server("max_standby_streaming_delay = -1") as primary, primary.connect() as db:
        db.execute("CREATE EXTENSION rlevec")
        q = prepare(db, "pixels", 500)
        # Room on each page keeps the table from being pruned, which would stop the standby's replay.
        db.execute("ALTER TABLE t SET (fillfactor = 50, autovacuum_enabled = off)")
        db.execute("VACUUM FULL t")
        db.execute("ALTER TABLE t SET (fillfactor = 100)")
        with (
            home.server(standby_of=primary) as standby,
            standby.connect() as replica,
            replica.transaction(),
        ):
            replica.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            before = index_rows_read(replica, q)
            db.execute("DELETE FROM t WHERE id = ANY (%s)", [before[1]])
            eventually(lambda: index_rows_read(db, q)[0] == 10)
            db.execute("CREATE TABLE flushed ()")
            wait_for_replay(db, replica)
            assert index_rows_read(replica, q) == before


def test_reads_are_counted_and_planning_takes_few(db):
    with settings(db, maintenance_work_mem="1MB"):
        q = prepare(db, "pixels", 8000)
    query = f"SELECT id FROM t ORDER BY v <-> '{q}' LIMIT 10"
    counter = "SELECT pg_stat_get_xact_blocks_fetched('t_v_idx'::regclass)"
    db.execute(query)
    with db.transaction():
        counts = [value(db, counter)]
        for explain in ("EXPLAIN", "EXPLAIN (ANALYZE, BUFFERS)"):
            lines = column(db, f"{explain} {query}")
            counts.append(value(db, counter))
    pages = int(re.findall(r"shared hit=(\d+)", "".join(lines))[0])
    assert counts[1] - counts[0] == 1
    assert counts[2] - counts[1] >= pages - 20 > 0
