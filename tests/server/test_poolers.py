"""The drivers and SQLAlchemy behind PgBouncer in transaction mode. test_django.py has Django there."""

import asyncio
import contextlib

import asyncpg
import numpy as np
import psycopg
import psycopg2
import pytest
import sqlalchemy as sa

import rlevec.asyncpg
import rlevec.psycopg
import rlevec.psycopg2
import rlevec.sqlalchemy
from harness.server import column, value
from support import matrix, pooler, reordered

DECODED = "SELECT rlevec_decode(v) FROM t ORDER BY id"
RAW = "SELECT v FROM t"


@pytest.fixture
def x(db):
    return reordered(db)


@pytest.fixture
def pooled(server, db, x):
    """A connection string. Afterwards, each of the pooler's backends must print as it did."""
    with pooler(server, db) as conninfo:
        yield conninfo
        with contextlib.ExitStack() as stack:
            for _ in range(3):
                assert "@" in value(stack.enter_context(psycopg.connect(conninfo)), RAW)


@pytest.mark.parametrize("options", [{}, {"pooler": True}], ids=["detected", "declared"])
def test_the_drivers_set_nothing(db, x, pooled, options):
    for driver, register in [(psycopg, rlevec.psycopg), (psycopg2, rlevec.psycopg2)]:
        with contextlib.closing(driver.connect(pooled)) as connection:
            register.register(connection, **options)
            cursor = connection.cursor()
            cursor.execute("SELECT rlevec_decode(v) FROM t ORDER BY v <-> %s LIMIT 1", [x[7]])
            assert np.array_equal(cursor.fetchone()[0], x[7])
            with pytest.raises(ValueError, match="rlevec_decode"):
                cursor.execute(RAW)
                cursor.fetchall()
            connection.commit()

    async def use_psycopg():
        async with await psycopg.AsyncConnection.connect(pooled) as connection:
            await rlevec.psycopg.register_async(connection, **options)
            assert np.array_equal((await (await connection.execute(DECODED)).fetchone())[0], x[0])

    async def use_asyncpg():
        parts = psycopg.conninfo.conninfo_to_dict(pooled)
        async with asyncpg.create_pool(
            database=parts.pop("dbname"),
            **parts,
            min_size=2,
            init=lambda connection: rlevec.asyncpg.register(connection, **options),
            statement_cache_size=0,
        ) as pool:
            await pool.copy_records_to_table("u", records=enumerate(x))
            assert np.array_equal([row[0] for row in await pool.fetch(DECODED)], x)
            with pytest.raises(ValueError, match="rlevec_decode"):
                await pool.fetch(RAW)

    db.execute("CREATE TABLE u (id int, v rlevec)")
    asyncio.run(use_psycopg())
    asyncio.run(use_asyncpg())
    assert np.array_equal(matrix(db, "u"), x)


def test_sqlalchemy_selects_plain_values(x, pooled):
    engine = sa.create_engine(
        "postgresql+psycopg://", creator=lambda: psycopg.connect(pooled, prepare_threshold=None)
    )
    rlevec.sqlalchemy.register(engine)
    t = sa.Table("t", sa.MetaData(), autoload_with=engine)
    with engine.begin() as connection:
        assert np.array_equal(connection.scalars(sa.select(t.c.v).order_by(t.c.id)).all(), x)
        assert len(connection.scalar(sa.select(sa.func.array_agg(t.c.v)))) == len(x)
    engine.dispose()


def test_the_mode_can_be_declared_either_way(server, db, x):
    rlevec.psycopg.register(db, pooler=True)
    assert "@" in value(db, "SELECT v::text FROM t")
    with pooler(server, db) as conninfo, psycopg.connect(conninfo) as connection:
        # An open transaction keeps its backend, as a pooler in session mode does.
        connection.execute("SELECT 1")
        rlevec.psycopg.register(connection, pooler=False)
        assert np.array_equal(column(connection, "SELECT v FROM t ORDER BY id"), x)
