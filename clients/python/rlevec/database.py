"""What loading and exporting need to know of a database."""

import contextlib
from typing import Any

import psycopg
from psycopg import sql

Connection = psycopg.Connection[tuple[Any, ...]]
MAX_NAME_BYTES = 63


class DatabaseError(Exception):
    """The database or the table is not as the command needs it."""


def one(db: Connection, query: Any, *parameters: Any) -> Any:
    """The first value of the first row, if there is one."""
    row = db.execute(query, parameters or None).fetchone()
    return row[0] if row else None


def watch_connection(db: Connection) -> None:
    """Makes the server end the transaction's statement if this process is killed."""
    # Servers on Windows cannot.
    with contextlib.suppress(psycopg.errors.InvalidParameterValue), db.transaction():
        db.execute("SET LOCAL client_connection_check_interval = 500")


def prepare(db: Connection) -> None:
    """Puts the extension at the end of the transaction's search path."""
    query = "SELECT extversion, extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'rlevec'"
    version, schema = db.execute(query).fetchone() or (None, None)
    if version in (None, "0.1.0"):
        command = "ALTER EXTENSION rlevec UPDATE" if version else "CREATE EXTENSION rlevec"
        raise DatabaseError(f"the database needs rlevec 0.2.0 or later: run {command}")
    path = "concat_ws(', ', nullif(nullif(current_setting('search_path'), ''), '\"\"'), %s::text)"
    db.execute(f"SELECT set_config('search_path', {path}, true)", [schema])
    watch_connection(db)


def table_name(db: Connection, name: str) -> sql.Identifier:
    """The name as it is written, but for a schema that exists and its dot."""
    schema, _, rest = name.partition(".")
    parts = (
        [schema, rest]
        if rest and one(db, "SELECT true FROM pg_namespace WHERE nspname = %s", schema)
        else [name]
    )
    if not 0 < len(parts[-1].encode()) <= MAX_NAME_BYTES:
        raise DatabaseError(f"a table's name has 1 to {MAX_NAME_BYTES} bytes")
    return sql.Identifier(*parts)


def column_types(db: Connection, table: sql.Identifier) -> dict[str, str]:
    """Without their modifiers. Empty if there is no such table."""
    query = """SELECT attname, format_type(atttypid, -1) FROM pg_attribute
               WHERE attrelid = to_regclass(%s) AND attnum > 0 AND NOT attisdropped"""
    return {name: kind for name, kind in db.execute(query, [table.as_string(db)])}


def dimensions(db: Connection, table: sql.Identifier, column: str = "v") -> int | None:
    """Those that the column declares, or else those of one of its values."""
    query = "SELECT nullif(atttypmod, -1) FROM pg_attribute WHERE attrelid = %s::regclass AND attname = %s"
    of_value = sql.SQL("SELECT rlevec_dims({0}) FROM {1} WHERE {0} IS NOT NULL LIMIT 1")
    dims: int | None = one(db, query, table.as_string(db), column) or one(
        db, of_value.format(sql.Identifier(column), table)
    )
    return dims
