"""A rewrite leaves the table true, or is refused."""

import numpy as np
import pytest

from harness.data import load
from harness.server import column, value
from support import fails, matrix, sample

pytestmark = pytest.mark.every_server

REORDER = "SELECT rlevec_reorder('t', 'v', 'exhaustive')"
ROUND = "SELECT rlevec_discretize('t', 'v', 2, 'v')"
FIRST = "k int GENERATED ALWAYS AS (rlevec_get(v, 1)) STORED"


@pytest.fixture
def t(db):
    db.execute(
        """CREATE TABLE t (id int, v rlevec); CREATE TABLE kinds (k int PRIMARY KEY);
           INSERT INTO t VALUES (1, '[1,9,1,9]'), (2, '[9,1,9,1]'), (3, '[3,9,3,9]');
           INSERT INTO kinds VALUES (1), (3), (9)"""
    )


@pytest.mark.parametrize(
    "change, call, sqlstate",
    [
        (f"ADD {FIRST} CONSTRAINT it REFERENCES kinds", ROUND, "23503"),
        (f"ADD {FIRST} CONSTRAINT it UNIQUE", ROUND, "23505"),
        (f"ADD {FIRST} CONSTRAINT it CHECK (k <> 2)", ROUND, "23514"),
        ("ADD CONSTRAINT it UNIQUE (v) DEFERRABLE", ROUND, "23505"),
        ("ADD CONSTRAINT it EXCLUDE USING hash (v WITH =)", ROUND, "23P01"),
        ("ADD CONSTRAINT it CHECK (rlevec_space(v) IS NULL)", REORDER, "23514"),
        ("ADD CONSTRAINT it CHECK (rlevec_runs(v) > 2) NOT VALID", REORDER, "23514"),
        ("ADD CONSTRAINT it CHECK (t::text NOT LIKE '%@%')", REORDER, "23514"),
        (
            "ADD it int NOT NULL GENERATED ALWAYS AS (nullif(rlevec_runs(v), 2)) STORED",
            REORDER,
            "23502",
        ),
    ],
)
def test_what_would_not_hold_is_refused_by_name(db, t, change, call, sqlstate):
    db.execute(f"ALTER TABLE t {change}")
    before = db.execute("TABLE t").fetchall()
    with fails(sqlstate, '"it"'):
        db.execute(call)
    assert db.execute("TABLE t").fetchall() == before


def test_a_referenced_generated_column(db, t):
    db.execute(
        f"DELETE FROM t WHERE id = 1; DELETE FROM kinds WHERE k = 1; ALTER TABLE t ADD {FIRST} UNIQUE"
    )
    db.execute("ALTER TABLE kinds ADD CONSTRAINT it FOREIGN KEY (k) REFERENCES t (k)")
    with fails("23503", '"it"'):
        db.execute(ROUND)


def test_a_key_that_still_holds_is_no_obstacle(db, t):
    db.execute(f"INSERT INTO kinds VALUES (2); ALTER TABLE t ADD {FIRST} REFERENCES kinds; {ROUND}")
    assert column(db, "SELECT k FROM t ORDER BY id") == [2, 9, 2]


def test_rows_stay_within_their_partitions(db, t):
    db.execute(
        """ALTER TABLE t RENAME TO long; CREATE TABLE t (LIKE long) PARTITION BY RANGE (rlevec_runs(v));
           ALTER TABLE t ATTACH PARTITION long FOR VALUES FROM (3) TO (9)"""
    )
    for call in (REORDER, REORDER.replace("'t'", "'long'")):
        with fails("23514", "partition constraint of public.long"):
            db.execute(call)
    with fails("0A000", "partition key of public.t"):
        db.execute(ROUND)


@pytest.mark.every_server(since=18)
def test_virtual_columns_count_too(db, t):
    if db.info.server_version < 180000:
        pytest.skip("virtual columns came with PostgreSQL 18")
    db.execute("ALTER TABLE t ADD n int GENERATED ALWAYS AS (id) VIRTUAL NOT NULL CHECK (n > 0)")
    db.execute(f"ALTER TABLE t ADD CHECK (rlevec_space(v) IS NULL) NOT ENFORCED; {REORDER}")
    assert column(db, "SELECT n FROM t ORDER BY id") == [1, 2, 3]


def test_generated_columns_are_computed_again(db, t):
    db.execute(
        """ALTER TABLE t ADD digest text GENERATED ALWAYS AS (md5(v::text)) STORED UNIQUE,
             ADD home oid GENERATED ALWAYS AS (tableoid::int + rlevec_dims(v) - 4) STORED"""
    )
    db.execute(f"SET rlevec.output = expanded; {REORDER}; RESET rlevec.output")
    assert value(db, "SELECT bool_and(digest = md5(v::text) AND home = tableoid) FROM t")
    with fails("23505"):
        db.execute("INSERT INTO t VALUES (4, '[1,9,1,9]')")


def test_what_was_not_valid_stays_as_lenient(db, t):
    db.execute(
        f"""ALTER TABLE t ADD CHECK (id > 1) NOT VALID, ADD CHECK (rlevec_get(v, 1) > 5) NOT VALID,
              ADD {FIRST}; DELETE FROM kinds; ALTER TABLE t ADD FOREIGN KEY (k) REFERENCES kinds NOT VALID"""
    )
    db.execute(f"{REORDER}; SELECT rlevec_discretize('t', 'v', 3, 'd'); {ROUND}")
    assert column(db, "SELECT k FROM t ORDER BY id") == [2, 9, 2]
    assert value(db, "SELECT count(*) FROM pg_constraint WHERE NOT convalidated") == 3


@pytest.mark.parametrize(
    "call",
    [
        "reorder('t', 'v', 'scored_lex')",
        "reorder('t', 'v')",
        pytest.param("discretize('t', 'v', 256, 'v')", marks=pytest.mark.one_server),
        pytest.param("discretize('t', 'v', 256, 'd')", marks=pytest.mark.one_server),
    ],
)
def test_versions_of_a_row_share_their_out_of_line_values(server, db, call):
    x = sample("noise", 2, 50000)
    load(db, "t", x)
    db.execute(
        """ALTER TABLE t ADD n int DEFAULT 0, ADD note text;
           UPDATE t SET note = (SELECT string_agg(md5(id || '-' || k), '') FROM generate_series(1, 9000) k)"""
    )
    db.execute("VACUUM FULL t")
    size, notes = (
        value(db, "SELECT pg_table_size('t')"),
        column(db, "SELECT md5(note) FROM t ORDER BY id"),
    )
    with server.connect(db.info.dbname) as old:
        old.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        for _ in range(40):
            db.execute("UPDATE t SET n = n + 1")
        db.execute(f"SELECT rlevec_{call}")
        assert value(db, "SELECT pg_table_size('t')") < 1.5 * size
        assert column(old, "SELECT n FROM t") == [0, 0]
        assert np.array_equal(matrix(old, "t"), matrix(db, "t"))
    expected = matrix(db, "t")
    db.execute("VACUUM t")
    db.execute("UPDATE t SET v = v * 0, note = '' WHERE id = 0")
    db.execute("VACUUM t")
    assert np.array_equal(matrix(db, "t")[1], expected[1])
    assert value(db, "SELECT md5(note) FROM t WHERE id = 1") == notes[1]


def test_an_older_snapshot_sees_its_own_rows_with_the_new_values(server, db, t):
    db.execute(f"ALTER TABLE t ADD {FIRST}")
    with server.connect(db.info.dbname) as old:
        old.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        db.execute(
            "INSERT INTO t VALUES (4, '[1,9,3,9]'), (5, '[3,9,1,9]'); DELETE FROM t WHERE id = 1"
        )
        db.execute(f"DELETE FROM t WHERE id = 5; INSERT INTO t VALUES (6, '[1,9,3,9]'); {ROUND}")
        assert old.execute("TABLE t ORDER BY id").fetchall() == [
            (1, "[2,9,2,9]", 2),
            (2, "[9,2,9,2]", 9),
            (3, "[2,9,2,9]", 2),
        ]


@pytest.mark.one_server
@pytest.mark.parametrize(
    "partitions", ["", "PARTITION BY LIST (n); CREATE TABLE t1 PARTITION OF t DEFAULT"]
)
def test_a_temporal_foreign_key_must_still_be_covered(server, db, partitions):
    if server.home.version < 18:
        pytest.skip("temporal keys came with PostgreSQL 18")
    db.execute(
        f"""CREATE TABLE allowed (id int4range, span int4range, PRIMARY KEY (id, span WITHOUT OVERLAPS));
            INSERT INTO allowed VALUES ('[1,2)', '[0,9)');
            CREATE TABLE t (
              id int4range, v rlevec, n int, span int4range GENERATED ALWAYS AS (int4range(0, rlevec_get(v, 1)::int)) STORED,
              FOREIGN KEY (id, PERIOD span) REFERENCES allowed (id, PERIOD span)) {partitions};
            INSERT INTO t VALUES ('[1,2)', '[8,12,0]')"""
    )
    with fails("23503"):
        db.execute("SELECT rlevec_discretize('t', 'v', 2, 'v')")
    db.execute(
        "INSERT INTO allowed VALUES ('[1,2)', '[9,10)'); SELECT rlevec_discretize('t', 'v', 2, 'v')"
    )
    assert value(db, "SELECT upper(span) FROM t") == 10
