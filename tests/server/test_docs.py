import os
import re
import subprocess

import pytest

from harness.server import ROOT, column
from support import code_blocks, run_page

PAGES = [
    str(page.relative_to(ROOT)) for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
]
# test_shards.py runs this page's SQL on several servers.
WITH_SQL = [page for page in PAGES if code_blocks(page, "sql") and page != "docs/scaling.md"]


@pytest.mark.parametrize("page", WITH_SQL)
def test_the_sql_runs_and_gives_what_it_says(server, new_database, page):
    if page == "docs/migrating.md" and not (server.home.extension_dir / "vector.control").exists():
        pytest.skip("this server has no pgvector")
    db = new_database(extension=page != "README.md")
    run_page(server, db.info.dbname, page)


def test_links_lead_to_files():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", (ROOT / page).read_text()):
            assert ((ROOT / page).parent / link).exists(), (page, link)


def test_the_loading_commands_take_untidy_files(server, db, tmp_path):
    files = {
        "data.svm": "\ufeff# note\r\n+1 qid:1 3:.5 1:2\r\n\r\n-1 # none\r\n",
        "data.csv": '\ufefflabel,a,b,c\r\n"+1",2,0,"5E-1"\r\n\r\n# note\r\n-1, 0, 0, 0\r\n,,,\r\n',
        "cells.csv": "row,dimension,value\n1,3,.5\n\n# note\n1,1,2\n2,2,0\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content.encode())
    environment = os.environ | {
        "PATH": f"{server.home.bin}:{os.environ['PATH']}",
        "PGHOST": str(server.folder),
        "PGUSER": "postgres",
        "PGDATABASE": db.info.dbname,
        "PGCLIENTENCODING": "UTF8",
    }
    commands = code_blocks("docs/loading.md", "sh")
    assert len(commands) == 3
    for command in [
        *commands,
        commands[1].replace(", HEADER", "").replace("< data.csv", "< <(tail -n +2 data.csv)"),
    ]:
        subprocess.run(["bash", "-ec", command], cwd=tmp_path, env=environment, check=True)
        assert column(db, "SELECT v::text FROM items ORDER BY id") == ["[2,0,0.5]", "[3*0]"]
        db.execute("DROP TABLE items")


def test_the_python_example_runs(db):
    (example,) = code_blocks("docs/clients.md", "python")
    names = {"conninfo": f"host={db.info.host} dbname={db.info.dbname} user=postgres"}
    exec(example, names)
    assert names["nearest"] == [(2,)]
