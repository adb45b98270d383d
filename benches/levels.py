"""Search on a discretized column"""

from collections.abc import Iterator
from dataclasses import dataclass

from benches import large_sets
from benches.bench import Bench, Target, at_most, nearest
from benches.large import CLASSES, Row
from benches.peers import literals
from benches.sets import FASHION
from harness.server import value

LEVELS = (2, 3, 4, 8, 16)
METRICS = {"L2": "<->", "cosine": "<=>", "L1": "<+>"}
SEARCHES, SCANS = 100, 12


@dataclass
class Column:
    """A table, and its queries as they are and as its levels round them."""

    table: str
    head: Row
    queries: list[list[str]]


def discretized(bench: Bench, levels: int, is_reordered: bool, plain: list[str]) -> Column:
    bench.copy(levels)
    if is_reordered:
        bench.run("SELECT rlevec_reorder('u', 'v')")
    bench.run("VACUUM ANALYZE u")
    rounded = "SELECT rlevec_quantize(%s::rlevec, %s::real[])::text"
    fitted = value(bench.db, "SELECT rlevec_levels(v, %s) FROM t", levels)
    queries = [plain, [value(bench.db, rounded, text, fitted) for text in plain]]
    return Column("u", [levels, "yes" if is_reordered else "no"], queries)


def ratios(bench: Bench, column: Column, operator: str, count: int) -> tuple[float, list[float]]:
    """Median ms on the lossless column with the plain queries, and the column's times over that."""
    contenders = [("t", column.queries[0]), *((column.table, texts) for texts in column.queries)]
    lossless, *own = bench.medians(
        *(nearest(table, texts[:count], operator) for table, texts in contenders), rounds=4
    )
    return lossless, [time / lossless for time in own]


def compare(bench: Bench, column: Column, l1: list[Row]) -> Iterator[Row]:
    """The column's row for scans, then that for the index. Also adds its row to `l1`."""
    scanned: list[Target] = []
    indexed: list[Target] = []
    for operator in METRICS.values():
        bench.run("SET enable_indexscan = off")
        scan, own = ratios(bench, column, operator, SCANS)
        scanned += [at_most(ratio, 1) for ratio in own]
        bench.run(
            "RESET enable_indexscan", f"CREATE INDEX own ON u USING rleknn (v {CLASSES[operator]})"
        )
        search, own = ratios(bench, column, operator, SEARCHES)
        indexed += [at_most(ratio, 1) for ratio in own]
        bench.run("DROP INDEX own")
        if operator == "<+>":
            if not l1:
                l1.append(["lossless", "no", search, scan, at_most(search / scan, 0.25)])
            l1.append([*column.head, own[0] * search, scan, at_most(own[0] * search / scan, 0.25)])
    yield [*column.head, *scanned]
    yield [*column.head, *indexed]


def run(bench: Bench) -> None:
    for _, data in bench.sets(FASHION):
        x = large_sets.queries_last(data.x)
        bench.load(x[: -large_sets.QUERIES])
        for operator in METRICS.values():
            bench.run(f"CREATE INDEX ON t USING rleknn (v {CLASSES[operator]})")
        plain = literals(x[-large_sets.QUERIES :], bench.size(SEARCHES, 4))
        l1: list[Row] = []
        scans, searches = zip(
            *(
                list(compare(bench, discretized(bench, levels, is_reordered, plain), l1))
                for levels in LEVELS
                for is_reordered in (False, True)
            ),
            strict=True,
        )
        head = "levels | reordered | " + " | ".join(f"{name} | rounded" for name in METRICS)
        method = """The median time of the 10 nearest over that on the lossless column, for {} queries that are
            not in the table. Each metric has the queries as they are, and then rounded to the levels. The
            lossless column always has them as they are."""
        bench.table(
            "L1 through the index",
            f"""Median ms of the 10 nearest of {x.shape[0] - large_sets.QUERIES:,} rows of Fashion-MNIST, against
            a scan of the lossless column.""",
            "levels | reordered | index | scan | ratio",
            l1,
        )
        bench.table("Through the index", method.format(SEARCHES), head, searches)
        bench.table("With no index", method.format(SCANS), head, scans)
