"""The Python package with each driver, and as pip installs it."""

import asyncio
import contextlib
import os
import shutil
import subprocess
import sys

import asyncpg
import numpy as np
import pandas
import pgvector.asyncpg
import pgvector.psycopg
import pgvector.psycopg2
import psycopg
import psycopg2
import pytest
import sqlalchemy as sa
from psycopg.types.json import JsonbDumper
from scipy import sparse
from sqlalchemy import orm

import rlevec.asyncpg
import rlevec.psycopg
import rlevec.psycopg2
import rlevec.sqlalchemy
import rlevec_psycopg
from harness.data import load
from harness.server import ROOT, column, value
from rlevec import to_csr
from rlevec.forms import read_binary
from rlevec.parsing import parse
from rlevec.sqlalchemy import Rlevec
from rlevec.values import are_equal, as_scipy, sparse_types, to_binary
from support import code_blocks, matrix, needs_pgvector, reference, sample

ROW = np.array([0, 0, 1.5, 0, 2], np.float32)
FORMS = [
    [0, 0, 1.5, 0, 2],
    ROW,
    ROW[None].astype(float),
    *(kind(ROW[None]) for kind in sparse_types()),
]
FORMS += [sparse.coo_array(ROW)]


@pytest.fixture
def x(db):
    """The rows of table `t`, which is reordered."""
    x = sample("blocks", 40, 24) + sample("signed", 40, 24)
    load(db, "t", x)
    db.execute("SELECT rlevec_reorder('t', 'v', 'greedy'); CREATE TABLE u (id serial, v rlevec(5))")
    assert "@" in value(db, "SELECT v::text FROM t")
    return x


def assert_holds_the_forms(db):
    assert np.array_equal(matrix(db, "u"), [ROW] * len(FORMS))


def address(db):
    return {"host": db.info.host, "database": db.info.dbname, "user": "postgres"}


def test_psycopg(db, x):
    rlevec.psycopg.register(db)
    for form in FORMS:
        db.execute("INSERT INTO u (v) VALUES (%s)", [form])
        assert value(db, "SELECT l2_distance(v, %s) + (v <%%> %s) FROM u", form, form) == 0
    assert_holds_the_forms(db)
    assert np.array_equal(column(db, "SELECT v FROM t ORDER BY id"), x)
    assert np.array_equal(to_csr(db.execute("SELECT id, v FROM t ORDER BY id"), 1).toarray(), x)
    with pytest.raises(ValueError, match="rlevec_decode"):
        db.execute("SELECT v FROM t", binary=True).fetchall()
    rlevec.psycopg.register(db, returns="scipy")
    assert value(db, "SELECT '[999999999*0,7]'::rlevec").indices == [999_999_999]
    for wrong in (x, np.array([np.nan]), np.array([1j])):
        with pytest.raises(ValueError, match="an rlevec"):
            db.execute("SELECT %s", [wrong])


@pytest.mark.parametrize("kind", ["counts", "bits", "signed", "pixels", "blocks", "noise"])
def test_every_stored_layout_reads_in_binary(db, kind):
    x = sample(kind, 30, 700)
    x = np.vstack([x, x + 2.5, np.sort(x), x * (sample("bits", 30, 700) > 0)])
    load(db, "t", x)
    rlevec.psycopg.register(db)
    assert np.array_equal(
        to_csr(db.execute("SELECT v FROM t ORDER BY id", binary=True)).toarray(), x
    )


def test_psycopg2(db, x):
    with psycopg2.connect(**address(db)) as connection, connection.cursor() as cursor:
        rlevec.psycopg2.register(connection)
        cursor.executemany("INSERT INTO u (v) VALUES (%s)", [[form] for form in FORMS])
        cursor.execute("SELECT v FROM t ORDER BY v <-> %s", [x[7]])
        assert np.array_equal(cursor.fetchone()[0], x[7])
    connection.close()
    assert_holds_the_forms(db)


def test_asyncpg_in_a_pool(db, x):
    async def use():
        options = {
            "init": rlevec.asyncpg.register,
            "server_settings": rlevec.asyncpg.SERVER_SETTINGS,
        }
        async with asyncpg.create_pool(**address(db), min_size=1, max_size=1, **options) as pool:
            await pool.executemany("INSERT INTO u (v) VALUES ($1)", [[form] for form in FORMS])
            nearest = await pool.fetchval("SELECT v FROM t ORDER BY v <-> $1", x[7])
            return nearest, await pool.fetch("SELECT v FROM t ORDER BY id")

    nearest, rows = asyncio.run(use())
    assert np.array_equal(nearest, x[7]) and np.array_equal(to_csr(rows, "v").toarray(), x)
    assert_holds_the_forms(db)


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_sqlalchemy_and_pandas(db, x, driver):
    engine = sa.create_engine(
        f"postgresql+{driver}://postgres@/{db.info.dbname}?host={db.info.host}"
    )
    t, u = (sa.Table(name, sa.MetaData(), autoload_with=engine) for name in "tu")
    assert u.c.v.type.dims == 5
    with engine.begin() as connection:
        connection.execute(u.insert(), [{"v": form} for form in FORMS])
        for operator, method in {
            "<->": t.c.v.l2_distance,
            "<=>": t.c.v.cosine_distance,
            "<+>": t.c.v.l1_distance,
            "<#>": t.c.v.max_inner_product,
            "<%>": t.c.v.tanimoto_distance,
        }.items():
            found = connection.scalars(sa.select(method(x[0])).order_by(t.c.id)).all()
            np.testing.assert_allclose(found, reference(operator, x, x[0]), atol=1e-7)
    assert_holds_the_forms(db)

    frame = pandas.read_sql("t", engine).sort_values("id")
    assert np.array_equal(np.stack(frame.v), x)
    frame.to_sql("copied", engine, dtype={"v": Rlevec(24)}, index=False)
    assert np.array_equal(matrix(db, "copied"), x)

    rlevec.sqlalchemy.register(engine)
    assert np.array_equal(
        to_csr(pandas.read_sql("SELECT id, v FROM t ORDER BY id", engine).to_numpy(), 1).toarray(),
        x,
    )
    assert np.array_equal(pandas.read_sql(sa.select((u.c.v * 2).label("w")), engine).w[0], ROW * 2)

    class Item:
        pass

    orm.registry().map_imperatively(Item, u, primary_key=[u.c.id])
    with orm.Session(engine) as session:
        session.get(Item, 1).v = ROW * 2
        session.commit()
    assert np.array_equal(matrix(db, "u")[0], ROW * 2)
    engine.dispose()


REGISTERS = [rlevec.psycopg.register, rlevec_psycopg.register]


@pytest.mark.parametrize("ours", REGISTERS, ids=["package", "file"])
def test_psycopg_beside_pgvector(server, db, ours):
    needs_pgvector(server)
    db.execute("CREATE EXTENSION vector; CREATE TABLE t (v rlevec(5), w vector(5), h halfvec(5))")
    theirs = pgvector.psycopg.register_vector
    for calls in ([ours, theirs], [theirs, ours], [ours, theirs, ours, theirs]):
        with server.connect(db.info.dbname) as both:
            for call in calls:
                call(both)
            both.execute("INSERT INTO t VALUES (%s, %s, %s)", [ROW] * 3)
            with both.cursor().copy("COPY t FROM STDIN (FORMAT binary)") as copy:
                copy.set_types(["rlevec", "vector", "halfvec"])
                copy.write_row([ROW, ROW, pgvector.HalfVector(ROW)])
            sums = """SELECT (v <-> %s) + (v <-> %s) + (w <-> %s) + (h <-> %s)
                      + l2_distance(v, %s) + l2_distance(w, %s) + vector_dims(%s::vector) FROM t"""
            found = both.execute(sums, [sparse.csr_array(ROW[None]), *[ROW] * 6])
            assert set(found) == {(5,)}
    assert value(db, "SELECT count(*) FROM t") == 6


def test_psycopg2_and_asyncpg_beside_pgvector(server, db):
    needs_pgvector(server)
    db.execute("CREATE EXTENSION vector; CREATE TABLE t (v rlevec(5), w vector(5))")

    async def use(calls):
        connection = await asyncpg.connect(**address(db))
        for call in calls:
            await call(connection)
        await connection.execute("INSERT INTO t VALUES ($1, $2)", ROW, ROW)
        await connection.copy_records_to_table("t", records=[(ROW, ROW)])
        await connection.close()

    for order in (1, -1):
        asyncio.run(use([rlevec.asyncpg.register, pgvector.asyncpg.register_vector][::order]))
        with contextlib.closing(psycopg2.connect(**address(db))) as connection, connection:
            for call in [pgvector.psycopg2.register_vector, rlevec.psycopg2.register][::-order]:
                call(connection)
            connection.cursor().execute("INSERT INTO t VALUES (%s, %s)", [ROW, ROW])
    both = "SELECT ARRAY[v::real[], w::real[]] FROM t"
    assert column(db, both) == [[ROW.tolist()] * 2] * 6


def test_psycopg_keeps_lists_exact(server, db):
    plain = server.connect(db.info.dbname)
    rlevec.psycopg.register(db)
    described = "SELECT pg_typeof(%(items)s)::text, %(items)s::text"
    big = 2**53 + 1
    for items in (
        [1, 2],
        [np.int64(1), np.longlong(2)],
        [np.float64(1), 2.0],
        [True, None],
        [[1], [None]],
    ):
        rows = [side.execute(described, {"items": items}).fetchone() for side in (db, plain)]
        assert rows[0] == rows[1]
    for items, kind in [
        ([np.int32(1), np.int64(big)], "bigint[]"),
        ([np.int8(-1), np.uint64(2**64 - 1)], "numeric[]"),
        ([big, 0.5], "numeric[]"),
        ([np.int8(1), np.float32(0.5)], "double precision[]"),
    ]:
        assert db.execute(described, {"items": items}).fetchone()[0] == kind
        assert value(db, "SELECT %s", items) == [np.array(item).item() for item in items]
        assert value(db, "SELECT %s::rlevec", items).tolist() == np.float32(items).tolist()
    plain.adapters.register_dumper(list, JsonbDumper)
    rlevec.psycopg.register(plain)
    assert value(plain, "SELECT pg_typeof(%s)::text", [1, 0.5]) == "jsonb"
    plain.close()


def test_psycopg2_leaves_other_connections_their_adapter(db, monkeypatch):
    key = (np.ndarray, psycopg2.extensions.ISQLQuote)
    monkeypatch.setitem(psycopg2.extensions.adapters, key, lambda row: psycopg2.Binary(b"own"))
    monkeypatch.setattr(rlevec.psycopg2, "displaced", {})
    ours, other = (psycopg2.connect(**address(db)) for _ in range(2))
    rlevec.psycopg2.register(ours)
    rlevec.psycopg2.register(ours)
    assert ours.cursor().mogrify("%s", [ROW]) == b"'[0,0,1.5,0,2]'"
    assert other.cursor().mogrify("%s", [ROW]).endswith(b"::bytea")
    ours.close()
    other.close()


def test_a_table_named_rlevec_is_not_the_type(new_database):
    db = new_database(extension=False)
    db.execute("CREATE TABLE rlevec ()")
    with pytest.raises(psycopg.ProgrammingError, match="CREATE EXTENSION"):
        rlevec.psycopg.register(db)


def test_asyncpg_copies_in_binary_and_still_reads_reordered_values(db, x):
    rows = [*FORMS, "[2*0,1.5,0,2]", "{5:2,3:1.5}/5"]

    async def use(connection):
        await rlevec.asyncpg.register(connection)
        # This is the statement from which asyncpg takes a COPY's types, and it is now in the cache.
        await connection.fetch('SELECT "v" FROM "u" LIMIT 1')
        await connection.copy_records_to_table("u", records=[[r] for r in rows], columns=["v"])
        assert np.array_equal(await connection.fetchval("SELECT v FROM t ORDER BY id"), x[0])
        for wrong, error in [([1, 2], asyncpg.DataError), ("[1,x]", ValueError)]:
            with pytest.raises(error):
                async with connection.transaction():
                    await connection.copy_records_to_table("u", records=[(0, ROW), (0, wrong)])
            assert np.array_equal(await connection.fetchval("SELECT v FROM t ORDER BY id"), x[0])
        await connection.copy_records_to_table("many", records=[[[tuple(ROW), None]]])
        assert np.array_equal((await connection.fetchval("SELECT vs FROM many"))[0], ROW)

    async def use_both():
        await use(connection := await asyncpg.connect(**address(db)))
        await connection.close()
        async with asyncpg.create_pool(**address(db), min_size=1) as pool, pool.acquire() as lent:
            await use(lent)

    db.execute("CREATE TABLE many (vs rlevec[])")
    asyncio.run(use_both())
    assert np.array_equal(matrix(db, "u"), [ROW] * 2 * len(rows))
    assert value(db, "SELECT count(DISTINCT rlevec_send(v)) FROM u") == 1


def test_the_package_reads_text_as_the_server_does(db):
    """On each text form, and on many random edits of them."""
    texts = [
        "[1,2,3*0,7.5]",
        "{1, -2e1}",
        '{"1","2"}',
        "[1. 2.  .5]",
        "1,+2",
        "{4:1, 2:2}/5",
        "{}/2",
    ]
    texts += ["{2,3}:{1,0}", "\ufeff[2 * 1]\n", "0110", "101", "[1,5, 2,5]", "[1e39]", "[1e-60,-0]"]
    random = np.random.default_rng(0)
    for text in texts * 100:
        edited = list(text)
        for _ in range(random.integers(1, 3)):
            at = random.integers(len(edited) + 1)
            edited[at : at + random.integers(2)] = random.choice(["", *'[]{}:/*,, ."-+e0012_x'])
        texts.append("".join(edited))
    accepted = 0
    for text in sorted(set(texts)):
        try:
            expected = value(db, "SELECT rlevec_send(%s::rlevec)", text)
        except psycopg.Error:
            with pytest.raises(ValueError):
                pytest.fail(f"{text!r} was read as {parse(text)}")
        else:
            theirs, ours = read_binary(expected), read_binary(to_binary(text))
            assert are_equal(as_scipy(theirs), as_scipy(ours)), text
            accepted += 1
    assert accepted > 150


@pytest.mark.parametrize("way", ["./clients/python", ".whl", "git+"])
def test_pip_installs_it_as_the_manual_says(command, tmp_path, way):
    checkout = tmp_path / "checkout"
    shutil.copytree(ROOT / "clients/python", checkout / "clients/python")
    git = "git init -q && git add . && git -c user.name=a -c user.email=a@example.com commit -qm a"
    subprocess.run(git, shell=True, cwd=checkout, check=True)
    (block,) = code_blocks("docs/clients.md", "console")
    (line,) = (
        line for line in block.splitlines() if way in line and ("whl" in line) == ("whl" in way)
    )
    site = tmp_path / "site"
    # Nothing is fetched, and the package lands in a folder of its own.
    settings = {"PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0", "PIP_TARGET": site}
    script = f'pip() {{ "{sys.executable}" -m pip -q "$@"; }}; {line.removeprefix("$ ")}'
    subprocess.run(
        ["bash", "-ec", script.replace("/path/to/rlevec", str(checkout))],
        cwd=tmp_path if way == "git+" else checkout,
        env=os.environ | settings,
        check=True,
    )
    shutil.rmtree(checkout)
    assert (site / "rlevec/py.typed").exists()
    db = command.db
    variables = {
        "PYTHONPATH": site,
        "PGHOST": db.info.host,
        "PGDATABASE": db.info.dbname,
        "PGUSER": "postgres",
    }
    subprocess.run(
        [site / "bin/rlevec", "load", "-", "t"],
        input=b"x 2:1\n",
        env=os.environ | variables,
        cwd=site,
        check=True,
    )
    assert command.rows() == [(1, "x", [0, 1])]
