"""`WHERE distance < r`, served by the index."""

import re

import numpy as np
import pytest

from harness.data import literal, load
from harness.server import column, value
from support import OPERATORS, fails, plan, reference, sample, settings

pytestmark = pytest.mark.every_server

ROWS = 4000
PLANS = {
    "Index Scan": {"enable_seqscan": "off", "enable_bitmapscan": "off"},
    "Bitmap Index Scan": {"enable_seqscan": "off", "enable_indexscan": "off"},
}


def assert_served(db, query, *parameters, unindexed="plain", plans=PLANS):
    """`query` gives on table `t`, by each kind of plan, what it gives on a table with no index."""
    expected = sorted(db.execute(query.replace("{t}", unindexed), parameters or None))
    query = query.replace("{t}", "t")
    for node, forced in plans.items():
        with settings(db, **forced):
            shown = plan(db, query, *parameters)
            assert node in shown and re.search("Index Cond: .*<@", shown), shown
            assert sorted(db.execute(query, parameters or None)) == expected, query
    return expected


def make(db, kind, dims, operator_class):
    x = sample(kind, ROWS, dims)
    load(db, "plain", x)
    db.execute(
        f"INSERT INTO plain VALUES (-1, NULL), (-2, '[{dims}*0]'); CREATE TABLE t AS TABLE plain"
    )
    db.execute(f"CREATE INDEX ON t USING rleknn (v {operator_class}); ANALYZE t")
    return x


@pytest.mark.parametrize(
    "kind, dims", [("bits", 400), ("signed", 300), ("pixels", 130), ("noise", 40)]
)
@pytest.mark.parametrize("operator", OPERATORS)
def test_every_class_keeps_the_rows_exactly_on_the_cutoff(db, kind, dims, operator):
    x = make(db, kind, dims, OPERATORS[operator])
    db.execute(
        "INSERT INTO t SELECT * FROM plain LIMIT 9; INSERT INTO plain SELECT * FROM plain LIMIT 9"
    )
    distance = f"(v {operator} '{literal(x[3])}')"
    for rank in (0, 30, 2500):
        r = value(db, f"SELECT {distance} d FROM plain ORDER BY d OFFSET {rank} LIMIT 1")
        inside = assert_served(db, f"SELECT id FROM {{t}} WHERE {distance} <= '{r!r}'")
        strictly = assert_served(db, f"SELECT id FROM {{t}} WHERE '{r!r}' > {distance}")
        assert len(strictly) <= rank < len(inside)
        clearly = np.flatnonzero(reference(operator, x, x[3]) < r - 1e-6 * (1 + abs(r)))
        assert set(clearly) <= {id for (id,) in strictly}
    for r in ("'NaN'", "'Infinity'", "'-Infinity'", "(SELECT NULL::float8)"):
        assert_served(db, f"SELECT id FROM {{t}} WHERE {distance} <= {r}")


@pytest.fixture
def q(db):
    return literal(make(db, "bits", 400, "rlevec_tanimoto_ops")[3])


def test_the_ways_that_people_write_it(db, q):
    for where in [
        f"tanimoto_similarity(v, '{q}') >= 0.25",
        f"0.25 < tanimoto_similarity('{q}', v)",
        f"tanimoto_distance('{q}', v) <= 0.75::real",
        f"v <%> '{q}'::rlevec::real[] < 3 / 4.0",
        f"v <%> '{q}' BETWEEN 0.1 AND 0.75",
        f"NOT v <%> '{q}' > 0.75 AND id % 2 = 0",
        "v <%> (SELECT v FROM plain WHERE id = 3) < 0.75",
        f"v <%> '{q}' < 0.8 AND v <%> (SELECT v FROM plain WHERE id = 4) < 0.85",
    ]:
        assert assert_served(db, f"SELECT id FROM {{t}} WHERE {where}")
    for where in [
        f"v <%> '{q}' > 0.75",
        f"v <-> '{q}' < 3",
        f"tanimoto_similarity(v, '{q}') < 0.1",
        "v <%> v < 1",
    ]:
        with settings(db, enable_seqscan="off"):
            assert "t_v_idx" not in plan(db, f"SELECT id FROM t WHERE {where}")


def test_a_dot_product_has_a_cutoff_too(db):
    x = make(db, "counts", 300, "rlevec_ip_ops")
    assert assert_served(db, f"SELECT id FROM {{t}} WHERE v %*% '{literal(x[0])}' >= 9")


def test_with_an_order_it_stops_at_the_cutoff(db, q):
    query = f"SELECT v <%> '{q}' d FROM {{t}} WHERE v <%> '{q}' < 0.1 ORDER BY d LIMIT 10"
    assert assert_served(db, query, plans={"Index Scan": {"enable_sort": "off"}}) == [(0,)]
    shown = "\n".join(column(db, f"EXPLAIN ANALYZE {query.replace('{t}', 't')}"))
    assert "t_v_idx" in shown and "Rows Removed" not in shown
    other = f"SELECT v <%> '[400*1]' d FROM {{t}} WHERE v <%> '{q}' < 0.8 ORDER BY d LIMIT 10"
    assert (
        len(
            assert_served(
                db, other, plans={"Index Scan": PLANS["Index Scan"] | {"enable_sort": "off"}}
            )
        )
        == 10
    )


@pytest.mark.parametrize("mode", ["force_generic_plan", "force_custom_plan"])
def test_parameters_in_a_new_session(server, db, q, mode):
    expected = column(db, f"SELECT id FROM plain WHERE v <%> '{q}' <= 0.6 ORDER BY 1")
    with server.connect(db.info.dbname) as fresh:
        fresh.execute(f"SET plan_cache_mode = {mode}")
        fresh.execute(
            "PREPARE near (rlevec, float8) AS SELECT id FROM t WHERE v <%> $1 <= $2 ORDER BY 1"
        )
        assert "t_v_idx" in plan(fresh, f"EXECUTE near('{q}', 0.6)")
        assert column(fresh, f"EXECUTE near('{q}', 0.6)") == expected
        assert (
            column(fresh, "EXECUTE near(NULL, 0.6)")
            == column(fresh, f"EXECUTE near('{q}', NULL)")
            == []
        )


def test_joins(server, db, q):
    pairs = "SELECT a.id, b.id FROM {t} a JOIN {t} b ON a.v <%> b.v <= 0.6 AND a.id < b.id"
    with server.connect(db.info.dbname) as fresh:
        assert "t_v_idx" in plan(fresh, pairs.replace("{t}", "t"))
    few = "(SELECT * FROM plain WHERE id < 40) a"
    for query in [
        f"{pairs} AND a.id < 40",
        f"SELECT a.id, count(b.id) FROM {few} LEFT JOIN {{t}} b ON tanimoto_similarity(a.v, b.v) >= 0.3 GROUP BY 1",
        f"SELECT a.id FROM {few} WHERE EXISTS (SELECT FROM {{t}} b WHERE b.v <%> a.v < a.id / 50.0)",
        f"SELECT a.id, n FROM {few}, LATERAL (SELECT count(*) n FROM {{t}} b WHERE a.v <%> b.v < 0.7) c",
    ]:
        assert assert_served(db, query)


def test_it_combines_with_other_indexes(db, q):
    db.execute("CREATE INDEX ON t (id)")
    either = f"SELECT id FROM {{t}} WHERE v <%> '{q}' < 0.7 OR id = 99 OR v <%> '[400*1]' < 0.95"
    assert (99,) in assert_served(db, either, plans={"BitmapOr": {"enable_seqscan": "off"}})
    with settings(db, enable_seqscan="off", enable_indexscan="off", work_mem="64kB"):
        assert db.execute(f"DELETE FROM t WHERE v <%> '{q}' < 0.8 AND id < 2000").rowcount == value(
            db, f"SELECT count(*) FROM plain WHERE v <%> '{q}' < 0.8 AND id < 2000"
        )


def test_partitions_expressions_and_spaces(server, db, q):
    db.execute(
        """DROP TABLE t; CREATE TABLE t (LIKE plain) PARTITION BY HASH (id);
           CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
           CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1); INSERT INTO t TABLE plain;
           CREATE INDEX ON t USING rleknn (v); CREATE INDEX ON t USING rleknn (subvector(v, 1, 99) rlevec_l1_ops);
           SELECT rlevec_reorder('t0', 'v', 'greedy'); ANALYZE t"""
    )
    with server.connect(db.info.dbname) as fresh:
        assert "t0_v_idx" in plan(fresh, "SELECT FROM t a, t b WHERE a.v <-> b.v < 1")
    assert assert_served(db, f"SELECT id FROM {{t}} WHERE v <-> '{q}' < 4")
    assert assert_served(
        db, f"SELECT id FROM {{t}} WHERE subvector(v, 1, 99) <+> subvector('{q}', 1, 99) <= 3"
    )


@pytest.mark.parametrize("kind, dims", [("bits", 400), ("signed", 300), ("pixels", 130)])
def test_the_row_estimate_is_near_the_count(db, kind, dims):
    distance = f"v <=> '{literal(make(db, kind, dims, 'rlevec_cosine_ops')[3])}'"
    for count in (4, 200, 1500):
        r = value(db, f"SELECT {distance} d FROM t ORDER BY d OFFSET {count} LIMIT 1")
        query = f"SELECT id FROM t WHERE {distance} <= {r!r}"
        estimate = value(db, f"EXPLAIN (FORMAT json) {query}")[0]["Plan"]["Plan Rows"]
        found = len(column(db, query))
        assert found / 2 - 25 < estimate < 2 * found + 25
        assert count > 4 or "t_v_idx" in plan(db, query)


def test_a_row_that_cannot_be_measured_fails_as_in_a_scan(db, q):
    db.execute("ALTER TABLE t ALTER v TYPE rlevec; INSERT INTO t VALUES (-3, '[1,2]')")
    for forced in PLANS.values():
        with settings(db, **forced), fails("22000", "different rlevec dimensions"):
            db.execute(f"SELECT id FROM t WHERE v <%> '{q}' < 0.5")
    assert_served(db, f"SELECT id FROM {{t}} WHERE id >= 0 AND v <%> '{q}' < 0.5")


def test_the_planners_own_forms_are_safe_to_write(db, q):
    for distance in ("tanimoto_distance", "l2_distance"):
        where = f"v <@ ('{q}', '{distance}', 0.7)::rlevec_ball"
        assert assert_served(db, f"SELECT id FROM {{t}} WHERE {where}")
    for query in [
        "SELECT rlevec_within('[1]', '[1]', 'far', 1, true)",
        "SELECT '[1]'::rlevec <@ ('[1]', 'dot', 1)::rlevec_ball",
    ]:
        with fails("22023"):
            db.execute(query)


@pytest.mark.parametrize(
    "index",
    ["(id) WHERE {} < 3", "(id) WHERE {} <= 5", "(({}))", "USING rleknn (v) WHERE {} < 3"],
)
def test_an_index_that_names_the_distance_keeps_serving_it(db, index):
    distance = "v <-> '[0,0]'"
    db.execute(
        f"""CREATE TABLE t AS SELECT n id, ARRAY[n % 50, n % 7]::rlevec v FROM generate_series(1, 3000) n;
            CREATE INDEX ON t USING rleknn (v); CREATE INDEX named ON t {index.format(distance)}; ANALYZE t"""
    )
    # An rleknn index has nothing to do without an order or a condition of its own.
    order = f"ORDER BY {distance}" if "rleknn" in index else ""
    query = f"SELECT id FROM t WHERE {distance} < 3 {order}"
    with settings(db, enable_seqscan="off"):
        assert "named" in plan(db, query)
        assert len(column(db, query)) == 77
        assert "t_v_idx" in plan(db, "SELECT id FROM t WHERE v <-> '[0,1]' < 3")
