"""Loading a file into a table, all or nothing."""

import contextlib
import dataclasses
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from psycopg import sql

from rlevec import database, names
from rlevec.database import Connection, DatabaseError, one
from rlevec.files import detect
from rlevec.files.opening import File, NotUtf8
from rlevec.files.source import FileError, Lines, Options, Report, Rows, Source, checked_dims
from rlevec.send import send

STAGE = sql.Identifier("pg_temp", "rlevec_loaded")
UNREADABLE = (
    OSError,
    EOFError,
    lzma.LZMAError,
    zlib.error,
    zipfile.BadZipFile,
    ValueError,
    KeyError,
    NotImplementedError,
)


@contextlib.contextmanager
def readable_twice(name: str) -> Iterator[Path]:
    """Standard input and pipes are copied to a temporary file."""
    if name != "-" and Path(name).is_dir():
        raise FileError("this is a folder: load its first file, and the others with --append")
    if name != "-" and (Path(name).is_file() or not Path(name).exists()):
        yield Path(name)
        return
    with (
        tempfile.NamedTemporaryFile() as copy,
        sys.stdin.buffer if name == "-" else open(name, "rb") as stream,
    ):
        shutil.copyfileobj(stream, copy)
        copy.flush()
        yield Path(copy.name)


def has_ids(source: Source) -> bool:
    """Whether the file names its rows' ids, rather than counting them."""
    return source.id is not None if isinstance(source, Lines) else source.has_ids


def add_staged(
    db: Connection, table: sql.Identifier, types: dict[str, str], source: Source, report: Report
) -> None:
    db.execute(sql.SQL("LOCK {} IN SHARE ROW EXCLUSIVE MODE").format(table))
    last = (
        0
        if has_ids(source) or "id" not in types
        else one(db, sql.SQL("SELECT max(id::bigint) FROM {}").format(table)) or 0
    )
    values = {
        "id": f"id + {last}",
        "label": f"label::{types.get('label')}",
        "v": "v",
        "weight": "weight",
    }
    staged = database.column_types(db, STAGE)
    for name in staged.keys() - types.keys() - {"id"}:
        if one(db, sql.SQL("SELECT count({}) FROM {}").format(sql.Identifier(name), STAGE)):
            raise DatabaseError(f"the file has {name}s, but the table has no column {name}")
    shared = [name for name in staged if name in types]
    target, stage = table.as_string(db), STAGE.as_string(db)
    if (
        has_ids(source)
        and "id" in types
        and one(db, f"SELECT true FROM {target} t JOIN {stage} s ON s.id = t.id::bigint LIMIT 1")
    ):
        report.warn("the table already has some of the file's ids")
    selected = ", ".join(values[name] for name in shared)
    db.execute(
        f"INSERT INTO {target} ({', '.join(shared)}) OVERRIDING SYSTEM VALUE SELECT {selected} FROM {stage}"
    )
    db.execute(f"DROP TABLE {stage}")
    if "id" in types and (sequence := one(db, "SELECT pg_get_serial_sequence(%s, 'id')", target)):
        highest = f"(SELECT max(id) FROM {target})".replace("%", "%%")
        db.execute(f"SELECT setval(%(s)s, greatest({highest}, nextval(%(s)s)))", {"s": sequence})


def load_once(
    db: Connection, file: File, name: str, options: Options, append: bool, report: Report
) -> int:
    with db.transaction():
        database.prepare(db)
        table = database.table_name(db, name)
        types = database.column_types(db, table)
        if types and not append:
            raise DatabaseError(f"table {table.as_string(db)} exists: --append adds to it")
        if append and types.get("v", "").rpartition(".")[2] != "rlevec":
            raise DatabaseError(
                f"--append needs a table {table.as_string(db)} with a column v of type rlevec"
            )
        if append:
            options = dataclasses.replace(
                options, dims=options.dims or database.dimensions(db, table)
            )
        source = detect.read(file, options, report)
        if isinstance(source, Rows):
            if append:
                source = names.matched(source, names.fetch(db, table), report)
            source.dims = checked_dims(source.dims, options.dims, report, source.is_sparse)
        if not (count := send(db, source, STAGE if append else table, report)):
            raise FileError("the file has no rows")
        if isinstance(source, Rows) and source.names and not append:
            names.store(db, table, source.names)
            report.decided("dimensions' names", "in the comment on column v")
        if append:
            add_staged(db, table, types, source, report)
        db.execute(sql.SQL("ANALYZE {}").format(table))
        return count


def load(
    db: Connection,
    path: str,
    table: str,
    options: Options | None = None,
    append: bool = False,
    report: Report | None = None,
) -> int:
    """Returns the number of rows. `path` may be `-`, for standard input."""
    options, report = options or Options(), report or Report(quiet=True)
    try:
        with readable_twice(path) as local, File(local, options, report) as file:
            with contextlib.suppress(NotUtf8):
                return load_once(db, file, table, options, append, report)
            return load_once(db, file, table, options, append, report)
    except UNREADABLE as error:
        raise FileError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from error
    except MemoryError:
        raise FileError("there is not enough memory to read it") from None
