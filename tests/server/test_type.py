import struct

import numpy as np
import pytest

from harness.data import load
from harness.server import column, value
from support import (
    fails,
    is_cancelled_promptly,
    matrix,
    parallel,
    plan,
    sample,
    within_cpu_seconds,
)

HUGE = "'[1,499999998*0,2,499999999*3,4]'::rlevec"


def test_expressions(db):
    for expression, expected in {
        "'{1,1,2}'::rlevec(3)": "[2*1,2]",
        "'[3.4028235e38,1e-45,0.1,-0,16777216]'::rlevec": "[3.4028235e38,1e-45,0.1,0,16777216]",
        "'{2,3}:{1,0}'::rlevec": "[2*1,3*0]",
        "'{1:1,3:2}/5'::rlevec": "[1,0,2,2*0]",
        "'{1,1,-2}'::int2[]::rlevec || '{3}'::int[]::rlevec || '{4}'::int8[]::rlevec": "[2*1,-2,3,4]",
        "'{.5,-0}'::real[]::rlevec || '{0}'::float8[]::rlevec || ARRAY[2.5]::rlevec": "[0.5,2*0,2.5]",
        "B'1111111100000000101'::varbit::rlevec || B'1'::rlevec": "[8*1,8*0,1,0,2*1]",
        "'[2*1,0.5]'::rlevec::real[]": "{1,1,0.5}",
        "'[2*1,0.5]'::rlevec::float8[]": "{1,1,0.5}",
        "'[1,2]'::rlevec + '[3,2]'": "[2*4]",
        "'[1,2]'::rlevec - '[1,3]'": "[0,-1]",
        "'[0,2]'::rlevec * '[-1,3]'": "[0,6]",
        "'[1,2]'::rlevec / '[4,2]'": "[0.25,1]",
        "2 * '[1,2]'::rlevec * 3 / 4": "[1.5,3]",
        "1 / '[2,4]'::rlevec": "[0.5,0.25]",
        "'[3,-4]'::rlevec |#| 2": "5",
        "lp_norm('[3,-4]', 1)": "7",
        "lp_norm('[3,-4]', 'Infinity')": "4",
        "l2_normalize('[3,-4]'::rlevec)": "[0.6,-0.8]",
        "l2_normalize('[0,0]'::rlevec)": "[2*0]",
        "subvector('[1,3*2,5]'::rlevec, 3, 9)": "[2*2,5]",
        "(rlevec_dims('[1,3*0]'), rlevec_nnz('[2*1,3*0]'), rlevec_runs('[1,3*0]'))": "(4,2,2)",
        "rlevec_get('[1,3*0,7]', 5)": "7",
        "ARRAY(SELECT rlevec_unnest('[2*1,3]'))": "{1,1,3}",
        "ARRAY(SELECT (dimension, value)::text FROM rlevec_nonzeros('[0,2*3]'))": '{"(2,3)","(3,3)"}',
        "rlevec_to_libsvm(rlevec_from_libsvm('-1 3:2 1:.5', 4))": "1:0.5 3:2",
        "rlevec_libsvm_label('-1 3:2')": "-1",
        "'[0,0]'::rlevec <=> '[1,2]'": "NaN",
        "'[0,0]'::rlevec <%> '[0,0]'": "0",
        "'[1,1,0]'::rlevec <%> '[0,1,0]'": "0.5",
        "'[1,0]'::rlevec <#> '[0,1]'": "0",
        "('[1,2]'::rlevec %*% '[3,4]', inner_product('[1]', '[2]'), dot('[1]', '[2]'))": "(11,2,2)",
        "rlevec_rbf('[1,1]', '[0,0]', 0.5) = exp(-1::float8)": "true",
        "'[1,2]'::rlevec < '[1,2,0]' AND '[1,3]'::rlevec > '[1,2,9]'": "true",
        "ARRAY[1] || ARRAY[2::int8] = '{1,2}' AND B'1' || B'0' = B'10'": "true",
    }.items():
        assert value(db, f"SELECT ({expression})::text") == expected, expression


def test_errors(db):
    for expression, sqlstate, message in [
        ("'[1,2]'::rlevec(3)", "22000", "expected 3 dimensions, not 2"),
        ("ARRAY[1]::rlevec(3)", "22000", "expected 3 dimensions, not 1"),
        ("'[1]'::rlevec(0)", "22023", "from 1 to"),
        ("'[1]'::rlevec(1,2)", "22023", "one dimension count"),
        ("'[1,x]'::rlevec", "22P02", "character 4"),
        ("'[2000000000*1]'::rlevec", "54000", "limit"),
        (f"{HUGE} || '[1]'", "54000", "dimensions"),
        (f"{HUGE}::real[]", "54000", "limit"),
        (f"rlevec_to_libsvm({HUGE})", "54000", "limit"),
        ("ARRAY[1,NULL]::rlevec", "22004", "NULL"),
        ("'{{1},{2}}'::int[]::rlevec", "22000", "one-dimensional"),
        ("'{}'::int[]::rlevec", "22000", "at least 1"),
        ("B''::rlevec", "22000", "at least 1"),
        ("'{NaN}'::real[]::rlevec", "22000", "NaN"),
        ("'{Infinity}'::numeric[]::rlevec", "22000", "infinite"),
        ("'{1e39}'::float8[]::rlevec", "22003", "overflows"),
        ("'[3e38]'::rlevec + '[3e38]'", "22003", "overflow"),
        ("'[1]'::rlevec * 'NaN'::float8", "22000", "NaN"),
        ("'[1,0]'::rlevec / '[1,0]'", "22012", "division by zero"),
        ("'[1]'::rlevec / 0", "22012", "division by zero"),
        ("'[1]'::rlevec <-> '[1,2]'", "22000", "dimensions 1 and 2"),
        ("'[1,2]'::rlevec - '[1]'", "22000", "dimensions 2 and 1"),
        ("lp_norm('[1]', 0)", "22023", "greater than 0"),
        ("lp_norm('[9*1]', 1e-5)", "22003", "overflows"),
        ("rlevec_get('[1]', 2)", "2202E", "outside 1 to 1"),
        ("rlevec_get('[1]', -2147483648)", "2202E", "outside"),
        ("subvector('[1]'::rlevec, 2147483647, 2147483647)", "22000", "empty"),
        ("rlevec_rbf('[1]', '[1]', -1)", "22023", "gamma"),
        ("sum(v) FROM unnest('{[1],[2*1]}'::rlevec[]) v", "22000", "dimensions 1 and 2"),
    ]:
        with fails(sqlstate, message):
            db.execute(f"SELECT {expression}")


def test_a_billion_dimensions_are_never_expanded(db):
    db.execute(f"CREATE TABLE t AS SELECT {HUGE} * n AS v FROM generate_series(1, 500) n")
    distances = ", ".join(
        f"v {op} {HUGE}" for op in ["<->", "<#>", "<=>", "<+>", "<%>", "%*%", "=", "<"]
    )
    with within_cpu_seconds(db, 20):
        rows = db.execute(
            f"""SELECT v |#| 1, (v + v * v - v)::text, rlevec_get(v, 1000000000), {distances},
                rlevec_hash(v), l2_normalize(v), subvector(v, 2, 999999999), v |#| 3 FROM t"""
        ).fetchall()
        assert rows[0][:4] == (1500000004, "[1,499999998*0,4,499999999*9,16]", 4, 0)
        assert value(db, "SELECT avg(v)::text FROM t") == (
            "[250.5,499999998*0,501,499999999*751.5,1002]"
        )
        assert column(db, f"SELECT rlevec_unnest({HUGE}) LIMIT 2") == [1, 0]


def test_random_floats_cost_sixteen_bytes(db):
    load(db, "t", sample("noise", 20, 300))
    assert value(db, "SELECT max(pg_column_size(v)) FROM t") == 4 * 300 + 16


@pytest.mark.parametrize("form", ["text", "binary"])
def test_copy_round_trip(db, server, form):
    x = np.vstack([sample(kind, 20, 3000) for kind in ("counts", "pixels", "blocks", "noise")])
    load(db, "t", x)
    db.execute("CREATE TABLE u (LIKE t)")
    psql = ("psql", "-d", db.info.dbname, "-c")
    copied = server.client(*psql, f"COPY t TO STDOUT (FORMAT {form})")
    server.client(*psql, f"COPY u FROM STDIN (FORMAT {form})", stdin=copied)
    assert np.array_equal(matrix(db, "u"), x)


def test_bad_binary_input(db):
    def dense(*values, version=1, dims=None):
        header = struct.pack("<4B2I", version, 0, 32, 0, dims or len(values), len(values))
        return header + struct.pack(f"<{len(values)}f", *values)

    db.execute("CREATE TABLE t (v rlevec(2))")
    for message, sqlstate in [
        (b"", "22P03"),
        (dense(1, 2)[:-1], "22P03"),
        (dense(1, 2) + b"\0", "22P03"),
        (dense(1, 2, version=2), "22P03"),
        (dense(1, 2, dims=3), "22P03"),
        (dense(1, 2, dims=2**32 - 1), "54000"),
        (dense(1, float("nan")), "22000"),
        (dense(1, 2, 3), "22000"),
        (struct.pack("<4B3If", 1, 10, 32, 0, 2, 1, 2, 1.0), "22P03"),
    ]:
        with fails(sqlstate), db.cursor().copy("COPY t FROM STDIN (FORMAT binary)") as copy:
            copy.set_types(["bytea"])
            copy.write_row([message])


def test_aggregates_do_not_depend_on_the_plan(db):
    x = sample("signed", 4000, 40) * np.float32(10) ** np.arange(4000)[:, None].clip(0, 9)
    load(db, "t", x)
    db.execute("INSERT INTO t VALUES (-1, NULL)")
    query = "SELECT sum(v)::float8[], avg(v)::float8[] FROM t"
    serial = db.execute(query).fetchone()
    np.testing.assert_allclose(serial, [x.sum(0, np.float64), x.mean(0, np.float64)], rtol=1e-6)
    with parallel(db):
        assert "Partial Aggregate" in plan(db, query)
        assert db.execute(query).fetchone() == serial
    assert value(db, "SELECT sum(v) FROM t WHERE id < 0") is None
    running = "SELECT (sum(v) OVER (ORDER BY v))::text FROM unnest('{[1],[2]}'::rlevec[]) v"
    assert column(db, running) == ["[1]", "[3]"]


@pytest.mark.parametrize("method", ["btree", "hash"])
def test_operator_classes(db, method):
    x = sample("bits", 500, 12)
    load(db, "t", x)
    db.execute(f"CREATE INDEX ON t USING {method} (v); SET enable_seqscan = off")
    query = "SELECT count(*) FROM t WHERE v = '[12*0]'"
    assert "t_v_idx" in plan(db, query)
    assert value(db, query) == (~x.any(axis=1)).sum()
    ordered = column(db, "SELECT v::real[] FROM t GROUP BY v ORDER BY t.v")
    assert np.array_equal(ordered, np.unique(x, axis=0))


def test_the_longest_values_can_be_cancelled(db):
    db.execute("CREATE TABLE t AS SELECT '[' || repeat('0.1,0.2,', 7999999) || '1,2]' AS s")
    assert is_cancelled_promptly(db, "SELECT s::rlevec::text::rlevec::text FROM t", 200)
    with fails("54000", "16000000 runs"):
        db.execute("SELECT ('[5,' || substr(s, 2))::rlevec FROM t")


def test_the_output_setting(db):
    db.execute("CREATE TABLE t AS SELECT '[1,2.5,1,2.5,2.5]'::rlevec v")
    db.execute("SELECT rlevec_reorder('t', 'v', 'exhaustive')")
    assert "]@" in value(db, "SELECT v::text FROM t")
    for form, text in [("plain", "[1,2.5,1,2*2.5]"), ("expanded", "[1,2.5,1,2.5,2.5]")]:
        db.execute(f"SET rlevec.output = {form}")
        found = "SELECT v, to_json(v), ARRAY[v]::text, v::text::rlevec = v FROM t"
        assert db.execute(found).fetchone() == (text, text, f'{{"{text}"}}', True)
    with fails("54000", "rlevec.output"):
        db.execute("SELECT '[999999999*1]'::rlevec")
    with fails("22023"):
        db.execute("SET rlevec.output = dense")
