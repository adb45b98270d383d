"""rlevec_convert"""

import random

import numpy as np
import pytest

from harness.data import literal, load
from harness.server import column, value
from support import (
    assert_exact,
    cancel_when,
    eventually,
    fails,
    in_background,
    matrix,
    nearest_levels,
    notices,
    rules,
    sample,
    waiting_for_locks,
)

pytestmark = pytest.mark.every_server


def texts(db, table):
    return column(db, f"SELECT {table}::text FROM {table} ORDER BY id")


def is_unfinished(db):
    return value(db, "SELECT bool_or(unfinished) FROM rlevec_columns")


@pytest.mark.parametrize(
    "function, arguments",
    [
        ("reorder", ""),
        ("reorder", ", method => 'vortex'"),
        ("discretize", ", 3, 'd'"),
        ("discretize", ", levels => 4, target => 'v', standardize => true"),
    ],
)
@pytest.mark.one_server
def test_it_gives_what_a_rewrite_gives(db, function, arguments):
    for table in "tu":
        load(db, table, sample("blocks", 3000, 300) * np.float32(1 + np.arange(3000) % 3)[:, None])
        db.execute(f"INSERT INTO {table} VALUES (-1); CREATE INDEX ON {table} USING rleknn (v)")
    db.execute("SET default_transaction_isolation = serializable")
    db.execute(f"CALL rlevec_convert('t', 'v'{arguments})")
    db.execute(f"SELECT rlevec_{function}('u', 'v'{arguments})")
    for table in "tu":
        db.execute(f"INSERT INTO {table} VALUES (-2, '[1,299*2]')")
    assert texts(db, "t") == texts(db, "u") and is_unfinished(db) is False
    assert_exact(db, "[300*1]")


def test_no_concurrent_write_is_lost(server, db):
    x = sample("pixels", 4000, 30)
    load(db, "source", x)
    db.execute(
        """CREATE TABLE t (id bigint PRIMARY KEY, v rlevec, n int DEFAULT 0) PARTITION BY HASH (id);
           CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
           CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1); INSERT INTO t TABLE source"""
    )
    counts, going = np.zeros(len(x), int), True

    def write():
        chance = random.Random(1)
        with server.connect(db.info.dbname) as writer:
            while going:
                high, low = chance.randrange(2000, 4000), chance.randrange(2000)
                with writer.transaction():
                    writer.execute("UPDATE t SET n = n + 1 WHERE id IN (%s, 3999)", [high])
                    writer.execute("UPDATE t SET v = %s WHERE id = %s", [literal(x[high]), low])
                counts[list({high, 3999})] += 1
                x[low] = x[high]

    with in_background(write):
        try:
            eventually(lambda: counts.any())
            db.execute("CALL rlevec_convert('t', 'v', 5, 'd', batch_rows => 50)")
            db.execute("CALL rlevec_convert('t', 'v', 'greedy', batch_rows => 50)")
        finally:
            going = False
    levels = value(db, "SELECT level_values FROM rlevec_columns WHERE levels = 5")
    assert np.array_equal(matrix(db, "t"), x) and counts[3999] > 10
    assert np.array_equal(matrix(db, "t", "d"), nearest_levels(x, levels))
    assert column(db, "SELECT n FROM t ORDER BY id") == list(counts)
    assert value(db, "SELECT count(rlevec_space(v)) FROM t") == len(x)


def test_it_waits_without_making_others_wait(server, db):
    load(db, "t", sample("blocks", 500, 30))
    with server.connect(db.info.dbname) as slow, server.connect(db.info.dbname) as quick:
        # If it waited behind the conversion, which waits for `slow`, it would wait for ever.
        quick.execute("SET lock_timeout = '2min'")
        slow.execute("BEGIN; SELECT FROM t")
        with in_background(lambda: db.execute("CALL rlevec_convert('t', 'v', 2, 'd')")):
            eventually(lambda: waiting_for_locks(quick))
            quick.execute("UPDATE t SET id = id WHERE id = 1")
            slow.execute("COMMIT")
        slow.execute("BEGIN; SELECT FROM t WHERE id = 3 FOR UPDATE")
        with in_background(lambda: db.execute("CALL rlevec_convert('t', 'v', 'greedy')")):
            eventually(lambda: value(quick, "SELECT count(rlevec_space(v)) FROM t") == 499)
            quick.execute("UPDATE t SET id = id WHERE id <> 3")
            slow.execute("COMMIT")
    assert value(db, "SELECT count(rlevec_space(v)) FROM t") == 500


@pytest.mark.parametrize("arguments", ["'greedy'", "4, 'd'", "4, 'v'"])
def test_it_goes_on_after_a_cancel_with_the_same_rule(server, db, arguments):
    for table in "tu":
        load(db, table, sample("pixels", 600, 30))
    db.execute(
        """CREATE TABLE updated (id bigint); CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN
             INSERT INTO updated VALUES (NEW.id);
             PERFORM pg_sleep(600) WHERE (SELECT count(*) FROM updated) > 250; RETURN NULL; END$$;
           CREATE TRIGGER slow AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION slow()"""
    )
    call = f"CALL rlevec_convert('t', 'v', {arguments}, batch_rows => 100)"
    sleepers = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    with server.connect() as watcher:
        cancel_when(db, call, lambda: value(watcher, sleepers))
    assert value(db, "SELECT count(*) FROM updated") == 200 and is_unfinished(db)
    places = "SELECT ctid FROM t WHERE id IN (TABLE updated) ORDER BY id"
    done = column(db, places)
    db.execute("DROP TRIGGER slow ON t")
    db.execute(call)
    assert column(db, places) == done and is_unfinished(db) is False
    db.execute(call.replace("'t'", "'u'"))
    assert texts(db, "t") == texts(db, "u")
    if "'v'" in arguments:
        db.execute(call)
        assert texts(db, "t") == texts(db, "u")


def test_bad_calls_change_nothing(db):
    load(db, "t", sample("noise", 20, 5))
    before = texts(db, "t")
    for call, sqlstate in [
        ("'t', 'v', 'best'", "22023"),
        ("'t', 'v', 'current'", "55000"),
        ("'t', 'v', batch_rows => 0", "22023"),
        ("'t', 'v', 1, 'd'", "22023"),
        ("'t', 'v', 2, 'id'", "42804"),
        ("'t', 'nope'", "42703"),
        ("'t', NULL", "22004"),
        ("0, 'v'", "42704"),
    ]:
        with fails(sqlstate):
            db.execute(f"CALL rlevec_convert({call})")
    with fails("2D000", "transaction block"), db.transaction():
        db.execute("CALL rlevec_convert('t', 'v')")
    with notices(db) as seen:
        db.execute("DO $$BEGIN CALL rlevec_convert('t', 'v'); END$$")
    assert "no order" in seen[0]
    db.execute("SET session_replication_role = replica")
    with fails("55000", "does not fire"):
        db.execute("CALL rlevec_convert('t', 'v', 2, 'd')")
    assert texts(db, "t") == before and rules(db) == []


def test_it_gives_up_on_rows_that_will_not_change(db):
    load(db, "t", sample("noise", 20, 5))
    db.execute(
        """CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
           CREATE TRIGGER a BEFORE UPDATE ON t FOR EACH ROW WHEN (OLD.id < 3) EXECUTE FUNCTION veto()"""
    )
    with fails("55000", "3 rows"):
        db.execute("CALL rlevec_convert('t', 'v', 2, 'd')")
    assert is_unfinished(db)


def test_reordering_replaces_nothing_in_a_target(db):
    load(db, "t", sample("noise", 20, 5))
    db.execute("SELECT rlevec_discretize('t', 'v', 2, 'd'); SET session_replication_role = replica")
    db.execute("UPDATE t SET d = v WHERE id = 3; RESET ALL")
    for name in "vd":
        with fails("55000", "would round or replace"):
            db.execute(f"CALL rlevec_convert('t', '{name}', 'greedy')")


def test_reordering_rounds_nothing(db):
    load(db, "t", sample("noise", 20, 5))
    db.execute("SELECT rlevec_discretize('t', 'v', 2, 'v'); SET session_replication_role = replica")
    db.execute("INSERT INTO t VALUES (20, '[1,2,3,4,5]'); RESET ALL")
    for method in ("auto", "greedy"):
        with fails("55000", "would round"):
            db.execute(f"CALL rlevec_convert('t', 'v', '{method}')")
    assert matrix(db, "t")[20].tolist() == [1, 2, 3, 4, 5]
    db.execute("CALL rlevec_convert('t', 'v', 'current')")
    db.execute("CALL rlevec_convert('t', 'v', 'greedy')")
    assert len(np.unique(matrix(db, "t"))) == 2
