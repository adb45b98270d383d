import numpy as np
import pytest
from scipy import sparse

from harness.data import load
from harness.server import column, value
from rlevec_psycopg import register
from support import fails, matrix, plan, reference, sample


@pytest.mark.parametrize("mode", ["force_custom_plan", "force_generic_plan"])
def test_prepared_statements_use_the_index_with_any_kind_of_parameter(db, mode):
    x = sample("counts", 2000, 60)
    load(db, "t", x)
    register(db)
    db.execute(f"CREATE INDEX ON t USING rleknn (v); SET plan_cache_mode = {mode}")
    query = "SELECT v <-> %(q)s FROM t ORDER BY v <-> %(q)s LIMIT 5"
    forms = [
        np.ndarray.tolist,
        lambda q: q.astype(int).tolist(),
        np.asarray,
        lambda q: sparse.csr_matrix(q[None]),
    ]
    for form in [*forms, lambda q: str(q.tolist())]:
        for q in sample("counts", 3, 60, seed=1):
            found = db.execute(query, {"q": form(q)}, prepare=True).fetchall()
            np.testing.assert_allclose(np.ravel(found), np.sort(reference("<->", x, q))[:5])
    db.execute("PREPARE nearest (float8[]) AS SELECT id FROM t ORDER BY v <-> $1 LIMIT 5")
    assert "t_v_idx" in plan(db, "EXECUTE nearest (array_fill(1, '{60}'))")


def test_inserts_and_binary_copy(db):
    x = sample("signed", 30, 500)
    db.execute("CREATE TABLE t (id int, v rlevec(500))")
    register(db)
    rows = sparse.csr_array(x)
    db.cursor().executemany(
        "INSERT INTO t VALUES (%s, %s)", [(0, x[0].tolist()), (1, x[1]), (2, rows[[2]])]
    )
    with db.cursor().copy("COPY t FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "rlevec"])
        for k in range(3, 30):
            copy.write_row([k, rows[[k]] if k % 2 else x[k]])
    assert np.array_equal(matrix(db, "t"), x)
    with pytest.raises(ValueError, match="one row"):
        db.execute("SELECT %s", [x])


def test_a_long_table(db):
    cells = "SELECT rlevec_agg(d, x, 4)::text FROM (VALUES {}) c (d, x)"
    assert value(db, cells.format("(4, 1.5), (1, 2), (NULL, NULL)")) == "[2,2*0,1.5]"
    for rows, sqlstate, message in [
        ("(1, 1), (1, 2)", "22000", "dimension 1 is repeated"),
        ("(0, 1)", "22000", "outside 1 to 4"),
        ("(2, NULL::int)", "22004", "dimension 2"),
    ]:
        with fails(sqlstate, message):
            db.execute(cells.format(rows))


@pytest.mark.parametrize("first, second", [("vector", "rlevec"), ("rlevec", "vector")])
def test_pgvector_lives_in_the_same_schema(server, new_database, first, second):
    if not (server.home.extension_dir / "vector.control").exists():
        pytest.skip("this server has no pgvector")
    db = new_database(extension=False)
    db.execute(f"CREATE EXTENSION {first}; CREATE EXTENSION {second}")
    x = sample("blocks", 50, 40)
    load(db, "t", x)
    db.execute("SELECT rlevec_reorder('t', 'v', 'greedy')")
    answers = "SELECT ARRAY[v <-> q, v <#> q, l1_distance(v, q)] FROM t, (SELECT v q FROM t WHERE id = 1) q ORDER BY id"
    expected = column(db, answers)
    for kind in ("vector", "halfvec", "sparsevec"):
        db.execute(f"ALTER TABLE t ALTER v TYPE {kind}(40) USING v::real[]::{kind}")
        np.testing.assert_allclose(column(db, answers), expected)
        db.execute("UPDATE t SET v = v WHERE id = 3")
        db.execute("ALTER TABLE t ALTER v TYPE rlevec(40) USING v::text::rlevec")
        assert np.array_equal(matrix(db, "t"), x)


def test_a_database_that_is_not_utf8(new_database, server):
    db = new_database(options="ENCODING LATIN1 TEMPLATE template0")
    load(db, "t", sample("blocks", 60, 10), ["é", "ß"] * 30)
    db.execute("""ALTER TABLE t RENAME v TO "vé"; SELECT rlevec_discretize('t', 'vé', 2, 'ü')""")
    db.execute(
        """CREATE TABLE m AS SELECT rlevec_logistic(ü, label, '{"class_weight": {"é": 2}}') m FROM t"""
    )
    assert value(db, "SELECT rlemodel_info(m) FROM m")["classes"] == ["ß", "é"]
    assert set(column(db, "SELECT rlevec_classify(m, ü) FROM t, m")) <= {"é", "ß"}
    with fails("22P02"):
        db.execute("SELECT '[é]'::rlevec")
