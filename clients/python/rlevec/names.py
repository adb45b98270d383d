"""The names of a table's dimensions.

They are a JSON array in the comment on the column of vectors, so they are dumped, renamed and
dropped with the table, and take no name that another table might want.
"""

import dataclasses
import json
from collections.abc import Iterator

import numpy as np
from psycopg import sql

from rlevec.database import Connection, one
from rlevec.files.source import Batch, FileError, Report, Rows, as_sparse, from_entries, shown


def store(db: Connection, table: sql.Identifier, names: list[str]) -> None:
    # Escapes suit any server encoding, but only the characters themselves are legible.
    is_unicode = db.info.parameter_status("server_encoding") == "UTF8"
    text = json.dumps(names, ensure_ascii=not (is_unicode and db.info.encoding == "utf-8"))
    db.execute(sql.SQL("COMMENT ON COLUMN {}.v IS {}").format(table, text))


def fetch(db: Connection, table: sql.Identifier, column: str = "v") -> list[str] | None:
    query = """SELECT col_description(attrelid, attnum) FROM pg_attribute
               WHERE attrelid = %s::regclass AND attname = %s"""
    try:
        names = json.loads(one(db, query, table.as_string(db), column) or "")
    except ValueError:
        return None
    are_names = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return names if are_names and names else None


def matched(source: Rows, known: list[str] | None, report: Report) -> Rows:
    """Rows to append to a table whose dimensions have the `known` names."""
    if not source.names or source.names == known:
        return source
    if not source.goes_by_name:
        for number, (own, other) in enumerate(zip(source.names, known or [], strict=False), 1):
            if own != other:
                report.warn(
                    f"dimension {number} is {shown(own)} in the file and {shown(other)} in the "
                    "table; dimensions go by position"
                )
                break
        return source
    if known is None:
        raise FileError("the table's dimensions have no names to match the file's categories with")
    places = {name: place for place, name in enumerate(known)}
    if len(places) < len(known) or len(set(source.names)) < len(source.names):
        raise FileError("several dimensions have one name, so categories cannot be matched")
    if unknown := [name for name in source.names if name not in places]:
        raise FileError(f"the table has no dimension {shown(unknown[0])}: load the files as one")
    moved = np.array([places[name] for name in source.names])

    def batches() -> Iterator[Batch]:
        for batch in source.batches:
            own = as_sparse(batch.vectors)
            batch.vectors = from_entries(len(batch), own.rows(), moved[own.positions], own.values)
            yield batch

    return dataclasses.replace(source, dims=len(known), batches=batches(), is_sparse=True)
