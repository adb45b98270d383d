"""What each driver's `register` asks of the server, and when it may change the session."""

from typing import NamedTuple

# Makes a session print values in their original order and units.
PLAIN_OUTPUT = "SET rlevec.output = plain"
NO_TYPE = "the database has no type rlevec: run CREATE EXTENSION rlevec"
FIND_TYPE = """
    SELECT t.oid, typarray, nspname, pg_backend_pid()
    FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace
    WHERE typname = 'rlevec' AND typtype = 'b'"""


class Found(NamedTuple):
    """The row of `FIND_TYPE`."""

    oid: int
    array_oid: int
    schema: str
    backend_pid: int

    def may_set(self, announced_pid: int, pooler: bool | None) -> bool:
        """Whether a setting would stay with this client. A pooler has no one backend to name when a client
        connects, so it announces a process ID of its own making."""
        return announced_pid == self.backend_pid if pooler is None else not pooler
