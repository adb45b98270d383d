"""The Python package with each driver and framework, and as pip installs it."""

import asyncio
import os
import shutil
import subprocess
import sys

import asyncpg
import django
import numpy as np
import pandas
import psycopg2
import pytest
import sqlalchemy as sa
from scipy import sparse
from sqlalchemy import orm

import rlevec.asyncpg
import rlevec.psycopg
import rlevec.psycopg2
import rlevec.sqlalchemy
from harness.data import load
from harness.server import ROOT, column, value
from rlevec import to_csr
from rlevec.sqlalchemy import Rlevec
from rlevec.values import sparse_types
from support import matrix, reference, sample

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


def test_django(db):
    from django.conf import settings
    from django.db import connection, models

    if not settings.configured:
        settings.configure(DATABASES={"default": {"ENGINE": "django.db.backends.postgresql"}})
        django.setup()
    from rlevec.django import CosineDistance, RleknnIndex, RlevecField, TanimotoDistance

    connection.settings_dict |= {"NAME": db.info.dbname, "HOST": db.info.host, "USER": "postgres"}

    class Item(models.Model):
        v = RlevecField(dims=5, null=True)

        class Meta:
            app_label, db_table = db.info.dbname, "u"
            indexes = [RleknnIndex(name="near", fields=["v"], opclasses=["rlevec_cosine_ops"])]

    with connection.schema_editor() as editor:
        editor.create_model(Item)
    Item.objects.bulk_create(Item(v=form) for form in FORMS)
    assert_holds_the_forms(db)
    other = Item.objects.create(v=[1, 0, 1, 0, 3])
    db.execute("SELECT rlevec_reorder('u', 'v', 'greedy')")
    connection.cursor().execute("SET enable_sort = off")
    nearest = Item.objects.order_by(CosineDistance("v", np.array([1, 0, 1, 0, 3])))[:1]
    assert "near" in nearest.explain() and list(nearest[0].v) == [1, 0, 1, 0, 3]
    assert Item.objects.annotate(d=TanimotoDistance("v", ROW)).get(d__gt=0).id == other.id
    other.full_clean()
    assert RlevecField(**Item.v.field.deconstruct()[3]).db_type(connection) == "rlevec(5)"
    connection.close()


@pytest.mark.parametrize("way", ["folder", "wheel", "git"])
def test_pip_installs_it(command, tmp_path, way):
    def pip(*arguments):
        subprocess.run([sys.executable, "-m", "pip", "-q", *arguments, "--no-deps"], check=True)

    source = shutil.copytree(ROOT / "clients/python", tmp_path / "repository/clients/python")
    if way == "wheel":
        pip("wheel", source, "--wheel-dir", tmp_path, "--no-build-isolation")
        source = next(tmp_path.glob("*.whl"))
    if way == "git":
        git = "git init -q && git add . && git -c user.name=a -c user.email=a@example.com commit -qm a"
        subprocess.run(git, shell=True, cwd=source.parents[1], check=True)
        source = f"git+{source.parents[1].as_uri()}#subdirectory=clients/python"
    pip("install", source, "--target", site := tmp_path / "site", "--no-build-isolation")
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
