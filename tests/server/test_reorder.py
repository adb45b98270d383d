from xml.etree import ElementTree

import numpy as np
import pytest

from harness.data import literal, load
from harness.server import column, value
from support import (
    OPERATORS,
    assert_exact,
    eventually,
    fails,
    in_background,
    is_cancelled_promptly,
    matrix,
    named_row,
    sample,
    settings,
    waiting_for_locks,
)

METHODS = """scored_lex greedy exhaustive lexicographic frequent_component vortex multiple_lists
    nearest_neighbor cocluster""".split()  # noqa: SIM905


def reorder(db, method="greedy", table="t", rest=""):
    return named_row(db, f"SELECT * FROM rlevec_reorder('{table}', 'v', '{method}'{rest})")


def spaces(db, table="t"):
    return set(column(db, f"SELECT rlevec_space(v) FROM {table} WHERE v IS NOT NULL"))


def disk(db):
    return value(db, "SELECT pg_table_size('t')")


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_lossless_and_counts_truly(db, method):
    x = sample("blocks", 300, 14)
    load(db, "t", x)
    totals = "SELECT sum(rlevec_runs(v)), sum(pg_column_size(v)) FROM t"
    before, dry = db.execute(totals).fetchone(), reorder(db, method, rest=", dry_run => true")
    assert spaces(db) == {None} and value(db, "SELECT count(*) FROM rlevec_spaces") == 0
    done = reorder(db, method)
    assert done == dry and (done.method, done.rows) == (method, 300)
    assert (done.runs_before, done.bytes_before) == before
    assert (done.runs_after, done.bytes_after) == db.execute(totals).fetchone()
    assert done.runs_after < 0.7 * done.runs_before
    assert np.array_equal(matrix(db, "t"), x)


@pytest.mark.parametrize("kind", ["counts", "pixels", "blocks"])
def test_no_answer_changes(db, kind):
    x = sample(kind, 600, 200)
    load(db, "t", x, np.arange(600) % 3)
    q = f"'{literal(x[3])}'::rlevec"
    db.execute(
        f"""CREATE TABLE u AS SELECT * FROM t WHERE id % 7 = 0; INSERT INTO t VALUES (-1);
            CREATE INDEX ON t USING rleknn (v); CREATE INDEX ON t USING hash (v); CREATE INDEX ON t (v);
            CREATE VIEW w AS SELECT id, v FROM t; CREATE TABLE m AS SELECT rlevec_logistic(v, label) model FROM t;
            ALTER TABLE t ADD g float8 GENERATED ALWAYS AS (v <-> {q}) STORED"""
    )
    distances = ", ".join(f"(v {op} {q})::text" for op in OPERATORS)
    queries = [
        f"""SELECT {distances}, v |#| 3, v |#| 1, v::real[], rlevec_get(v, 17), rlevec_nnz(v), g,
                   (v + {q})::text, (v * v / 2)::text, (v || v)::text, subvector(v, 9, 30)::text,
                   l2_normalize(v)::text, rlevec_to_libsvm(v), rlevec_hash(v), rlevec_decode(v)::text,
                   ARRAY(SELECT rlevec_unnest(v)), v < {q}, v = {q} FROM t ORDER BY id""",
        "SELECT id FROM w ORDER BY v, id",
        "SELECT sum(v)::text, avg(v)::text, count(DISTINCT v) FROM (TABLE w UNION ALL SELECT id, v FROM u) a",
        "SELECT t.id, u.id FROM t JOIN u USING (v) ORDER BY 1, 2",
        "SELECT t.v <-> u.v, t.v < u.v FROM t, u WHERE t.id < 30 ORDER BY t.id, u.id",
        f"SELECT id FROM t WHERE v = {q} ORDER BY id",
        "SELECT rlevec_probability(model, v, '1') FROM t, m ORDER BY id",
    ]
    expected = [db.execute(query).fetchall() for query in queries]
    for table, method in [("t", "greedy"), ("u", "vortex"), ("t", "scored_lex"), ("t", "original")]:
        reorder(db, method, table)
        assert (spaces(db, table) == {None}) == (method == "original")
        assert [db.execute(query).fetchall() for query in queries] == expected
        assert_exact(db, literal(x[5]))
        assert_exact(db, value(db, "SELECT v::text FROM u WHERE id = 7"))
        assert value(db, "SELECT rleknn_check('t_v_idx')") == 601


def test_auto_shrinks_the_table_or_leaves_it_alone(db):
    load(db, "t", sample("blocks", 2000, 2000))
    before = disk(db)
    assert named_row(db, "SELECT * FROM rlevec_analyze('t', 'v')").reorder_method != "none"
    assert reorder(db, "auto").method in ("greedy", "scored_lex")
    assert disk(db) < before / 3
    assert reorder(db, "auto").method == "none"

    load(db, "noise", sample("noise", 300, 100))
    file = value(db, "SELECT pg_relation_filenode('noise')")
    left = reorder(db, "auto", "noise")
    assert (left.method, left.bytes_after) == ("none", left.bytes_before)
    assert value(db, "SELECT pg_relation_filenode('noise')") == file


def test_later_rows_follow_through_renames_and_drops(db):
    x = sample("blocks", 100, 40)
    load(db, "t", x)
    db.execute("ALTER TABLE t ALTER v TYPE rlevec")
    reorder(db)
    (space,) = spaces(db)
    db.execute('ALTER TABLE t RENAME v TO "V v"; ALTER TABLE t RENAME TO u')
    db.execute(f"""INSERT INTO u VALUES (100, '{literal(x[0])}'), (101, NULL)""")
    db.execute('UPDATE u SET "V v" = "V v" * 2 WHERE id = 1; ALTER TABLE u RENAME "V v" TO v')
    with db.cursor().copy("COPY u FROM STDIN") as copy:
        copy.write_row([102, literal(x[2])])
    assert spaces(db, "u") == {space}
    assert np.array_equal(matrix(db, "u WHERE id IN (1, 100, 102)"), [2 * x[1], x[0], x[2]])
    assert value(db, "INSERT INTO u VALUES (103, '[1,2]') RETURNING v::text") == "[1,2]"
    db.execute("ALTER TABLE u DROP v; INSERT INTO u VALUES (104); ALTER TABLE u ADD v rlevec")
    assert (
        value(db, f"INSERT INTO u VALUES (105, '{literal(x[0])}') RETURNING rlevec_space(v)")
        is None
    )
    db.execute("DROP TABLE u; DROP EXTENSION rlevec")
    assert value(db, "SELECT count(*) FROM pg_proc WHERE proname LIKE 'rlevec%'") == 0


def test_an_owner_with_odd_names_and_partitions(db, role):
    load(db, "source", sample("blocks", 200, 40))
    owner, other = role(), role()
    db.execute(
        f"""GRANT SELECT ON source TO PUBLIC; CREATE SCHEMA "a'b" AUTHORIZATION {owner.info.user}"""
    )
    table, name = '"a\'b"."x"";--%s é"', "v'\"; $$"
    quoted = '"v\'""; $$"'
    owner.execute(
        f"""CREATE TABLE {table} (id bigint, {quoted} rlevec(40)) PARTITION BY RANGE (id);
            CREATE TABLE low (gone int, {quoted} rlevec(40), id bigint); ALTER TABLE low DROP gone;
            ALTER TABLE {table} ATTACH PARTITION low FOR VALUES FROM (0) TO (1000);
            INSERT INTO {table} TABLE source"""
    )
    with fails("42501"):
        other.execute("SELECT rlevec_reorder('low', %s)", [name])
    owner.execute("SELECT rlevec_reorder(%s::regclass, %s, 'greedy')", [table, name])
    owner.execute("SELECT rlevec_discretize(%s::regclass, %s, 2, %s)", [table, name, "T\\t"])
    owner.execute(f"CREATE TABLE high PARTITION OF {table} DEFAULT")
    owner.execute(f"INSERT INTO {table} SELECT 9 * id, v FROM source")
    counts = f'count(DISTINCT rlevec_space({quoted})), count(rlevec_space({quoted})), count("T\\t")'
    assert owner.execute(f"SELECT {counts} FROM {table}").fetchone() == (1, 400, 400)


def test_nothing_is_half_done_and_no_write_is_lost(db, server):
    x = sample("blocks", 200, 40)
    load(db, "t", x)
    with db.transaction(force_rollback=True):
        reorder(db)
    assert spaces(db) == {None} and value(db, "SELECT count(*) FROM rlevec_spaces") == 0

    with server.connect(db.info.dbname) as old, server.connect(db.info.dbname) as writer:
        old.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        writer.execute("UPDATE t SET v = v * 2 WHERE id < 50; DELETE FROM t WHERE id >= 190")
        writer.execute("BEGIN; INSERT INTO t SELECT id + 1000, v FROM t")
        db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        with in_background(lambda: reorder(db)) as rewrite:
            eventually(lambda: waiting_for_locks(writer))
            writer.execute("COMMIT")
        assert rewrite.result().rows == 380
        db.execute("COMMIT")
        assert np.array_equal(matrix(old, "t"), x)
    assert value(db, "SELECT count(rlevec_space(v)) FROM t") == 380


def test_empty_tables_and_bad_calls(db):
    db.execute("CREATE TABLE t (id int, v rlevec); CREATE VIEW w AS TABLE t")
    assert reorder(db, "auto") == ("none", 0, 0, 0, 0, 0)
    db.execute("INSERT INTO t VALUES (1, NULL)")
    assert reorder(db).rows == 0
    db.execute("INSERT INTO t VALUES (2, '[17*1]')")
    for call, sqlstate, message in [
        ("'t', 'v', 'best'", "22023", "unknown reordering method"),
        ("'t', 'v', 'exhaustive'", "54000", "at most 16"),
        ("'t', 'id'", "42804", "not of type rlevec"),
        ("'t', 'nope'", "42703", "does not exist"),
        ("'w', 'v'", "42809", "not a table"),
        ("0, 'v'", "42704", "no relation"),
        ("'t', NULL", "22004", "NULL"),
    ]:
        with fails(sqlstate, message):
            db.execute(f"SELECT rlevec_reorder({call})")
    with fails("55006"):
        db.execute("SELECT rlevec_reorder('t', 'v', 'greedy') FROM t")
    with settings(db, default_transaction_read_only="on"), fails("25006"):
        reorder(db)
    db.execute("INSERT INTO t VALUES (3, '[1,2]')")
    with fails("22000", "dimensions 17 and 2"):
        reorder(db)


def test_a_missing_space_says_how_to_bring_it(db, new_database):
    x = sample("blocks", 50, 30)
    load(db, "t", x)
    reorder(db)
    text, (name,) = value(db, "SELECT v::text FROM t WHERE id = 0"), spaces(db)
    assert text.endswith(f"@{name}")
    other = new_database()
    assert value(other, "SELECT %s::rlevec::text", text) == text
    with fails("42704", "rlevec_export_space"):
        other.execute("SELECT %s::rlevec::real[]", [text])
    definition = value(db, "SELECT rlevec_export_space(%s)", name)
    with fails("22P03"):
        other.execute("SELECT rlevec_import_space(%s)", [definition[:-1]])
    assert value(other, "SELECT rlevec_import_space(%s)", definition) == name
    assert value(other, "SELECT %s::rlevec::real[]", text) == list(x[0])
    with fails("22000", "cannot be in space"):
        other.execute(f"SELECT '[1,2]@{name}'::rlevec <-> '[1,2]'")


def test_wide_and_large_tables_in_little_memory(db):
    db.execute(
        """CREATE TABLE t AS SELECT id, rlevec_agg((id % 500 + 500 * k) * 7919 % 100000 + 1, 1, 100000) v
           FROM generate_series(1, 3000) id, generate_series(1, 40) k GROUP BY id"""
    )
    before = value(db, "SELECT sum(v)::text FROM t")
    assert reorder(db).runs_after <= 3 * 3000
    with settings(db, maintenance_work_mem="1MB", rlevec__threads=1):
        assert reorder(db, "scored_lex").rows == 3000
    assert value(db, "SELECT sum(v)::text FROM t") == before
    db.execute("INSERT INTO t SELECT t.* FROM t, generate_series(1, 100)")
    assert is_cancelled_promptly(db, "SELECT rlevec_reorder('t', 'v', 'greedy')", 200)


def test_analyze_reports_the_papers_measures(db):
    rows = [(a, b) for a in (1, 2) for b in (1, 2, 3)]
    load(db, "t", np.array(rows))
    db.execute("INSERT INTO t VALUES (9, NULL)")
    found = named_row(db, "SELECT * FROM rlevec_analyze('t', 'v')")
    assert found[:5] == (6, 1, 2, 1.0, 10)
    assert (found.omega, found.p0) == pytest.approx(((2 + 6) / (6 + 2 - 1), (3 + 2) / 12))
    assert "rlevec_reorder would not pay" in found.advice


def test_the_heatmap_draws_the_stored_order(db):
    def strokes(source):
        picture = ElementTree.fromstring(value(db, f"SELECT rlevec_heatmap(v) FROM {source}"))
        return sum(part.get("d", "").count("M") for part in picture)

    load(db, "t", sample("blocks", 1000, 300))
    before = strokes("t")
    reorder(db)
    assert strokes("t") < before / 10
    assert strokes("(VALUES ('[500000000*-1,500000000*2]'::rlevec), (NULL)) a (v)") == 2
