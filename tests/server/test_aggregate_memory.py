import re
from pathlib import Path

import pytest

from harness.server import value
from support import plan

# Each group is small beside the limit below, and all of them together are several times as large.
TABLES = {
    "wide": """SELECT n, n % 100 g, rlevec_agg(k * 500 - n % 499, 1, 100000) v
               FROM generate_series(1, 5000) n, generate_series(1, 200) k GROUP BY n""",
    "dense": """SELECT n, n % 100 g, v FROM generate_series(1, 50000) n,
                (SELECT array_agg(k % 250)::rlevec v FROM generate_series(1, 1900) k) a""",
}


def peak_mib(db):
    status = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024


@pytest.mark.parametrize(
    ("table", "aggregate"),
    [
        ("wide", "sum(v)"),
        ("wide", "avg(v)"),
        ("dense", "rlevec_heatmap(v)"),
        pytest.param(
            "dense",
            'rlevec_pack(n, v, \'{"order": "none", "codec": "rle"}\')',
            marks=pytest.mark.before_release,
        ),
        pytest.param(
            "dense",
            "rlevec_pls(v * (n % 7)::real, n % 7, '{\"n_components\": 1}')",
            marks=pytest.mark.before_release,
        ),
    ],
)
def test_a_hash_aggregate_keeps_to_its_memory(db, server, table, aggregate):
    db.execute(f"CREATE TABLE t AS {TABLES[table]}")
    query = f"SELECT count(a) FROM (SELECT {aggregate} a FROM t GROUP BY g) s"
    with server.connect(db.info.dbname) as own:
        own.execute("SET enable_sort = off; SET max_parallel_workers_per_gather = 0; SET jit = off")
        assert "HashAggregate" in plan(own, query)
        value(own, f"SELECT {aggregate} IS NULL FROM t WHERE g = 0")
        before = peak_mib(own)
        assert value(own, query) == 100
        assert peak_mib(own) - before < 50


def test_the_executor_sees_the_cells_of_rlevec_agg(db):
    db.execute(
        "CREATE TABLE t AS SELECT n / 20000 g, 1 + n % 20000 k FROM generate_series(0, 399999) n"
    )
    db.execute("ANALYZE t; SET enable_sort = off; SET work_mem = '256kB'")
    query = "EXPLAIN (ANALYZE, FORMAT json) SELECT rlevec_agg(k, 1, 20000) FROM t GROUP BY g"
    assert value(db, query)[0]["Plan"]["HashAgg Batches"] > 1
