"""Few rows of many features"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.svm import LinearSVC

from benches.bench import Bench, at_most, best_time
from benches.compressed import in_turns, training
from benches.libraries import CLOSE
from harness.data import Array
from harness.server import value

Row = list[object]


def problems(bench: Bench) -> Iterator[tuple[str, Array, Array]]:
    random = np.random.default_rng(0)
    dims = bench.size(3000, 200)
    for rows in (10, 100, bench.size(1000, 150)):
        noise, y = random.normal(size=(rows, dims)), np.arange(rows) % 2
        for size in (0.01, 1, 1000):
            yield f"noise of size {size}", size * noise, y
        yield "noise in mixed units", noise * 10.0 ** (np.arange(dims) % 5 - 1), y
    for name, data in bench.sets("Arcene"):
        yield name, data.x, (data.y > 0).astype(int)


def compare(bench: Bench, trainer: str, x: Array, y: Array, model: Any) -> Row:
    query = training(trainer, "t")
    ours, theirs = in_turns(bench.db, [query])[0], best_time(lambda: model.fit(x, y))
    weights, scores = np.ravel(model.coef_), x @ np.ravel(model.coef_) + model.intercept_
    if trainer == "ridge":
        objective = ((scores - y) ** 2).sum() + weights @ weights
    else:
        short = np.maximum(1 - (2 * y - 1) * scores, 0)
        objective = short @ short + (weights @ weights + model.intercept_[0] ** 2) / 2
    info = value(bench.db, query)
    excess = float(objective) / len(y) / info["loss"] - 1
    return [
        1000 * ours,
        at_most(ours / theirs, 3),
        at_most(float(info["optimality"]), CLOSE),
        excess,
    ]


def rows(bench: Bench) -> Iterator[Row]:
    for name, x, y in problems(bench):
        bench.load(x, y)
        x = x.astype(np.float32).astype(np.float64)
        for trainer, model in [("ridge", Ridge()), ("linear_svm", LinearSVC())]:
            yield [
                name,
                f"{len(y):,} × {x.shape[1]:,}",
                trainer,
                *compare(bench, trainer, x, y, model),
            ]


def run(bench: Bench) -> None:
    warnings.simplefilter("ignore")
    bench.table(
        "Ridge and the linear SVM",
        """Our whole statement against the `fit` of scikit-learn's `Ridge` and `LinearSVC` on a dense matrix in
        memory, all at default options. The duality gap bounds how far our objective is above the optimum. The
        last column is the peer's objective over ours, less 1.""",
        "data | size | trainer | ms | over the peer's time | duality gap | the peer's excess",
        rows(bench),
    )
