"""Runs the tests in pg_test/, without the set-up that `cargo pgrx test` needs."""

import re

import pytest

from harness.server import ROOT

pytestmark = pytest.mark.every_server
NAMES = [
    name
    for file in sorted(ROOT.glob("pg_test/*.rs"))
    for name in re.findall(r"#\[pg_test\]\s+fn (\w+)", file.read_text())
]


@pytest.mark.parametrize("name", NAMES)
def test_in_a_backend(db, name):
    """`make test` builds the library with the feature `backend_tests`, which has these functions."""
    db.execute(
        f"CREATE FUNCTION test() RETURNS void AS '$libdir/rlevec', '{name}_wrapper' LANGUAGE c"
    )
    db.execute("SELECT test()")
