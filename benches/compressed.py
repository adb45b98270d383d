"""Training on compressed columns"""

import functools
import itertools
import json
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.svm import SVC

from benches.bench import MIB, Bench, at_most, best_time, memory_mib, seconds
from benches.kernels import PAPER, SETS, SETTINGS
from benches.libraries import CLOSE, Fit, Peer, dense, estimator, fastest, peer
from benches.models import TARGETS
from benches.release import RELEASE, last_release
from benches.sets import FASHION, Data
from benches.training import INTELEX
from harness.data import load
from harness.server import Connection, column, value

Row = list[object]
ITERATIONS = {"max_iter": 100}
KERNEL_ROWS = 20_000
LIBRARY_ROWS = 10_000
ITERATION_LIMITS = (40, 60, 90, 135, 200, 300, 450, 1000)
# Each with its options, and the most rows that it gets.
TRAINERS: dict[str, tuple[dict[str, Any], int]] = {
    "logistic": ({"max_iter": 30}, 20_000),
    "linear_svm": ({"max_iter": 30}, 20_000),
    "ridge": ({}, 60_000),
    "pls": ({"n_components": 10}, 60_000),
    "kmeans": ({"max_iter": 20}, 20_000),
    "svm": ({}, 5_000),
    "svr": ({}, 3_000),
}


def call(trainer: str, **options: Any) -> str:
    return f"rlevec_{trainer}(v, {TARGETS.get(trainer, 'label, ')}'{json.dumps(options)}')"


def training(trainer: str, table: str, **options: Any) -> str:
    return f"SELECT rlemodel_info({call(trainer, **options)}) FROM {table}"


def in_turns(db: Connection, queries: Sequence[str], rounds: int = 3) -> list[float]:
    """Each query's least seconds. Short queries get more rounds."""
    runs = [functools.partial(db.execute, query) for query in queries]
    least = list(map(seconds, runs))
    for _ in range(rounds - 1 if max(least) > 0.1 else 4 * rounds):
        least = [min(known, seconds(run)) for known, run in zip(least, runs, strict=True)]
    return least


def compressed(bench: Bench, levels: int, standardize: bool = False, rows: int = 10**9) -> str:
    """Makes a discretized and reordered table of the first rows of `t`, and returns its name."""
    name = f"levels{levels}{'s' * standardize}"
    bench.run(
        f"DROP TABLE IF EXISTS {name}",
        f"CREATE TABLE {name} AS SELECT * FROM t WHERE id < {rows}",
        f"SELECT rlevec_discretize('{name}', 'v', {levels}, 'v', {standardize})",
        f"SELECT rlevec_reorder('{name}', 'v', 'greedy')",
        f"VACUUM ANALYZE {name}",
    )
    return name


def head(bench: Bench, table: str, rows: int) -> str:
    """Makes a table of the first rows of another, and returns its name."""
    name = f"{table}_head"
    bench.run(f"DROP TABLE IF EXISTS {name}")
    bench.run(f"CREATE TABLE {name} AS SELECT * FROM {table} WHERE id < {rows}", f"VACUUM {name}")
    return name


def stored_bytes(db: Connection, table: str) -> float:
    return float(value(db, f"SELECT avg(pg_column_size(v)) FROM {table}"))


def iteration_ms(db: Connection, tables: Sequence[str], rounds: int = 2) -> list[float]:
    queries = [training("logistic", table, **ITERATIONS) for table in tables]
    least = [math.inf] * len(tables)
    for _, (index, query) in itertools.product(range(rounds), enumerate(queries)):
        start = time.perf_counter()
        iterations = value(db, query)["iterations"]
        least[index] = min(least[index], 1000 * (time.perf_counter() - start) / iterations)
    return least


def logistic(bench: Bench) -> Iterator[Row]:
    tables = ["t", *(compressed(bench, levels) for levels in (2, 3, 8))]
    times = iteration_ms(bench.db, tables)
    for table, name, ms in zip(tables, ("lossless", 2, 3, 8), times, strict=True):
        runs = float(value(bench.db, f"SELECT avg(rlevec_runs(v)) FROM {table}"))
        ratio = at_most(ms / times[0], 0.5) if name in (2, 3) else ms / times[0]
        yield [name, stored_bytes(bench.db, table), runs, ms, ratio]


def svm(bench: Bench) -> Iterator[Row]:
    counts = (2, 3, 4, 8, 16)
    tables = [head(bench, "t", KERNEL_ROWS)]
    tables += [head(bench, compressed(bench, k, rows=KERNEL_ROWS), KERNEL_ROWS) for k in counts]
    times = in_turns(bench.db, [training("svm", table) for table in tables], 2)
    yield ["lossless", times[0], None]
    for levels, taken in zip(counts, times[1:], strict=True):
        yield [levels, taken, at_most(taken / times[0], 1)]


def others(bench: Bench) -> Iterator[Row]:
    for name, data in bench.sets(FASHION, "Arcene", "Madelon"):
        bench.load(data.x, data.y)
        whole = ["t", *(compressed(bench, k, units) for k in (3, 8) for units in (False, True))]
        for trainer, (options, rows) in TRAINERS.items():
            tables = [head(bench, table, rows) for table in whole]
            work = {trainer: [training(trainer, table, **options) for table in tables]}
            if trainer in ("logistic", "svm"):
                for table in tables:
                    fitted = f"SELECT {call(trainer, **options)} model FROM {table}"
                    bench.run(f"DROP TABLE IF EXISTS m_{table}; CREATE TABLE m_{table} AS {fitted}")
                scoring = "SELECT count(rlevec_classify(model, v)) FROM {0}, m_{0}"
                work[f"scoring by {trainer}"] = list(map(scoring.format, tables))
            for title, queries in work.items():
                lossless, *times = in_turns(bench.db, queries, 2)
                count = f"{min(rows, len(data.y)):,}"
                yield [name, title, count, lossless, *(at_most(t / lossless, 1) for t in times)]


def repeated_signals(bench: Bench) -> Iterator[Row]:
    random = np.random.default_rng(0)
    rows, dims = bench.size(5000, 60), bench.size(30_000, 600)
    signals = random.normal(size=(rows, 200)).astype(np.float32).round(1)
    y = (signals[:, :20].sum(1) + random.normal(size=rows) > 0).astype(int)
    sources = random.integers(0, 200, dims)
    bench.run("DROP TABLE IF EXISTS by_hand")
    load(bench.db, "by_hand", signals[:, np.sort(sources)], y)
    bench.load(signals[:, sources], y)
    bench.run("SELECT rlevec_reorder('t', 'v')", "VACUUM ANALYZE t")
    for trainer, rounds in [("logistic", 3), ("svm", 1)]:
        ours, by_hand = in_turns(bench.db, [training(trainer, t) for t in ("t", "by_hand")], rounds)
        yield [trainer, ours, by_hand, at_most(ours / by_hand, 1.3)]


def memory(bench: Bench) -> Iterator[Row]:
    def peak(table: str, copies: int) -> float:
        with bench.server.connect() as db:
            db.execute(f"SELECT sum(rlevec_dims(v)) FROM {table}")
            before = memory_mib(db, "VmRSS")
            db.execute(training("logistic", f"{table}, generate_series(1, {copies})", max_iter=1))
            return memory_mib(db, "VmHWM") - before

    for levels in (2, 3, 8):
        table = f"levels{levels}"
        rows, stored = (
            value(bench.db, f"SELECT count(*) FROM {table}"),
            stored_bytes(bench.db, table),
        )
        held = (peak(table, 6) - peak(table, 2)) * MIB / (4 * rows)
        yield [levels, stored, held, at_most(held / stored, 2)]


def ten_times(bench: Bench, data: Data) -> Iterator[Row]:
    bench.run("DROP TABLE IF EXISTS large; CREATE TABLE large (LIKE levels3)")
    for shift in (0, 1, -1, 2, -2, 28, -28, 29, -29, 56):
        bench.run("DROP TABLE IF EXISTS shifted")
        load(bench.db, "shifted", np.roll(data.x, shift, axis=1), data.y)
        rounded = "rlevec_apply_rule('levels3', 'v', v)"
        bench.run(f"INSERT INTO large SELECT id, label, {rounded} FROM shifted")
    bench.run("VACUUM large", "SET maintenance_work_mem = '64MB'")
    own, large = iteration_ms(bench.db, ["levels3", "large"], 1)
    bench.run("RESET maintenance_work_mem", "DROP TABLE large")
    rows = len(data.y)
    yield [f"{rows:,}", 1e6 * own / rows, None]
    yield [f"{10 * rows:,}", 1e5 * large / rows, at_most(large / own / 10, 1.5)]


def libraries(bench: Bench) -> Iterator[Row]:
    table = head(bench, "levels3", LIBRARY_ROWS)
    query = f"SELECT v::real[] FROM {table} ORDER BY id"
    x = np.array([row[0] for row in bench.db.cursor(binary=True).execute(query)], np.float32)
    y = np.array(column(bench.db, f"SELECT label::int FROM {table} ORDER BY id"))
    # Centring changes only the intercept, and one unit for all dimensions only `C` and `gamma`. Without
    # them, the libraries' intercepts converge so slowly that they stop short of the optimum.
    variance = float(x.var(0).sum())
    x = (x - x.mean(0)) / math.sqrt(variance)

    def compared(work: str, query: str, best: Fit) -> Row:
        ours = best_time(lambda: bench.run(query))
        if best.model is None:
            return [work, f"{len(y):,}", ours, None, "none came close enough", None]
        return [work, f"{len(y):,}", ours, best.seconds, best.name, best.seconds / ours]

    c = float(f"{10 / variance:.0e}")
    peers_c = c * variance
    query = training("logistic", table, C=c)
    optimum = value(bench.db, query)["loss"]

    def is_close(model: Any) -> bool:
        own = model.predict_proba(x)[np.arange(len(y)), np.searchsorted(model.classes_, y)]
        penalty = (model.coef_.astype(float) ** 2).sum() / (2 * peers_c * len(y))
        loss = -np.log(own).mean() + penalty
        return bool(loss <= optimum * (1 + CLOSE))

    makers = {
        "scikit-learn": LogisticRegression,
        INTELEX: estimator("sklearnex.linear_model", "LogisticRegression"),
    }
    peers = [
        Peer(
            name,
            [functools.partial(make, C=peers_c, max_iter=n, tol=1e-7) for n in ITERATION_LIMITS],
            x,
        )
        for name, make in makers.items()
        if make
    ]
    yield compared(f"logistic, `C` {c:g}", query, fastest(peers, y, is_close))

    query = training("svm", table)
    intelex = estimator("sklearnex.svm", "SVC")
    name = INTELEX if intelex else "scikit-learn"
    kernel_peers = peer(name, intelex or SVC, x, gamma=value(bench.db, query)["gamma"] * variance)
    yield compared("RBF SVM", query, fastest(kernel_peers, y, lambda _: True))


def paper_tables(bench: Bench, results: dict[str, list[Row]]) -> None:
    epochs = 20
    for name, data in bench.sets(*SETS[: bench.size(len(SETS), 1)]):
        x = dense(data.x)
        y = data.y if len(set(data.y)) > 1 else (x[:, x.var(0).argmax()] > 0).astype(int)
        sgd = SGDClassifier("log_loss", max_iter=epochs, tol=None)
        baselines = {
            "SGD": seconds(functools.partial(sgd.fit, x, y)) / epochs,
            "kernel": seconds(functools.partial(SVC().fit, x, y)),
        }
        bench.load(data.x, y)
        rows: dict[str, Row] = {table: [name] for table in baselines}
        for index, (levels, is_sorted) in enumerate(SETTINGS):
            if is_sorted:
                bench.run("SELECT rlevec_reorder('u', 'v', 'scored_lex')")
            else:
                bench.copy(levels, standardize=True)
            queries = [training("logistic", "u", solver="sgd", max_iter=epochs, tol=0)]
            queries.append(training("svm", "u"))
            by_sgd, by_svm = in_turns(bench.db, queries, 1)
            ours = {"SGD": by_sgd / value(bench.db, queries[0])["iterations"], "kernel": by_svm}
            for table, row in rows.items():
                paper = PAPER[table][SETS.index(name)][index]
                row.append(
                    f"{baselines[table] / ours[table]:.3g}" + f" ({paper:.3g})" * bool(paper)
                )
        for table, row in rows.items():
            results[table].append(row)


def against_release(bench: Bench, old: Connection) -> Iterator[Row]:
    for name, data in bench.sets(FASHION, "Arcene", "Madelon", "HIV", "a9a"):
        for db in (bench.db, old):
            db.execute("DROP TABLE IF EXISTS t")
            load(db, "t", data.x[:20_000], data.y[:20_000])
        cells: Row = [name]
        for trainer, (options, rows) in TRAINERS.items():
            query = training(trainer, f"t WHERE id < {rows}", **options)
            times = [[in_turns(db, [query], 1)[0] for db in (bench.db, old)] for _ in range(3)]
            now, then = np.min(times, axis=0)
            cells.append(at_most(float(now / then), 1))
        yield cells


def fashion_tables(bench: Bench, data: Data) -> None:
    bench.load(data.x, data.y)
    bench.table(
        "Logistic regression",
        f"All {len(data.y):,} rows of {FASHION}, for {ITERATIONS['max_iter']} iterations.",
        "levels | bytes a row | runs a row | ms an iteration | ratio",
        logistic(bench),
    )
    bench.table(
        "Memory for the rows",
        """Bytes for each row of those tables: as stored, and the rise of a new backend's peak resident
        set for each further row that logistic regression is given.""",
        "levels | stored | in the trainer | ratio",
        memory(bench),
    )
    bench.table(
        "Ten times the rows",
        """The same regression at 3 levels, with nine shifted copies of each image, and the default
        `maintenance_work_mem` of 64 MB, so that most rows are read from a temporary file.""",
        "rows | ns for each row and iteration | ratio",
        ten_times(bench, data),
    )
    bench.table(
        "Against libraries",
        f"""Seconds at 3 levels. The libraries get the same rounded values in memory, centred and scaled, and for
        logistic regression the fewest iterations that come within {CLOSE} of the optimum.""",
        "work | rows | rlevec | fastest library | which | times faster",
        libraries(bench),
    )
    bench.table(
        "RBF SVM",
        f"The first {KERNEL_ROWS:,} rows of {FASHION}, at default options.",
        "levels | seconds | ratio",
        svm(bench),
    )


def run(bench: Bench) -> None:
    warnings.simplefilter("ignore")
    bench.write(
        "\nA compressed column is discretized and then reordered by `greedy`. Times are for the whole "
        "statement on both cores, the least of a few runs in turns. A ratio is of the compressed "
        "column's time to the lossless one's, unless its table says otherwise."
    )
    for _, data in bench.sets(FASHION):
        fashion_tables(bench, data)
    limits = ", ".join(
        f"`{trainer}` {options['max_iter']}"
        for trainer, (options, _) in TRAINERS.items()
        if "max_iter" in options
    )
    bench.table(
        "Every trainer, and scoring",
        f"""Seconds for the lossless column, and the ratio for each compressed one. Iterations are limited:
        {limits}. PLS has 10 components. Scoring classifies the training rows.""",
        "data | work | rows | lossless | 3 levels | standardized | 8 levels | standardized",
        others(bench),
    )
    bench.table(
        "Runs that a reordering restores",
        """Seconds for 5,000 rows of 30,000 dimensions, each of which repeats one of 200 signals: shuffled
        and then reordered, against the same table with its dimensions sorted by signal.""",
        "trainer | reordered | sorted | ratio",
        repeated_signals(bench),
    )
    results: dict[str, list[Row]] = {"SGD": [], "kernel": []}
    paper_tables(bench, results)
    methods = {
        "SGD": ("5", "an epoch of `sgd`, with a twentieth of the statement's other work"),
        "kernel": ("6", "the whole fit of an RBF SVM"),
    }
    for table, (number, work) in methods.items():
        bench.table(
            f"The CVS paper's Table {number}, through SQL",
            f"""How many times faster {work} is than scikit-learn's on a dense matrix, and in brackets the
            paper's gain over its own dense code. Levels are standardized, and sorted means `scored_lex`. NIPS
            and KOS have no labels, so theirs tell whether a row has the most variable word. Enron and the whole
            of Gisette are not at hand.""",
            "data | lossless | sorted | 8 levels | sorted | 3 levels | sorted | 2 levels | sorted",
            results[table],
        )
    with last_release(bench) as old:
        if old:
            bench.table(
                f"Lossless columns against release {RELEASE}",
                "Today's time over the release's, with the options and rows above, and at most 20,000 rows.",
                f"data | {' | '.join(TRAINERS)}",
                against_release(bench, old),
            )
