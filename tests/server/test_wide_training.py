"""Few rows of many features: ridge and the linear SVM reach the optimum at any scale, and prove it."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear, nnls
from sklearn.svm import LinearSVC

from harness.data import load
from support import fails, is_cancelled_promptly, notices, settings
from training import apply, as_stored, coefficients, train

NUMBER = "label::float8"


def wide(kind, rows, dims=400):
    random = np.random.default_rng(rows)
    x = random.normal(size=(rows, dims))
    if kind == "mixed units":
        x *= 10.0 ** (np.arange(dims) % 5 - 1)
    elif kind == "far":
        x += 5000
    elif kind == "spectra":
        x = 100 * np.abs(np.cumsum(x, axis=1))
    elif kind == "twins":
        x[1::4] = x[::4][: len(x[1::4])]
    elif kind == "counts":
        x = random.poisson(0.03, (rows, dims)) * 30.0
    else:
        x *= float(kind)
    return as_stored(x)


KINDS = ["1e-4", "1", "100", "1e6", "mixed units", "far", "spectra", "twins", "counts"]


def least_squares(x, y, alpha=1.0):
    """Ridge's weights and mean objective, from the singular values."""
    u, s, vt = np.linalg.svd(x - x.mean(0), full_matrices=False)
    along = u.T @ (y - y.mean())
    return vt.T @ (along * s / (s * s + alpha)), (along**2 * alpha / (s * s + alpha)).sum() / len(y)


@pytest.mark.parametrize("rows", [8, 90])
@pytest.mark.parametrize("kind", KINDS)
def test_ridge(db, kind, rows):
    x, y = wide(kind, rows), np.random.default_rng(1).normal(size=rows)
    load(db, "t", x, y)
    info = train(db, "ridge", NUMBER)
    weights, best = least_squares(x, y)
    assert info["converged"] and info["loss"] == pytest.approx(best, rel=1e-4, abs=0)
    np.testing.assert_allclose(coefficients(db)[0], weights, atol=1e-3 * np.abs(weights).max())


def squared_hinge_optimum(x, sides):
    """The dual is a non-negative least-squares problem (Lawson and Hanson's active-set method)."""
    root = np.sqrt(0.5)
    z = np.vstack([(np.c_[x, np.ones(len(x))] * sides[:, None]).T, root * np.eye(len(x))])
    duals = nnls(z, np.r_[np.zeros(x.shape[1] + 1), np.full(len(x), 1 / root)], maxiter=10**5)[0]
    return (duals.sum() - 0.5 * ((z @ duals) ** 2).sum()) / len(x)


@pytest.mark.parametrize("rows", [10, 90])
@pytest.mark.parametrize("kind", KINDS)
def test_the_squared_hinge(db, kind, rows):
    x, y = wide(kind, rows), np.arange(rows) % 3
    load(db, "t", x, y)
    info = train(db, "linear_svm")
    best = sum(squared_hinge_optimum(x, np.where(y == own, 1.0, -1.0)) for own in range(3))
    assert info["converged"] and info["loss"] == pytest.approx(best, rel=1e-3, abs=0)


@pytest.mark.parametrize("kind", ["1e-4", "1", "100", "mixed units", "spectra", "counts"])
def test_the_hinge(db, kind):
    x, sides = wide(kind, 60), np.arange(60) % 2 * 2.0 - 1
    load(db, "t", x, sides)
    info = train(db, "linear_svm", loss="hinge")
    z = np.c_[x, np.ones(60)] * sides[:, None]
    factor = np.linalg.cholesky(z @ z.T)
    duals = lsq_linear(factor.T, np.linalg.solve(factor, np.ones(60)), (0, 1), "bvls", 1e-14).x
    best = (duals.sum() - 0.5 * ((duals @ z) ** 2).sum()) / 60
    assert info["converged"] and info["loss"] == pytest.approx(best, rel=1e-3, abs=0)


@pytest.mark.parametrize("size", [1e6, 1e12, 1e20])
def test_a_huge_dimension_does_not_drown_the_others(db, size):
    """As it grows, its weight becomes free, so the answer is that of the rest made orthogonal to it."""
    x, y = wide("1", 40), np.sin(np.arange(40))
    x[:, 0] = as_stored(size * x[:, 0])
    load(db, "t", x, y)
    free = np.linalg.qr(np.c_[np.ones(40), x[:, 0] / size])[0]
    rest = np.eye(40) - free @ free.T
    info = train(db, "ridge", NUMBER)
    assert info["converged"]
    assert info["loss"] == pytest.approx(least_squares(rest @ x[:, 1:], rest @ y)[1], rel=1e-4)
    assert train(db, "linear_svm", "label::float8 > 0")["converged"]
    assert ((apply(db, "predict") > 0) == (y > 0)).all()


@pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])
def test_weights_of_rows_and_classes(db, loss):
    x, y = wide("0.1", 80), np.arange(80) % 2
    load(db, "t", x, y)
    train(db, "linear_svm", "label, 1 + id % 3", loss=loss, class_weight={"1": 3}, C=0.05, tol=1e-8)
    peer = LinearSVC(loss=loss, class_weight={1: 3}, C=0.05, tol=1e-9, max_iter=10**5)
    peer.fit(x, y, 1 + np.arange(80) % 3)
    np.testing.assert_allclose(apply(db, "predict"), peer.decision_function(x), atol=1e-3)


@pytest.mark.parametrize("size", [1, 300])
def test_many_sparse_rows_are_held_to_the_gap_too(db, size):
    x = size * sparse.random(700, 9000, 0.003, "csr", random_state=0, data_rvs=np.ones)
    y = np.sin(np.arange(700))
    load(db, "t", x, y)
    gram = (x @ x.T).toarray()
    gram += gram.mean() - gram.mean(0) - gram.mean(1)[:, None]
    best = (y - y.mean()) @ np.linalg.solve(gram + np.eye(700), y - y.mean()) / 700
    info = train(db, "ridge", NUMBER)
    assert info["converged"] and info["loss"] == pytest.approx(best, rel=1e-3, abs=0)


@pytest.mark.parametrize("solver", ["lbfgs", "sgd"])
@pytest.mark.parametrize("kind, rows", [("100", 8), ("mixed units", 30), ("1e-4", 30)])
def test_a_named_solver_claims_no_more_than_it_reached(db, kind, rows, solver):
    x, y = wide(kind, rows, 3000), np.random.default_rng(1).normal(size=rows)
    load(db, "t", x, y)
    with notices(db) as seen:
        info = train(db, "ridge", NUMBER, solver=solver, max_iter=300)
    best = least_squares(x, y)[1]
    assert info["options"]["solver"] == solver and info["loss"] > best * (1 - 1e-6)
    assert info["loss"] < best * 1.002 if info["converged"] else "did not converge" in seen[-1]


def test_very_many_features_need_little_memory(db):
    x, y = wide("100", 8, 120_000), np.sin(np.arange(8))
    load(db, "t", x, y)
    with settings(db, maintenance_work_mem="32MB"):
        info = train(db, "ridge", NUMBER)
    assert info["converged"] and info["loss"] == pytest.approx(
        least_squares(x, y)[1], rel=1e-4, abs=0
    )


@pytest.mark.parametrize("size", [1e4, 3e7])
def test_nearly_dependent_rows_are_solved_or_blamed(db, size):
    shared = size * np.outer(np.sin(np.arange(1, 41)), np.cos(np.arange(1, 401)))
    x, y = as_stored(shared + wide("1", 40)), np.arange(40) % 2.0
    load(db, "t", x, y)
    hints = []
    db.add_notice_handler(lambda notice: hints.append(notice.message_hint))
    info = train(db, "ridge", NUMBER)
    if info["converged"]:
        assert info["loss"] == pytest.approx(least_squares(x, y)[1], rel=1e-3)
    else:
        assert size > 1e6 and "lost in rounding" in hints[-1]


@pytest.mark.parametrize("size", [1, 100])
def test_the_hinge_on_classes_that_overlap(db, size):
    random = np.random.default_rng(0)
    x = size * random.integers(0, 4, (60, 3)) @ random.integers(0, 4, (3, 400))
    load(db, "t", x, np.arange(60) % 2)
    info = train(db, "linear_svm", loss="hinge")
    assert info["converged"] and info["options"]["solver"] == "dual" and 0.5 < info["loss"] < 1


def test_the_limits_of_the_dual(db):
    load(db, "t", np.random.default_rng(0).normal(size=(4097, 3)), np.arange(4097) % 40)
    few = "t WHERE id < 300"
    by_dual = train(db, "ridge", NUMBER, few, solver="dual")
    assert by_dual["loss"] == pytest.approx(train(db, "ridge", NUMBER, few)["loss"], rel=1e-6)
    with fails("54000", "at most 4096 rows"):
        train(db, "ridge", NUMBER, solver="dual")
    with fails("54000", "maintenance_work_mem"):
        train(db, "ridge", NUMBER, "t WHERE id < 4000", solver="dual")
    for trainer, options in [("logistic", {}), ("ridge", {"alpha": 0})]:
        with fails("22023", "solver"):
            train(db, trainer, NUMBER, solver="dual", **options)
    with settings(db, maintenance_work_mem="1GB"):
        slow = """SELECT rlevec_linear_svm(v, label, '{"solver": "dual"}') FROM t WHERE id > 0"""
        assert is_cancelled_promptly(db, slow, 800)
