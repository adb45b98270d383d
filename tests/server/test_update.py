"""A database that an earlier release filled, under today's library, before and after it is updated."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import releases
from harness.server import column, installation, value
from record_release import CHECKS, NEWER_CHECKS, OBJECTS, store_everything, store_newer
from support import assert_exact, eventually, notices, plan, restore, rules, waiting_for_locks

EACH_RELEASE = pytest.mark.parametrize("release", releases.COMMITS)
# It kept rules in a table, so its dumps need more than later ones.
FIRST_RELEASE = pytest.mark.parametrize("release", ["0.1.0"])

MORE = """
    CREATE TABLE p (id bigint, v rlevec) PARTITION BY RANGE (id);
    CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (20); CREATE TABLE p2 PARTITION OF p DEFAULT;
    CREATE TABLE parent (id bigint, v rlevec); CREATE TABLE child () INHERITS (parent);
    CREATE TABLE ended (id bigint, v rlevec); CREATE TABLE orphan (id bigint, v rlevec);
    INSERT INTO p SELECT id, v FROM t; INSERT INTO child TABLE p; INSERT INTO ended TABLE p; INSERT INTO orphan TABLE p;
    SELECT rlevec_discretize('p', 'v', 2, 'd'), rlevec_discretize('p1', 'v', 4, 'd'), rlevec_reorder('p', 'v', 'vortex'),
           rlevec_discretize('parent', 'v', 2, 'v'), rlevec_discretize('ended', 'v', 2, 'v'),
           rlevec_discretize('orphan', 'v', 2, 'd');
    DROP TRIGGER zz_rlevec_follow ON ended; ALTER TABLE orphan DROP v; ALTER TABLE orphan RENAME d TO v;
    CREATE INDEX ON t (v); CREATE INDEX ON t USING hash (d); CREATE CAST (bytea AS rlevec) WITHOUT FUNCTION"""
INSERTS = [
    f"INSERT INTO {table} (id, v) VALUES ({id}, '[1,2,3,9*0.7]') RETURNING {table}::text"
    for table, id in [("p", 1), ("p", 30), ("parent", 1), ("child", 1), ("ended", 1), ("orphan", 1)]
]
DEFINITIONS = f"""
    {OBJECTS}
    UNION ALL SELECT pg_describe_object(classid, objid, 0) FROM pg_depend WHERE deptype = 'x'
    UNION ALL SELECT concat(pg_describe_object(classid, objid, 0), description,
                            (SELECT pg_get_functiondef(oid) FROM pg_proc WHERE oid = objid AND prokind <> 'a'),
                            (SELECT relacl::text FROM pg_class WHERE oid = objid))
      FROM pg_depend LEFT JOIN pg_description ON objoid = objid AND classoid = classid
      WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'rlevec')
    UNION ALL SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid::regclass::text LIKE 'rlevec%'
    UNION ALL SELECT concat(evtname, evtevent, evtenabled, evttags) FROM pg_event_trigger
    UNION ALL SELECT concat(extversion, extconfig::regclass[], extcondition) FROM pg_extension
    UNION ALL SELECT concat(amopfamily::text = '', amopstrategy, amopopr::regoperator) FROM pg_amop WHERE oid > 16383
    ORDER BY 1"""


def answers(db):
    found = []
    newer = NEWER_CHECKS if value(db, "SELECT to_regclass('encoders')") else []
    with notices(db) as seen:
        for query in CHECKS + INSERTS + newer:
            with db.transaction(force_rollback=True):
                found.append(value(db, query))
    assert seen == []
    assert_exact(db, "[12*1]")
    assert value(db, "SELECT rleknn_check('t_v_idx')") == 40
    return found


@pytest.fixture
def old(home, release, shared):
    if not releases.is_at_hand(release):
        pytest.skip("the history is missing")
    if home.version not in releases.SERVERS[release]:
        pytest.skip(f"{release} does not support PostgreSQL {home.version}")
    return shared(filled_by, release, home.version)


@contextlib.contextmanager
def filled_by(release, version):
    """A server, what the release answered in its database `old`, and two of its dumps."""
    with installation(version, with_extension=False) as made:
        releases.install(release, made)
        with made.server() as server:
            server.client("createdb", "old")
            with server.connect("old") as db:
                db.execute("CREATE EXTENSION rlevec")
                store_everything(db)
                if release != "0.1.0":
                    store_newer(db)
                db.execute(MORE)
                expected = answers(db)
            dump = made.folder / "dump"
            server.client("pg_dump", "-Fd", "-f", dump, "old")
            one_table = server.client("pg_dump", "-t", "public.p(|1|2)", "old")
            server.stop()
            made.install_extension()
            server.start()
            yield server, expected, dump, one_table


def database(server, name, template="template0"):
    server.client("createdb", "-T", template, name)
    return server.connect(name)


RULES = [
    ("child", "v", "v", 2),
    ("orphan", "v", "v", 2),
    ("p", "d", "v", 2),
    ("p", "v", "v", None),
    ("p1", "d", "v", 4),
    ("p1", "v", "v", None),
    ("p2", "d", "v", 2),
    ("p2", "v", "v", None),
    ("parent", "v", "v", 2),
    ("t", "d", "v", 3),
    ("t", "v", "v", None),
]


@EACH_RELEASE
def test_the_answers_stay_and_the_objects_are_a_new_databases(old):
    server, expected, _, _ = old
    with database(server, "updated", "old") as db, database(server, "new") as new:
        assert answers(db) == expected
        with notices(db) as seen:
            db.execute("ALTER EXTENSION rlevec UPDATE")
        assert answers(db) == expected and rules(db) == RULES and seen == []
        db.execute("SET enable_seqscan = off")
        near = "SELECT count(id) FROM t WHERE v <-> '[12*1]' < 3"
        assert "Index Cond" in plan(db, near)
        assert value(db, near) == value(db, "SELECT count(*) FROM t WHERE (v <-> '[12*1]') + 0 < 3")
        new.execute("CREATE EXTENSION rlevec; SELECT rlevec_simd()")
        assert column(db, DEFINITIONS) == column(new, DEFINITIONS)
    with database(server, "again") as db:
        assert restore(server, "again", server.client("pg_dump", "updated")) == ""
        assert answers(db) == expected and rules(db) == RULES


@EACH_RELEASE
def test_the_table_functions_work_before_the_update(old):
    server, expected, _, _ = old
    with database(server, "early", "old") as db:
        db.execute(
            "SELECT rlevec_reorder('p1', 'd', 'original'), rlevec_reorder('ended', 'v', 'original')"
        )
        db.execute("SELECT rlevec_reorder('parent', 'v', 'original')")
        decoded = [
            query.replace("RETURNING ", "RETURNING rlevec_decode(v)::text, ") for query in INSERTS
        ]
        before = [value(db, query) for query in decoded]
        assert before[4] == "[1,2,3,9*0.7]" and before[2] != before[4]
        assert value(db, INSERTS[1]) == expected[len(CHECKS) + 1]
        db.execute("ALTER EXTENSION rlevec UPDATE")
        assert rules(db) == sorted([*RULES, ("ended", "v", "v", None)])
        assert [value(db, query) for query in decoded] == before


@EACH_RELEASE
@pytest.mark.parametrize("jobs", [1, 3])
def test_its_dump_restores_with_rules_that_travel(old, jobs):
    server, expected, dump, _ = old
    with database(server, f"whole{jobs}") as db, database(server, f"part{jobs}") as part:
        assert restore(server, db.info.dbname, dump, f"-j{jobs}") == ""
        assert answers(db) == expected and rules(db) == RULES
        part.execute("CREATE EXTENSION rlevec")
        assert (
            restore(server, part.info.dbname, server.client("pg_dump", "-t", "t", db.info.dbname))
            == ""
        )
        assert value(part, CHECKS[-1]) == expected[len(CHECKS) - 1]


@FIRST_RELEASE
def test_followers_that_wait_for_the_rules_do_not_deadlock(old):
    """As in a parallel restore, where one job loads the rules while others make the triggers."""
    server, expected, dump, _ = old
    post_data = server.client("pg_restore", "--section=post-data", "-f", "-", dump).decode()
    statements = [line for line in post_data.splitlines() if line.startswith("CREATE TRIGGER")]

    def run(statement):
        with server.connect("waiting") as job:
            job.execute(f"SET check_function_bodies = off; {statement}")

    with database(server, "waiting") as db, ThreadPoolExecutor(len(statements)) as jobs:
        restore(server, "waiting", dump, "--section=pre-data", "--section=data")
        with db.transaction():
            db.execute("LOCK rlevec_rules IN ROW EXCLUSIVE MODE")
            done = jobs.map(run, statements)
            eventually(lambda: waiting_for_locks(db) == len(statements))
            db.execute("LOCK t, p IN SHARE ROW EXCLUSIVE MODE")
        assert len(list(done)) > 2 and rules(db) == RULES
        assert value(db, CHECKS[-1]) == expected[len(CHECKS) - 1]


@FIRST_RELEASE
def test_its_dump_of_one_table_says_what_is_missing(old):
    server, _, _, one_table = old
    with database(server, "alone") as db:
        db.execute("CREATE EXTENSION rlevec")
        assert "rlevec.output" in restore(server, "alone", one_table)
        with notices(db) as seen:
            db.execute("INSERT INTO p (v) VALUES ('[12*1]')")
        assert "rules are missing" in seen[0] and value(db, "SELECT count(*) FROM p") == 41
