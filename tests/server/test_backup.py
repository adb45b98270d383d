import pytest

from harness.data import literal, load
from harness.server import column, value
from support import assert_exact, eventually, notices, sample

SCHEMA = '"Odd ""x\'s$"'
ANSWERS = """
    SELECT id, t.v::text, d::text, t.v::real[], rlevec_decode(d)::text, g, rlevec_classify(model, t.v),
           rlevec_predict(svm, d), u.v = t.v
    FROM a t, models, rlevec_unpack(pack) u WHERE key = id ORDER BY id"""


@pytest.fixture
def source(new_database):
    db = new_database(extension=False)
    db.execute(f"CREATE SCHEMA {SCHEMA}; CREATE EXTENSION rlevec SCHEMA {SCHEMA}")
    db.execute(f"SET search_path = public, {SCHEMA}")
    load(db, "a", sample("blocks", 400, 50) + sample("bits", 400, 50), [0, 1] * 200)
    db.execute(
        f"""ALTER TABLE a ADD gone int; ALTER TABLE a DROP gone; SET search_path = '';
            SELECT {SCHEMA}.rlevec_reorder('public.a', 'v', 'greedy');
            SELECT {SCHEMA}.rlevec_discretize('public.a', 'v', 3, 'd', standardize => true);
            SET search_path = public, {SCHEMA};
            ALTER TABLE a ADD g float8 GENERATED ALWAYS AS (v <-> '[25*1,25*0]') STORED,
              ADD CHECK (rlevec_get(v, 1) >= 0);
            CREATE INDEX ON a USING rleknn (v); CREATE INDEX ON a USING rleknn (d rlevec_cosine_ops);
            CREATE INDEX ON a (v); CREATE INDEX ON a (rlevec_get(d, 3));
            CREATE TABLE models AS SELECT rlevec_logistic(d, label) model, rlevec_svm(d, label) svm,
              rlevec_pack(id, v) pack FROM a;
            CREATE TABLE dropped AS SELECT v FROM a; SELECT rlevec_reorder('dropped', 'v', 'vortex');
            CREATE TABLE left_out AS SELECT v FROM a; SELECT rlevec_reorder('left_out', 'v', 'vortex');
            DROP TABLE dropped"""
    )
    return db


@pytest.mark.parametrize("form, jobs", [("plain", 1), ("custom", 1), ("directory", 3)])
def test_dump_and_restore(server, source, new_database, tmp_path, form, jobs):
    copy, dump = new_database(extension=False), tmp_path / "dump"
    server.client(
        "pg_dump", "-F", form, f"-j{jobs}", "-T", "left_out", "-f", dump, source.info.dbname
    )
    if form == "plain":
        server.client("psql", "-X", "-v", "ON_ERROR_STOP=1", "-f", dump, copy.info.dbname)
    else:
        server.client("pg_restore", "--exit-on-error", f"-j{jobs}", "-d", copy.info.dbname, dump)
    copy.execute(f"SET search_path = public, {SCHEMA}")
    assert copy.execute(ANSWERS).fetchall() == source.execute(ANSWERS).fetchall()
    assert value(copy, "SELECT rleknn_check('a_d_idx')") == 400
    q = literal(sample("noise", 1, 50)[0] ** 2)
    assert_exact(copy, q, table="a")
    insert = f"INSERT INTO a (v) VALUES ('{q}') RETURNING v::text, d::text"
    inserted = copy.execute(insert).fetchone()
    assert inserted == source.execute(insert).fetchone() and all("@" in text for text in inserted)


def test_one_table_with_its_space(server, db, new_database):
    load(db, "t", sample("blocks", 50, 20))
    db.execute("SELECT rlevec_reorder('t', 'v', 'greedy')")
    copy = new_database()
    dump = server.client("pg_dump", "-t", "t", db.info.dbname)
    server.client("psql", "-X", "-v", "ON_ERROR_STOP=1", copy.info.dbname, stdin=dump)
    for definition in column(
        db, "SELECT rlevec_export_space(s) FROM (SELECT DISTINCT rlevec_space(v) s FROM t) s"
    ):
        copy.execute("SELECT rlevec_import_space(%s)", [definition])
    assert value(copy, "SELECT sum(v)::text FROM t") == value(db, "SELECT sum(v)::text FROM t")
    with notices(copy) as seen:
        copy.execute("INSERT INTO t VALUES (50, '[20*1]')")
    assert "rules are missing" in seen[0]


@pytest.mark.parametrize("binary", [False, True])
def test_logical_replication(home, server, db, binary):
    load(db, "t", sample("blocks", 300, 50), [0, 1] * 150)
    models = "CREATE TABLE m (model rlemodel, pack rlemat)"
    db.execute(f"{models}; SELECT rlevec_reorder('t', 'v', 'greedy')")
    db.execute("ALTER TABLE t ADD PRIMARY KEY (id); CREATE PUBLICATION p FOR ALL TABLES")
    with home.server() as other, other.connect() as copy:
        copy.execute(f"CREATE EXTENSION rlevec; {models}")
        copy.execute("CREATE TABLE t (id bigint PRIMARY KEY, label text, v rlevec(50))")
        copy.execute("CREATE INDEX ON t USING rleknn (v)")
        conninfo = server.conninfo(db.info.dbname)
        copy.execute(
            f"CREATE SUBSCRIPTION s CONNECTION '{conninfo}' PUBLICATION p WITH (binary = {binary})"
        )
        try:
            eventually(
                lambda: value(copy, "SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel")
            )
            db.execute(
                """SELECT rlevec_reorder('t', 'v', 'vortex');
                   INSERT INTO t SELECT id + 300, label, v * 2 FROM t; UPDATE t SET v = v * 3 WHERE id < 9;
                   INSERT INTO m SELECT rlevec_logistic(v, label), rlevec_pack(id, v) FROM t"""
            )
            eventually(lambda: value(copy, "SELECT count(*) FROM m"))
            query = (
                "SELECT v::real[], rlevec_predict(model, v), md5(pack::bytea) FROM t, m ORDER BY id"
            )
            assert copy.execute(query).fetchall() == db.execute(query).fetchall()
            assert_exact(copy, "[50*1]")
            insert = "INSERT INTO t VALUES (-1, '', '[1,49*0]') RETURNING v::text"
            assert value(copy, insert) == "[1,49*0]"
        finally:
            copy.execute("DROP SUBSCRIPTION s")
