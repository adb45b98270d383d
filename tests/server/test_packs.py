import json

import numpy as np
import pytest

from harness.data import load
from harness.server import column, value
from support import fails, is_cancelled_promptly, notices, sample, settings, within_cpu_seconds

ORDERS = "auto none lexicographic frequent_component vortex multiple_lists nearest_neighbor cocluster".split()  # noqa: SIM905
CODECS = ["auto", "rle", "prefix", "sparse", "indirect", "grammar", "lzma"]


def pack(db, key="id", **options):
    db.execute("DROP TABLE IF EXISTS p")
    db.execute(f"CREATE TABLE p AS SELECT rlevec_pack({key}, v, '{json.dumps(options)}') m FROM t")
    return value(db, "SELECT rlemat_info(m) FROM p")


def assert_unpacks(db, key="id"):
    rows = db.execute("SELECT key, v::text FROM p, rlevec_unpack(m)").fetchall()
    assert sorted(rows, key=str) == sorted(db.execute(f"SELECT {key}, v::text FROM t"), key=str)
    return rows


def column_runs(x):
    return x.shape[1] + int((x[1:] != x[:-1]).sum())


@pytest.mark.parametrize("codec", CODECS)
def test_rows_come_back_as_they_went_in(db, codec):
    load(db, "t", np.vstack([sample(kind, 100, 40) for kind in ("counts", "signed", "blocks")]))
    db.execute("SELECT rlevec_reorder('t', 'v', 'greedy'); ALTER TABLE t DISABLE TRIGGER ALL")
    db.execute(
        "INSERT INTO t VALUES (-9223372036854775808, '[40*-3e38]'), (9223372036854775807, NULL)"
    )
    for order in ORDERS:
        info = pack(db, "id / 3", order=order, codec=codec)
        assert order in (info["order"], "auto") and codec in (info["codec"], "auto")
        assert (info["rows"], info["dims"]) == (302, 40)
        assert info["bytes"] == value(db, "SELECT length(m::bytea) FROM p")
        rows = assert_unpacks(db, "id / 3")
        assert column(db, "SELECT rlemat_row(m, i)::text FROM p, generate_series(1, 302) i") == [
            v for _, v in rows
        ]
        by_row = column(db, "SELECT coalesce(v, '[40*0]')::real[] FROM p, rlevec_unpack(m)")
        by_column = column(
            db, "SELECT rlemat_column(m, j)::real[] FROM p, generate_series(1, 40) j"
        )
        assert np.array_equal(np.transpose(by_column), by_row)


def test_auto_counts_the_keys(db):
    load(db, "t", sample("blocks", 3000, 30))
    sizes = {
        (order, codec): pack(db, order=order, codec=codec)["bytes"]
        for order in ORDERS[:3]
        for codec in CODECS
    }
    assert sizes["auto", "auto"] <= 1.02 * min(sizes.values())
    keyless = pack(db, "0")
    assert keyless["order"] != "none" and keyless["bytes"] < sizes["auto", "auto"] / 2


def test_row_orders_cut_column_runs(db):
    x = np.random.default_rng(0).zipf(1.6, (3000, 4)).clip(0, 999)
    load(db, "t", x)
    runs = {}
    for order in ORDERS:
        keys = value(db, "SELECT rlevec_row_order(id, v, %s) FROM t", json.dumps({"order": order}))
        assert sorted(keys) == list(range(3000))
        runs[order] = column_runs(x[keys])
    assert runs["auto"] == min(runs.values()) < runs["lexicographic"] < runs["none"]
    info = pack(db, order="vortex")
    assert (info["runs_before"], info["runs"]) == (runs["none"], runs["vortex"])


@pytest.mark.parametrize("codec", ["auto", "indirect", "grammar"])
def test_a_table_larger_than_memory_is_packed_in_parts(db, codec):
    load(db, "t", sample("counts", 5000, 300))
    with settings(db, maintenance_work_mem="1MB"):
        assert pack(db, codec=codec, counter="lossy")["stripes"] > 2
        assert sorted(value(db, "SELECT rlevec_row_order(id, v) FROM t")) == list(range(5000))
    assert_unpacks(db)
    grouped = "SELECT rlevec_pack(id, v) m FROM t GROUP BY id / 2000"
    assert value(db, f"SELECT count(DISTINCT key) FROM ({grouped}) g, rlevec_unpack(m)") == 5000


def test_long_runs_need_a_codec_that_can_hold_them(db):
    db.execute(
        "CREATE TABLE t AS SELECT n id, '[7,999999998*2,0]'::rlevec * n v FROM generate_series(0, 20) n"
    )
    with within_cpu_seconds(db, 10):
        pack(db)
        assert_unpacks(db)
        for codec in ("rle", "sparse", "grammar"):
            with fails("54000", "cannot hold"):
                pack(db, codec=codec)


@pytest.mark.parametrize("codec", ["grammar", "lzma"])
def test_pls_on_a_pack_gives_the_model_of_its_rows(db, codec):
    x = sample("bits", 1500, 200)
    load(db, "t", x, x @ np.cos(np.arange(200)))
    pack(db, codec=codec, order="vortex")
    options = '{"n_components": 5}'
    difference = f"""
        WITH y AS (SELECT array_agg(label::float8 ORDER BY n) y
                   FROM p, rlevec_unpack(m) WITH ORDINALITY u (id, v, n) JOIN t USING (id)),
        a AS MATERIALIZED (SELECT rlemat_pls(m, y, '{options}') a FROM p, y),
        b AS (SELECT rlevec_pls(v, label::float8, '{options}') b FROM t)
        SELECT max(abs(rlevec_predict(a, v) - rlevec_predict(b, v))) FROM t, a, b"""
    with notices(db) as seen:
        assert value(db, difference) < 1e-10
    assert "has reordered its rows" in seen[0]


@pytest.mark.parametrize("codec", ["grammar", "lzma"])
def test_pls_on_a_pack_pairs_targets_by_key(db, codec):
    x = sample("bits", 600, 50)
    load(db, "t", x, x @ np.cos(np.arange(50)))
    pack(db, codec=codec, order="vortex")
    for rows in ("true", "id % 3 > 0"):
        difference = f"""
            WITH y AS (SELECT array_agg(id) keys, array_agg(label::float8) y FROM t WHERE {rows}),
            a AS MATERIALIZED (SELECT rlemat_pls(m, keys, y, '{{}}') a FROM p, y),
            b AS (SELECT rlevec_pls(v, label::float8) b FROM t WHERE {rows})
            SELECT max(abs(rlevec_predict(a, v) - rlevec_predict(b, v))) FROM t, a, b"""
        assert value(db, difference) < 1e-10
    db.execute("SELECT rlemat_pls(m, array(SELECT sin(id * id) FROM t)) FROM p")
    with fails("22000", "order of their keys"):
        db.execute("SELECT rlemat_pls(m, array(SELECT label::float8 FROM t ORDER BY id)) FROM p")
    for keys, message in [("{1,1}", "twice"), ("{1,999}", "names 0"), ("{1}", "1 keys")]:
        with fails("22000", message):
            db.execute(f"SELECT rlemat_pls(m, '{keys}', '{{1,2}}', '{{}}') FROM p")


@pytest.mark.parametrize("memory", ["1MB", "64MB"])
def test_rows_by_key_and_from_stripes_in_turn(db, memory):
    load(db, "t", sample("bytes", 2400, 500))
    db.execute(
        """CREATE TABLE p AS SELECT rlevec_pack(id % 2000, v, '{"order": "none", "codec": "rle"}') m FROM t"""
    )
    assert value(db, "SELECT rlemat_info(m)->'stripes' FROM p") > 2
    db.execute(f"SET maintenance_work_mem = '{memory}'")
    for key in (7, 1500, 7, -1):
        found = column(db, "SELECT v::text FROM p, rlevec_unpack(m, %s)", key)
        assert found == column(db, "SELECT v::text FROM t WHERE id %% 2000 = %s ORDER BY id", key)
    in_turn = "SELECT bool_and(rlemat_row(m, id + 1) = v) FROM p, (SELECT * FROM t ORDER BY id % 800, id LIMIT 9) t"
    assert value(db, in_turn)


def test_clear_errors(db):
    load(db, "t", sample("counts", 50, 10))
    pack(db)
    assert value(db, "SELECT rlevec_pack(id, v) FROM t WHERE false") is None
    assert db.execute("SELECT (rlevec_unpack(rlevec_pack(4, NULL))).*").fetchall() == [(4, None)]
    for expression, sqlstate, message in [
        ("rlevec_pack(NULL, v)", "22004", "key"),
        ("rlevec_pack(id, subvector(v, 1, 1 + id::int % 2))", "22000", "dimensions 1 and 2"),
        ("""rlevec_pack(id, v, '{"codec": "zip"}')""", "22023", "`lzma`, or `auto`"),
        ("""rlevec_row_order(id, v, '{"codec": "rle"}')""", "22023", "the options are order"),
        ("rlemat_row(m, 51)", "2202E", "outside 1 to 50"),
        ("rlemat_column(m, 0)", "2202E", "outside 1 to 10"),
        ("rlemat_pls(m, '{1,2}')", "22000", "2 elements"),
        ("left(m::text, -2)::rlemat", "22P03", "damaged or truncated"),
        ("set_bit(m::bytea, 300, 1 - get_bit(m::bytea, 300))::rlemat", "22P03", "checksum"),
        ("m::text::rlemodel", "22P03", "header"),
    ]:
        with fails(sqlstate, message):
            db.execute(f"SELECT {expression} FROM t, p")


@pytest.mark.parametrize(
    "options", [{}, {"order": "nearest_neighbor"}, {"codec": "grammar"}, {"order": "cocluster"}]
)
def test_packing_obeys_a_cancel(db, options):
    load(db, "t", sample("pixels", 5000, 200))
    query = (
        f"SELECT rlevec_pack(id, v * n, '{json.dumps(options)}') FROM t, generate_series(1, 20) n"
    )
    assert is_cancelled_promptly(db, query, 700)
