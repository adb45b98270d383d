import re

from harness.data import literal, load
from harness.server import column, value
from support import code_blocks, eventually, plan, sample


def test_two_shards_answer_as_one_table_does(home, db):
    on_shard, on_coordinator, reorder, bring_spaces = code_blocks("docs/scaling.md", "sql")
    x = sample("pixels", 6000, 64)
    load(db, "whole", x, x[:, 0] > 20)
    with home.server() as one, home.server() as two, one.connect() as a, two.connect() as b:
        for shard in (a, b):
            shard.execute(on_shard)
        for name, server in [("shard1", one), ("shard2", two)]:
            on_coordinator = on_coordinator.replace(f"{name}.example", str(server.folder))
        db.execute(on_coordinator.replace("CREATE EXTENSION rlevec;", ""))
        db.execute("INSERT INTO items TABLE whole")
        for shard in (a, b):
            shard.execute(reorder)
        db.execute(bring_spaces)
        assert value(db, "SELECT count(DISTINCT rlevec_space(v)) FROM items") == 2
        db.execute("ANALYZE items")

        query = f"SELECT id, v <-> '{literal(x[0] + 0.3)}' d FROM {{}} ORDER BY d LIMIT 10"
        assert len(re.findall(r"Remote SQL: .* ORDER BY \(v", plan(db, query.format("items")))) == 2
        assert (
            db.execute(query.format("items")).fetchall()
            == db.execute(query.format("whole")).fetchall()
        )
        # A backend reports its statistics when it ends.
        db.execute("SELECT postgres_fdw_disconnect_all()")
        fetched = "SELECT idx_tup_read FROM pg_stat_user_indexes WHERE indexrelname = 'items_v_idx'"
        for shard in (a, b):
            eventually(lambda shard=shard: value(shard, fetched) > 0)
            assert value(shard, fetched) <= 20

        train = "SELECT rlevec_logistic(v / 255, label ORDER BY id)::text FROM {}"
        assert column(db, train.format("items")) == column(db, train.format("whole"))
