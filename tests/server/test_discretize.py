import itertools

import numpy as np
import pytest

from harness.data import literal, load
from harness.server import column, value
from support import (
    assert_exact,
    fails,
    matrix,
    named_row,
    notices,
    reference,
    sample,
    settings,
    within_cpu_seconds,
)


def discretize(db, levels=3, target="d", rest="", source="v"):
    return named_row(
        db, f"SELECT * FROM rlevec_discretize('t', '{source}', {levels}, '{target}'{rest})"
    )


def least_error(values, levels, pin_zero):
    """Tries every way of cutting the sorted values into clusters."""
    distinct, counts = np.unique(values.astype(np.float64), return_counts=True)

    def error(part):
        x, n = distinct[part], counts[part]
        centre = 0 if pin_zero and 0 in x else np.average(x, weights=n)
        return n @ (x - centre) ** 2

    cuts = itertools.combinations(range(1, len(distinct)), levels - 1)
    return min(sum(map(error, np.split(np.arange(len(distinct)), cut))) for cut in cuts)


@pytest.mark.parametrize("levels", [2, 3, 5])
@pytest.mark.parametrize("zeros", [0, 0.4])
def test_levels_are_optimal_and_zero_stays_zero(db, levels, zeros):
    random = np.random.default_rng(levels)
    x = random.choice(random.normal(1, 3, 13), (60, 20)) * (random.random((60, 20)) >= zeros)
    x = x.astype(np.float32)
    load(db, "t", x)
    dry = discretize(db, levels, rest=", dry_run => true")
    done = discretize(db, levels)
    d = matrix(db, "t", "d")
    assert done == dry and np.array_equal(matrix(db, "t"), x)
    assert len(np.unique(d)) == levels and not d[x == 0].any()
    assert ((d - x) ** 2).sum() == pytest.approx(least_error(x, levels, True), rel=1e-6)
    assert done.rmse == pytest.approx(np.sqrt(((d - x) ** 2).mean()))
    assert value(db, "INSERT INTO t VALUES (-1, '[20*0]') RETURNING d::text") == "[20*0]"


def test_many_distinct_values_and_few(db):
    x = sample("noise", 400, 300)
    load(db, "t", x)
    with settings(db, maintenance_work_mem="1MB", rlevec__threads=1):
        coarse = discretize(db, 8)
    with settings(db, maintenance_work_mem="1MB", rlevec__threads=3):
        assert discretize(db, 8) == coarse
    assert coarse.rmse == pytest.approx(0.1858, rel=0.02)  # Lloyd-Max, for a unit normal
    assert discretize(db, 256).rmse < 0.007
    assert discretize(db, 256, "e", source="d").rmse == 0


def test_long_runs_are_not_expanded(db):
    db.execute(
        "CREATE TABLE t AS SELECT '[500000000*1,499999999*2,10]'::rlevec * n v FROM generate_series(1, 2) n"
    )
    with within_cpu_seconds(db, 10):
        discretize(db, 2)
    assert column(db, "SELECT rlevec_runs(d) FROM t") == [2, 2]


@pytest.fixture
def standardized(db):
    x = sample("pixels", 500, 30) * np.arange(1, 31, dtype=np.float32)
    x[:, 4], x[:, 9] = 0.1, 0
    load(db, "t", x)
    done = discretize(db, 4, rest=", standardize => true")
    mean, scale = x.mean(0, np.float64), x.astype(np.float64).std(0).round(9)
    return x, np.divide(x - mean, scale, out=np.zeros(x.shape), where=scale > 0), done


def test_the_standardized_mode_is_the_papers(db, standardized):
    x, z, done = standardized
    d = matrix(db, "t", "d")
    levels = np.unique(d)
    assert len(levels) == 4
    assert np.array_equal(d, levels[np.abs(z[..., None] - levels).argmin(-1)])
    np.testing.assert_allclose([z[d == level].mean() for level in levels], levels, rtol=1e-5)
    decoded = matrix(db, "t", "rlevec_decode(d)")
    assert np.array_equal(decoded[:, [4, 9]], x[:, [4, 9]])
    assert done.rmse == pytest.approx(np.sqrt(((decoded - x) ** 2).mean()), rel=1e-5)
    assert value(db, "SELECT bool_and(d = rlevec_decode(d)) FROM t")


def test_plain_operands_are_standardized_first(db, standardized):
    x, z, _ = standardized
    d, q = matrix(db, "t", "d"), literal(x[0])
    for _ in range(2):
        distances = column(db, f"SELECT d <-> '{q}' FROM t ORDER BY id")
        np.testing.assert_allclose(distances, reference("<->", d, z[0]), rtol=1e-6)
        swapped = column(db, "SELECT v <-> (SELECT d FROM t WHERE id = 0) FROM t ORDER BY id")
        np.testing.assert_allclose(swapped, reference("<->", z, d[0]), rtol=1e-6)
        np.testing.assert_allclose(matrix(db, "t", "d - v"), d - z, atol=1e-5)
        mixed = value(
            db,
            "SELECT sum(v)::float8[] FROM (SELECT v FROM t WHERE id < 9 UNION ALL SELECT d FROM t) a",
        )
        np.testing.assert_allclose(mixed, z[:9].sum(0) + d.sum(0), atol=1e-4)
        assert value(db, f"INSERT INTO t VALUES (-1, '{q}') RETURNING d::float8[]") == list(d[0])
        db.execute("DELETE FROM t WHERE id = -1; SELECT rlevec_reorder('t', 'd', 'greedy')")

    db.execute("CREATE TABLE m AS SELECT id, v FROM t UNION ALL SELECT id + 500, d FROM t")
    db.execute("CREATE INDEX ON m USING rleknn (v)")
    for query in (q, value(db, "SELECT d::text FROM t WHERE id = 3")):
        assert_exact(db, query, table="m")
    db.execute("UPDATE t SET v = v * 2 WHERE id = 0")
    discretize(db, 4, "e", ", standardize => true")
    with fails("22000", "rlevec_decode"):
        db.execute("SELECT d <-> e FROM t")


def test_a_target_follows_its_source(db):
    x = sample("pixels", 300, 50)
    load(db, "t", x)
    db.execute("SELECT rlevec_reorder('t', 'v', 'greedy')")
    discretize(db, 8)
    discretize(db, 2, "e", source="d")
    db.execute("SELECT rlevec_reorder('t', 'd', 'scored_lex'); ALTER TABLE t RENAME v TO w")
    discretize(db, 4, source="w")
    d, e = matrix(db, "t", "d"), matrix(db, "t", "e")
    db.execute("UPDATE t SET w = (SELECT w FROM t WHERE id = 1) WHERE id = 0")
    db.execute(f"UPDATE t SET d = NULL WHERE id = 2; INSERT INTO t VALUES (300, '{literal(x[7])}')")
    rows = [1, *range(1, 300), 7]
    assert np.array_equal(matrix(db, "t", "d"), d[rows]) and np.array_equal(
        matrix(db, "t", "e"), e[rows]
    )
    assert value(db, "SELECT count(DISTINCT rlevec_space(d)) FROM t") == 1
    assert value(db, "UPDATE t SET w = NULL WHERE id = 0 RETURNING e") is None
    with fails("22023", "computed from"):
        discretize(db, 2, "w", source="e")
    db.execute("ALTER TABLE t DROP w; UPDATE t SET id = id + 1")
    assert value(db, "SELECT count(d) FROM t") == 300


def test_in_place(db):
    x = sample("noise", 1000, 200)
    load(db, "t", x)
    db.execute(
        """CREATE INDEX ON t USING rleknn (v);
           ALTER TABLE t ADD first float8 GENERATED ALWAYS AS (rlevec_get(v, 1)) STORED,
             ADD CONSTRAINT varied CHECK (rlevec_runs(v) > 180)"""
    )
    with fails("23514", "varied"):
        discretize(db, 2, "v")
    assert np.array_equal(matrix(db, "t"), x)
    db.execute("ALTER TABLE t DROP CONSTRAINT varied")
    before = value(db, "SELECT pg_total_relation_size('t')")
    discretize(db, 2, "v")
    assert value(db, "SELECT pg_total_relation_size('t')") < before / 4
    db.execute(f"INSERT INTO t VALUES (1000, '{literal(x[0])}')")
    d = matrix(db, "t")
    assert len(np.unique(d)) == 2 and column(db, "SELECT first FROM t ORDER BY id") == list(d[:, 0])
    assert_exact(db, literal(x[1]))


def test_bad_calls_and_warnings(db):
    db.execute(
        "CREATE TABLE t (id int, v rlevec UNIQUE); CREATE TABLE u (v rlevec REFERENCES t (v))"
    )
    with notices(db) as seen:
        assert discretize(db).rows == 0
        db.execute("INSERT INTO t VALUES (1, '[1,2,3]'); CREATE PUBLICATION p FOR TABLE t")
        discretize(db)
    assert "no values" in seen[0] and "published" in seen[1]
    db.execute("CREATE TABLE p (v rlevec) PARTITION BY HASH (v)")
    for call, sqlstate in [
        ("'t', 'v', 1, 'd'", "22023"),
        ("'t', 'v', 257, 'd'", "22023"),
        ("'t', 'v', 3, 'id'", "42804"),
        ("'t', 'v', 3, NULL", "22004"),
        ("'t', 'v', 3", "42883"),
        ("'t', 'v', 3, 'v'", "0A000"),
        ("'p', 'v', 3, 'v'", "0A000"),
    ]:
        with fails(sqlstate):
            db.execute(f"SELECT rlevec_discretize({call})")
