"""A column's rule: seeing and ending it, DDL around it, and writes under it."""

import numpy as np
import pytest

from harness.data import literal, load
from harness.server import column, value
from support import fails, matrix, named_row, nearest_levels, notices, reordered, rules, sample

pytestmark = pytest.mark.every_server

ODD = "[10,200,3000,-5]"


def triggers(db):
    return column(db, "SELECT tgname FROM pg_trigger WHERE tgfoid = 'rlevec_follow'::regproc")


def inserted(db, table="t", returning="v"):
    return value(db, f"INSERT INTO {table} (id, v) VALUES (9, '{ODD}') RETURNING {returning}::text")


@pytest.fixture
def rounded(db):
    db.execute("CREATE TABLE t (id int, v rlevec(4)); INSERT INTO t VALUES (1, '[0,1,1,0]')")
    db.execute("SELECT rlevec_discretize('t', 'v', 2, 'v')")
    assert inserted(db) == "[3*1,0]"


def test_the_view_and_unfollow(db):
    reordered(db)
    v, d = (named_row(db, f"""SELECT * FROM rlevec_columns WHERE "column" = '{c}'""") for c in "vd")
    spaces = db.execute("SELECT rlevec_space(v), rlevec_space(d) FROM t").fetchone()
    assert v == ("t", "v", "v", None, spaces[0], False, None, False)
    assert d[:6] == ("t", "d", "v", 3, spaces[1], True)
    assert np.array_equal(np.float32(d.level_values), np.unique(matrix(db, "t", "d")))

    db.execute("ALTER TABLE t DISABLE TRIGGER zz_rlevec_follow")
    assert rules(db) == []
    db.execute("ALTER TABLE t ENABLE TRIGGER zz_rlevec_follow")
    stored = db.execute("SELECT v::text, d::text FROM t ORDER BY id").fetchall()
    db.execute("SELECT rlevec_unfollow('t', 'd'); UPDATE t SET v = v")
    assert rules(db) == [("t", "v", "v", None)]
    with notices(db) as seen:
        db.execute("SELECT rlevec_unfollow('t', 'v'); SELECT rlevec_unfollow('t', 'v')")
    assert seen == ['column "v" of public.t has no rule'] and triggers(db) == []
    assert db.execute("SELECT v::text, d::text FROM t ORDER BY id").fetchall() == stored
    for call, sqlstate in [("'t', 'id'", "42804"), ("'t', 'x'", "42703"), ("'t', NULL", "22004")]:
        with fails(sqlstate):
            db.execute(f"SELECT rlevec_unfollow({call})")


@pytest.mark.parametrize(
    "ending",
    [
        "SELECT rlevec_unfollow('t', 'v')",
        "DROP TRIGGER zz_rlevec_follow ON t",
        "SET check_function_bodies = off; DROP TRIGGER zz_rlevec_follow ON t",
        "DROP TRIGGER rlevec_rule_1 ON t",
        "ALTER TABLE t ALTER v TYPE rlevec",
        "ALTER TABLE t ALTER v TYPE real[]; ALTER TABLE t ALTER v TYPE rlevec",
        "ALTER TABLE t DROP v, ADD v rlevec",
        "SET session_replication_role = replica; ALTER TABLE t ALTER v TYPE rlevec; RESET ALL",
    ],
)
def test_a_rule_that_has_ended_does_not_return(db, rounded, ending):
    db.execute(ending)
    with notices(db) as seen:
        assert rules(db) == [] and inserted(db) == ODD
        db.execute("SELECT rlevec_reorder('t', 'v', 'greedy')")
        assert inserted(db, returning="rlevec_decode(v)") == ODD
    assert seen == []


def test_failed_ddl_ends_nothing(db, rounded):
    with fails("22000"):
        db.execute("ALTER TABLE t ALTER v TYPE rlevec(5)")
    assert inserted(db) == "[3*1,0]"


def test_a_target_whose_source_goes(db):
    for table in "tu":
        load(db, table, np.array([[0, 1, 1, 0]]))
        db.execute(f"SELECT rlevec_discretize('{table}', 'v', 2, 'd')")
    db.execute("ALTER TABLE t DROP v; ALTER TABLE t RENAME d TO v")
    assert inserted(db) == "[3*1,0]"
    with notices(db) as seen:
        db.execute("ALTER TABLE u ALTER v TYPE rlevec USING v * 2")
    assert "no longer follows" in seen[0] and rules(db) == [("t", "v", "v", 2)]


@pytest.mark.parametrize("only, columns", [("ONLY", ""), ("", "v rlevec(4)")])
def test_a_child_that_keeps_a_dropped_column_keeps_its_rule(db, only, columns):
    load(db, "t", np.array([[0, 1, 1, 0]]))
    db.execute("SELECT rlevec_discretize('t', 'v', 2, 'd'); SET check_function_bodies = off")
    db.execute(f"CREATE TABLE c ({columns}) INHERITS (t); ALTER TABLE {only} t DROP v")
    assert inserted(db, "c", "d") == "[3*1,0]"


def test_values_written_to_a_target(db):
    load(db, "t", np.array([[0, 1, 2], [2, 1, 0]]))
    db.execute("SELECT rlevec_discretize('t', 'v', 3, 'd')")
    with notices(db) as seen:
        assert value(db, "INSERT INTO t (id, d) VALUES (2, '[2,0.9,0]') RETURNING d") == "[2,1,0]"
        assert value(db, "UPDATE t SET v = NULL, d = d WHERE id = 1 RETURNING d") == "[2,1,0]"
        db.execute(
            "UPDATE t SET v = v * 2, d = d::text::rlevec WHERE id = 0; INSERT INTO t TABLE t"
        )
        db.execute("SELECT rlevec_discretize('t', 'v', 3, 'd'); UPDATE t SET v = NULL")
    assert column(db, "SELECT DISTINCT d::text FROM t ORDER BY 1") == ["[2,2*0]", None]
    assert value(db, "SELECT count(d) FROM t WHERE id > 0") == 4 and seen == []
    with notices(db) as seen:
        both = "INSERT INTO t SELECT n, '[0,2,4]', '[3*2]' FROM generate_series(3, 4) n RETURNING d"
        assert column(db, both) == ["[0,2,4]"] * 2
    assert len(seen) == 1 and "replaced" in seen[0]


@pytest.mark.parametrize("order", ["original", "greedy"])
@pytest.mark.parametrize(
    "read",
    ["v::real[]", "v::real[]::numeric[]", "v::float8[]", "v::text::rlevec", "rlevec_decode(v)"],
)
def test_writing_back_what_was_read_from_a_standardized_column(db, order, read):
    x = sample("pixels", 200, 12) + np.float32(1e6) * (np.arange(12) == 3)
    load(db, "t", x)
    db.execute(
        "ALTER TABLE t ADD PRIMARY KEY (id); SELECT rlevec_discretize('t', 'v', 5, 'v', true)"
    )
    db.execute(f"SELECT rlevec_reorder('t', 'v', '{order}')")
    stored = column(db, "SELECT v::text FROM t ORDER BY id")
    with notices(db) as seen:
        db.execute(f"UPDATE t SET v = {read}")
        db.execute(
            f"INSERT INTO t SELECT id, {read} FROM t ON CONFLICT (id) DO UPDATE SET v = excluded.v"
        )
        db.execute(f"INSERT INTO t SELECT id + 200, {read} FROM t")
        db.execute(f"INSERT INTO t VALUES (400, '{literal(x[0])}')")
    assert column(db, "SELECT v::text FROM t ORDER BY id") == [*stored, *stored, stored[0]]
    assert seen == []


def test_a_value_that_could_be_in_either_units_gets_a_warning(db):
    load(db, "t", np.array([[100, 10], [300, 30]]))
    db.execute("SELECT rlevec_discretize('t', 'v', 2, 'v', true)")
    with notices(db) as seen:
        db.execute("UPDATE t SET v = v::real[]")
        db.execute("INSERT INTO t VALUES (2, '[1,1]')")
    assert matrix(db, "t", "rlevec_decode(v)").tolist() == [[100, 10], [300, 30], [100, 10]]
    assert "in standardized ones" in seen[0] and "in the original ones" in seen[1]


def test_an_update_of_other_columns_does_no_work_for_the_rule(db):
    x = reordered(db)
    fired = "EXPLAIN ANALYZE UPDATE t SET {}"
    assert "Trigger" not in "".join(column(db, fired.format("id = id")))
    assert "Trigger zz_rlevec_follow" in "".join(column(db, fired.format("v = v")))
    d = matrix(db, "t", "d")
    db.execute(
        f"""CREATE FUNCTION overwrite() RETURNS trigger LANGUAGE plpgsql
              AS $$BEGIN NEW.v = '{literal(x[7])}'; RETURN NEW; END$$;
            CREATE TRIGGER a BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION overwrite();
            UPDATE t SET id = id"""
    )
    assert (matrix(db, "t", "d") == d[7]).all()


def test_calls_leave_nothing_behind_them(db):
    reordered(db)
    for levels in range(2, 9):
        db.execute(
            f"SELECT rlevec_discretize('t', 'v', {levels}, 'd'), rlevec_reorder('t', 'd', 'greedy')"
        )
    assert len(triggers(db)) == 3 and value(db, "SELECT count(*) FROM rlevec_rules") == 0


def test_a_trigger_made_by_hand_is_checked(db, rounded):
    rule = value(db, "SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgname = 'rlevec_rule_1'")
    for old, new, sqlstate in [
        ("OF v", "OF id", "42804"),
        ("OF v", "", "55000"),
        ("524c", "0", "22P03"),
    ]:
        with fails(sqlstate):
            db.execute(rule.replace("rlevec_rule_1", "mine").replace(old, new))


class TestPartitions:
    @pytest.fixture(autouse=True)
    def tables(self, db):
        for table, first, scale in [("p1", 0, 1), ("staged", 100, 3)]:
            load(db, table, sample("pixels", 50, 4, first) * scale)
            db.execute(f"UPDATE {table} SET id = id + {first}")
        db.execute(
            """CREATE TABLE p (LIKE p1) PARTITION BY RANGE (id);
               ALTER TABLE p ATTACH PARTITION p1 FOR VALUES FROM (0) TO (100)"""
        )

    @staticmethod
    def assert_right(db, table, ruled_by=None):
        db.execute(f"INSERT INTO {table} (id, v) SELECT id, v * 0.7 FROM {table}")
        db.execute(f"UPDATE {table} SET v = v * 1.5 WHERE id % 2 = 0")
        query = """SELECT level_values FROM rlevec_columns WHERE "table" = %s::regclass AND "column" = 'd'"""
        levels = value(db, query, ruled_by or table)
        v, d = zip(*db.execute(f"SELECT v::real[], d::real[] FROM {table}"), strict=True)
        assert np.array_equal(np.float32(d), nearest_levels(np.float32(v), levels))

    @staticmethod
    def attach(db):
        with notices(db) as seen:
            db.execute("ALTER TABLE p ATTACH PARTITION staged FOR VALUES FROM (100) TO (200)")
        return seen

    def test_attaching_a_table_with_levels_of_its_own(self, db):
        db.execute(
            "SELECT rlevec_discretize('p', 'v', 3, 'd'), rlevec_discretize('staged', 'v', 4, 'd')"
        )
        assert "levels of its own" in self.attach(db)[0]
        db.execute("SELECT rlevec_reorder('p', 'd', 'greedy')")
        assert rules(db) == [("p", "d", "v", 3), ("p1", "d", "v", 3), ("staged", "d", "v", 4)]
        self.assert_right(db, "staged")
        db.execute("SELECT rlevec_discretize('p', 'v', 5, 'd')")
        self.assert_right(db, "p")

    def test_attaching_a_table_that_was_made_with_like(self, db):
        db.execute(
            "SELECT rlevec_discretize('p', 'v', 3, 'd'); ALTER TABLE staged RENAME TO source"
        )
        with notices(db) as seen:
            db.execute(
                "CREATE TABLE staged (LIKE p INCLUDING ALL); INSERT INTO staged TABLE source"
            )
        assert "LIKE does not copy" in seen[0] and "do not follow" in self.attach(db)[0]
        db.execute("CALL rlevec_convert('public.staged', 'd', 'current')")
        self.assert_right(db, "p")
        db.execute("ALTER TABLE p DETACH PARTITION staged")
        assert self.attach(db) == []

    @pytest.mark.parametrize("how", ["", "CONCURRENTLY"])
    def test_a_detached_table_keeps_its_rule(self, db, role, how):
        owner = role()
        db.execute(
            f"SELECT rlevec_discretize('p', 'v', 3, 'd'); ALTER TABLE p OWNER TO {owner.info.user}"
        )
        owner.execute(f"ALTER TABLE p DETACH PARTITION p1 {how}")
        self.assert_right(db, "p1", ruled_by="p")

    def test_a_partition_and_then_its_parent(self, db):
        db.execute("ALTER TABLE p ADD d rlevec; SELECT rlevec_discretize('p1', 'v', 3, 'd')")
        db.execute("SELECT rlevec_reorder('p', 'd', 'greedy'), rlevec_reorder('p', 'v', 'greedy')")
        self.assert_right(db, "p", ruled_by="p1")
        with fails("55000", "from a table above"):
            db.execute("SELECT rlevec_unfollow('p1', 'v')")
        db.execute("SELECT rlevec_unfollow('p', 'v')")
        self.assert_right(db, "p1")
        db.execute("SELECT rlevec_unfollow('p', 'd')")
        assert triggers(db) == []

    def test_ddl_on_the_parent_reaches_a_partitions_own_rule(self, db):
        db.execute(
            "SELECT rlevec_discretize('p', 'v', 3, 'd'), rlevec_discretize('p1', 'v', 4, 'd')"
        )
        db.execute("ALTER TABLE p DROP d")
        assert triggers(db) == []

    def test_inheritance_children_and_new_partitions(self, db):
        db.execute(
            "SELECT rlevec_discretize('p', 'v', 3, 'd'), rlevec_discretize('staged', 'v', 4, 'd')"
        )
        with notices(db) as seen:
            db.execute(
                "CREATE TABLE p2 PARTITION OF p DEFAULT; CREATE TABLE child () INHERITS (staged)"
            )
        for table, parent in [("p2", "p"), ("child", "staged")]:
            db.execute(f"INSERT INTO {table} (id, v) SELECT id + 500, v FROM p1")
            self.assert_right(db, table, ruled_by=parent)
        assert seen == []
