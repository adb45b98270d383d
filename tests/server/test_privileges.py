import pytest

from harness.data import load
from harness.server import column, value
from support import assert_exact, fails, sample


@pytest.fixture
def owner(role):
    owner = role()
    load(owner, "t", sample("pixels", 400, 30), [0, 1] * 200)
    owner.execute(
        """SELECT rlevec_discretize('t', 'v', 3, 'd', standardize => true);
           SELECT rlevec_reorder('t', 'd', 'greedy'); CREATE INDEX ON t USING rleknn (v)"""
    )
    return owner


def test_an_ordinary_role_can_do_everything_on_its_own_tables(owner):
    assert value(owner, "SELECT rleknn_check('t_v_idx')") == 400
    assert value(owner, "SELECT rows FROM rlevec_analyze('t', 'd')") == 400
    assert value(owner, "SELECT rlemodel_info(rlevec_svm(d, label)) FROM t")["rows"] == 400
    assert value(owner, "SELECT rlemat_info(rlevec_pack(id, d)) FROM t")["rows"] == 400
    name = value(owner, "SELECT rlevec_space(d) FROM t LIMIT 1")
    assert value(owner, "SELECT rlevec_import_space(rlevec_export_space(%s))", name) == name


def test_others_learn_and_change_nothing(db, owner, role):
    other = role()
    for statement in [
        "SELECT rlevec_analyze('t', 'v')",
        "SELECT rlevec_reorder('t', 'v', dry_run => true)",
        "SELECT rlevec_reorder('t', 'v')",
        "SELECT rlevec_discretize('t', 'v', 2, 'x', dry_run => true)",
        "SELECT rlevec_discretize('t', 'v', 2, 'v')",
        "SELECT rleknn_check('t_v_idx')",
        "SELECT rleknn_info('t_v_idx')",
        "TABLE rlevec_spaces",
        "TABLE rlevec_rules",
    ]:
        with fails("42501"):
            other.execute(statement)
    for statement in ("DELETE FROM rlevec_spaces", "UPDATE rlevec_spaces SET definition = ''"):
        with fails("42501"):
            owner.execute(statement)
    public = " ".join(
        column(other, "SELECT pg_get_triggerdef(oid) FROM pg_trigger")
        + column(other, "SELECT proname || prosrc FROM pg_proc WHERE proname LIKE 'rlevec%'")
    )
    for name, definition in db.execute("TABLE rlevec_spaces"):
        assert name not in public and definition[8:40].hex() not in public


def test_row_security_applies(owner, role):
    reader = role()
    owner.execute(
        """ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON t USING (id < 50);
           GRANT SELECT, INSERT ON t TO PUBLIC"""
    )
    assert value(reader, "SELECT rows FROM rlevec_analyze('t', 'v')") == 50
    assert (
        value(reader, "SELECT rows FROM rlevec_discretize('t', 'v', 2, 'x', dry_run => true)") == 50
    )
    assert value(reader, "SELECT rlemodel_info(rlevec_logistic(d, label)) FROM t")["rows"] == 50
    assert max(column(reader, "SELECT id FROM t ORDER BY v <-> '[30*9]' LIMIT 100")) == 49
    assert_exact(reader, "[30*9]")
    assert "@" in value(reader, "INSERT INTO t VALUES (-1, '', '[30*1]') RETURNING d::text")
    owner.execute("ALTER TABLE t FORCE ROW LEVEL SECURITY")
    with fails("42501", "row security"):
        owner.execute("SELECT rlevec_reorder('t', 'v')")
