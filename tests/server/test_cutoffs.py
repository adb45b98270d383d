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


def top(db, query):
    return value(db, f"EXPLAIN (FORMAT json) {query}")[0]["Plan"]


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
@pytest.mark.one_server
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
        f"100 * tanimoto_similarity(v, '{q}') >= 25",
        f"rlevec_within(v, '{q}', 'tanimoto_similarity', 0.25, true)",
        "v <%> (SELECT v FROM plain WHERE id = 3) < 0.75",
        f"v <%> '{q}' < 0.8 AND v <%> (SELECT v FROM plain WHERE id = 4) < 0.85",
    ]:
        assert assert_served(db, f"SELECT id FROM {{t}} WHERE {where}")
    for where in [
        f"v <%> '{q}' > 0.75",
        f"v <-> '{q}' < 3",
        f"tanimoto_similarity(v, '{q}') < 0.1",
        "v <%> v < 1",
        f"1 - (v <%> '{q}') < 0.25",
        f"0 * (v <%> '{q}') < 1",
        f"id - (v <%> '{q}') > 0.25",
        f"v <%> '{q}' < random()",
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
        estimate = top(db, query)["Plan Rows"]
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
        "SELECT '[1]'::rlevec <@ ('[1]', 'l1_distance * NaN', 1)::rlevec_ball",
        "SELECT '[1]'::rlevec <@ ('[1]', 'l1_distance < 2', 1)::rlevec_ball",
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


def test_arithmetic_on_a_distance_keeps_the_rows_on_the_border_and_the_zero_vector(db):
    db.execute(
        """CREATE TABLE plain AS SELECT n id, format('{%s:%s,%s:2}/99', 1 + n % 7, n % 5, 8 + n % 61)::rlevec v
           FROM generate_series(1, 900) n; INSERT INTO plain VALUES (-1, NULL), (-2, '{}/99');
           CREATE TABLE t AS TABLE plain; CREATE INDEX ON t USING rleknn (v rlevec_cosine_ops);
           CREATE INDEX ON t USING rleknn (v rlevec_ip_ops); INSERT INTO t VALUES (-3, '{}/99');
           INSERT INTO plain VALUES (-3, '{}/99'); ANALYZE t"""
    )
    q = "'{2:3,9:1}/99'"
    for score in [f"1 - (v <=> {q})", f"(2 - (v <=> {q})) / 0.03 + 1e9", f"-(v <#> {q}) * 0.1"]:
        scores = f"SELECT DISTINCT {score} s FROM plain WHERE id > 0 ORDER BY s DESC LIMIT 4"
        for bound in [*column(db, scores)[::3], 0, "NaN"]:
            for test in (">", ">="):
                query = f"SELECT id FROM {{t}} WHERE {score} {test} '{bound}'"
                found = assert_served(db, query)
                # NaN, which is the cosine distance of a zero vector, is greater than every number.
                if "<=>" in score and bound != "NaN":
                    assert {(-2,), (-3,)} <= set(found)
    ordered = f"SELECT array(SELECT (v <=> {q})::text FROM {{t}} WHERE 1 - (v <=> {q}) > 0.8 ORDER BY v <=> {q})"
    assert_served(db, ordered, plans={"Order By": {"enable_sort": "off"}})
    assert len(assert_served(db, "SELECT id FROM {t} WHERE 1 - (v <=> '{}/99') > 0.8")) == 902


LINE = "SELECT n id, n % 2 k, ARRAY[n, 0]::rlevec v FROM generate_series(1, 1000) n"
NEAR = "v <-> '[0,0]' < 5"


def test_an_index_leaves_other_partitions_their_plans(db):
    db.execute(
        f"""CREATE TABLE t (id int, k int, v rlevec(2)) PARTITION BY RANGE ((v <-> '[0,0]'));
            CREATE TABLE inner_ring PARTITION OF t FOR VALUES FROM (MINVALUE) TO (2);
            CREATE TABLE middle PARTITION OF t FOR VALUES FROM (2) TO (900);
            CREATE TABLE far PARTITION OF t FOR VALUES FROM (900) TO (MAXVALUE);
            INSERT INTO t {LINE}; CREATE INDEX by_distance ON middle ((v <-> '[0,0]')); ANALYZE t"""
    )
    before = plan(db, f"SELECT id FROM t WHERE {NEAR}")
    assert "by_distance" in before and "far" not in before
    db.execute("CREATE INDEX ON inner_ring USING rleknn (v); CREATE INDEX ON far USING rleknn (v)")
    assert plan(db, f"SELECT id FROM t WHERE {NEAR}") == before


@pytest.fixture
def parted(db):
    db.execute(
        f"""CREATE TABLE plain AS {LINE}; CREATE TABLE t (LIKE plain) PARTITION BY LIST (k);
            CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0);
            CREATE TABLE t1 (v rlevec, k int, id int); ALTER TABLE t ATTACH PARTITION t1 FOR VALUES IN (1);
            INSERT INTO t TABLE plain; CREATE INDEX ON t USING rleknn (v); CREATE INDEX ON t (id);
            CREATE TABLE u AS SELECT generate_series(1, 10) id; ANALYZE"""
    )


def test_partitions_in_joins_unions_and_samples(db, parted):
    assert value(db, f"SELECT count(*) FROM t JOIN u USING (id) WHERE {NEAR}") == 4
    assert value(db, f"SELECT count(u.id) FROM t LEFT JOIN u ON t.id = u.id AND {NEAR}") == 4
    assert top(db, f"SELECT FROM t, u WHERE {NEAR}")["Plan Rows"] < 100
    pairs = "SELECT a.id, b.id FROM plain a JOIN {t} b ON a.v <-> b.v < 2"
    assert top(db, pairs.replace("{t}", "t"))["Plan Rows"] == 100
    assert len(assert_served(db, f"{pairs} WHERE a.id < 3")) == 5
    union = "(SELECT id, v FROM {t} UNION ALL SELECT -id, v FROM {t}) s"
    assert len(assert_served(db, f"SELECT id FROM {union} WHERE {NEAR}")) == 8
    with settings(db, enable_seqscan="off"):
        assert column(db, f"SELECT id FROM t TABLESAMPLE bernoulli (0) WHERE {NEAR}") == []


def test_planning_leaves_pruned_partitions_alone(db, parted):
    def buffers():
        query = f"EXPLAIN (BUFFERS, FORMAT json) SELECT FROM t WHERE k = 0 AND {NEAR}"
        return [value(db, query)[0]["Planning"]["Shared Hit Blocks"] for _ in range(2)][-1]

    db.execute("DROP INDEX t_v_idx")
    before = buffers()
    for k in range(-20, 0):
        db.execute(f"CREATE TABLE t_{-k} PARTITION OF t FOR VALUES IN ({k})")
    assert buffers() == before


def test_a_cutoff_that_no_index_serves_keeps_its_estimate(db):
    db.execute(f"CREATE TABLE t AS SELECT *, v w FROM ({LINE}) s; ANALYZE t")
    queries = [
        "SELECT FROM t a JOIN t b USING (id) WHERE a.v <-> a.w < 2 AND b.v <-> b.w < 2",
        "SELECT FROM t WHERE v <-> '[0,0]' < id",
        "SELECT FROM t WHERE v <-> (SELECT '[0,0]'::rlevec) < 2 OR id % 2 = 0",
        "SELECT FROM t WHERE w <-> (SELECT '[0,0]'::rlevec) < 2",
        "SELECT FROM t a LEFT JOIN t b ON a.v <-> b.w < 2",
    ]
    before = [plan(db, query) for query in queries]
    db.execute("CREATE INDEX ON t USING rleknn (v); CREATE INDEX ON t USING rleknn (w) WHERE k = 0")
    assert [plan(db, query) for query in queries] == before
    # Statistics on the distance are the planner's own, and they stay.
    db.execute("CREATE STATISTICS s ON (v <-> '[0,0]') FROM t; ANALYZE t")
    assert top(db, "SELECT FROM t WHERE v <-> '[0,0]' <= 37")["Plan Rows"] == 37


def test_an_index_does_not_change_who_may_run_a_cutoff(db, role, parted):
    reader = role()
    name = value(reader, "SELECT current_user")
    query = f"SELECT count(*) FROM t WHERE {NEAR}"
    distance = "EXECUTE ON FUNCTION l2_distance(rlevec, rlevec)"
    db.execute(f"GRANT SELECT ON t TO PUBLIC; REVOKE {distance} FROM PUBLIC")
    reader.execute("SET enable_seqscan = off")
    with fails("42501", "l2_distance"):
        reader.execute(query)
    db.execute(
        f"REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA public FROM PUBLIC; GRANT {distance} TO {name}"
    )
    assert value(reader, query) == 4
    db.execute(f"SET enable_seqscan = off; PREPARE near AS {query}")
    assert "t0_v_idx" in plan(db, "EXECUTE near")
    with settings(db, role=name):
        assert value(db, "EXECUTE near") == 4
    db.execute(f"GRANT EXECUTE ON FUNCTION rlevec_in_ball TO {name}")
    assert "t0_v_idx" in plan(reader, query)


def test_no_estimate_tells_of_rows_that_the_role_cannot_read(db, role, parted):
    def tells(table):
        query = f"SELECT FROM {table} WHERE v <-> '[{{}},0]' < 400"
        return len({top(reader, query.format(x))["Plan Rows"] for x in (500, 5000)}) > 1

    reader = role()
    db.execute(
        """CREATE VIEW few AS SELECT v FROM t WHERE id % 1000 > 5; GRANT SELECT ON few TO PUBLIC;
           GRANT SELECT (id) ON t TO PUBLIC"""
    )
    assert not tells("few")
    db.execute("GRANT SELECT (v) ON t TO PUBLIC")
    assert tells("t") and tells("few")
    db.execute("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (id > 5)")
    assert not tells("t") and not tells("few")


def test_under_row_security_it_is_served_and_no_error_tells_of_a_hidden_row(db, role, parted):
    db.execute(
        """INSERT INTO t VALUES (-1, 0, '[1,2,3]'), (-2, 1, '[0,0]'); GRANT SELECT ON t, plain TO PUBLIC;
           ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (abs(id) = id)"""
    )
    reader = role()
    for query in [
        f"SELECT id FROM {{t}} WHERE {NEAR}",
        # The second ball is checked on each row that the first finds, ahead of the policy.
        f"SELECT id FROM {{t}} WHERE {NEAR} AND v <-> '[1,0]' < 2",
        f"SELECT id FROM {{t}} WHERE ({NEAR} AND v <-> '[1,0]' < 2) OR v <-> '[9,0]' < 1",
        "SELECT b.id FROM plain a JOIN {t} b ON a.v <-> b.v < 2 WHERE a.id = 1",
    ]:
        plans = {"BitmapOr": {"enable_seqscan": "off"}} if " OR " in query else PLANS
        assert assert_served(reader, query, plans=plans)


def test_planning_does_not_compute_a_centre_that_the_query_guards(db, parted):
    db.execute("SET my.q = ''")
    near = "v <-> current_setting('my.q')::rlevec < 5"
    assert value(db, f"SELECT count(*) FROM t WHERE current_setting('my.q') = '' OR {near}") == 1000
    assert value(db, f"SELECT count(*) FROM t WHERE current_setting('my.q') <> '' AND {near}") == 0
