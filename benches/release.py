"""The last release, on a server of its own."""

import contextlib
import statistics
from collections.abc import Iterator, Sequence

from benches.bench import Bench, latency
from harness import releases
from harness.server import Connection, installation

RELEASE = "0.2.0"


@contextlib.contextmanager
def last_release(bench: Bench) -> Iterator[Connection | None]:
    """A connection to a server with the benchmark's settings. None if the checkout lacks the history."""
    if not releases.is_at_hand(RELEASE):
        print(f"skipping release {RELEASE}: it is not in this checkout's history")
        yield None
        return
    with installation(bench.server.home.version, with_extension=False) as home:
        releases.install(RELEASE, home, variant="")
        with home.server(bench.server.settings) as server, server.connect() as old:
            old.execute("CREATE EXTENSION rlevec")
            yield old


def copy_rows(table: str, source: Connection, target: Connection) -> None:
    """Fills a table from its namesake on another server."""
    with (
        source.cursor().copy(f"COPY {table} TO STDOUT (FORMAT binary)") as rows,
        target.cursor().copy(f"COPY {table} FROM STDIN (FORMAT binary)") as copy,
    ):
        copy.write(b"".join(rows))


def medians_in_turns(bench: Bench, *contenders: tuple[Connection, Sequence[str]]) -> list[float]:
    """Median ms of each server's queries. The first pass over them only warms the caches."""
    times: list[list[float]] = [[] for _ in contenders]
    for turn in range(bench.size(24, 8)):
        for (db, queries), taken in zip(contenders, times, strict=True):
            share = [latency(db, query) for query in queries[turn % 4 :: 4]]
            taken += share if turn >= 4 else []
    return [statistics.median(taken) for taken in times]
