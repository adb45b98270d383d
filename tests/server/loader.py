"""Running the command `rlevec` in this process, for its tests."""

import io

import pytest

from rlevec.cli import main


def saved(save, *arguments, **options):
    """The bytes that `save` writes to its first argument."""
    save(out := io.BytesIO(), *arguments, **options)
    return out.getvalue()


class Command:
    def __init__(self, db, folder, capsys):
        self.db, self.folder, self.capsys = db, folder, capsys
        self.dsn = f"host={db.info.host} dbname={db.info.dbname} user=postgres"

    def run(self, *arguments):
        main([*map(str, arguments), "--dsn", self.dsn])
        self.said, self.warned = self.capsys.readouterr()

    def file(self, content, name="data"):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def rows(self, table="t"):
        return self.db.execute(f"SELECT id, label, v::real[] FROM {table} ORDER BY id").fetchall()

    def load(self, content, *options):
        """The `(id, label, elements)` of the text, bytes or path, loaded into a new table `t`."""
        self.db.execute("DROP TABLE IF EXISTS t")
        self.run(
            "load",
            self.file(content) if isinstance(content, str | bytes) else content,
            "t",
            *options,
        )
        return self.rows()

    def names(self, table="t"):
        """Of the dimensions."""
        query = "SELECT col_description(%s::regclass, 3)::jsonb"
        return self.db.execute(query, [table]).fetchone()[0]

    def check_loads(self, cases):
        """Each is the content, the options, and each row's label and elements."""
        for content, options, expected in cases:
            found = self.load(content, *options.split())
            assert [(label, *elements) for _, label, elements in found] == expected, content

    def check_refusals(self, cases):
        """Each is the content, the options, and parts of the message."""
        for content, options, *parts in cases:
            message = self.refusal(content, *options.split())
            assert all(part in message for part in parts), (content, message)

    def refusal(self, content, *options):
        with pytest.raises(SystemExit) as caught:
            self.load(content, *options)
        assert self.db.execute("SELECT to_regclass('t')").fetchone() == (None,)
        return caught.value.code
