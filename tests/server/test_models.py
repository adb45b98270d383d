import numpy as np
import pytest
from scipy import sparse
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.svm import SVC

from harness.data import load
from harness.server import column, value
from support import (
    cancel_when,
    fails,
    is_cancelled_promptly,
    notices,
    sample,
    settings,
    within_cpu_seconds,
)
from training import apply, labelled, train, weights


@pytest.mark.parametrize("classes", [2, 3, 11])
@pytest.mark.parametrize("kind", ["counts", "signed", "pixels", "spans", "offset"])
def test_logistic_matches_scikit_learn(db, kind, classes):
    x, y, _ = labelled(kind, classes)
    load(db, "t", x, y)
    options = {
        "C": 0.3,
        "max_iter": 3000,
        "tol": 1e-7,
        "class_weight": "balanced" if classes == 3 else None,
    }
    info, peer = train(db, "logistic", **options), LogisticRegression(**options).fit(x, y)
    assert info["converged"] and info["classes"] == [str(c) for c in peer.classes_]
    np.testing.assert_allclose(weights(db, len(peer.coef_)), peer.coef_, atol=0.01)
    np.testing.assert_allclose(
        apply(db, "probability", f", '{peer.classes_[1]}'"), peer.predict_proba(x)[:, 1], atol=2e-3
    )
    assert (apply(db, "classify").astype(int) == peer.predict(x)).mean() > 0.995
    if classes != 3:
        objective = log_loss(y, peer.predict_proba(x)) + (peer.coef_**2).sum() / (0.6 * len(y))
        assert info["loss"] == pytest.approx(objective, rel=1e-5)
    if classes == 2:
        np.testing.assert_allclose(apply(db, "predict"), peer.decision_function(x), atol=0.02)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("kind", ["counts", "noise", "spans"])
def test_sgd_needs_no_scaling(db, kind, classes):
    x, y, _ = labelled(kind, classes, rows=3000, dims=40)
    best = LogisticRegression(max_iter=3000).fit(x, y).score(x, y)
    if kind == "noise":
        x = x * 10.0 ** (np.arange(40) % 5) + 500
    order = np.argsort(y)
    load(db, "t", x[order], y[order])
    assert train(db, "logistic", solver="sgd")["converged"]
    assert (apply(db, "classify").astype(int) == y[order]).mean() > best - 0.015


@pytest.mark.parametrize(
    "kind, classes, options",
    [
        ("counts", 2, {}),
        ("pixels", 2, {"C": 5, "gamma": "auto", "shrinking": False}),
        ("signed", 2, {"kernel": "linear", "class_weight": {"0": 3}}),
        ("pixels", 2, {"kernel": "poly", "degree": 2, "coef0": 1, "cache_size": 0.01}),
        ("spans", 4, {"gamma": 0.002, "class_weight": "balanced"}),
        ("counts", 5, {"kernel": "linear"}),
    ],
)
def test_svm_matches_scikit_learn(db, kind, classes, options):
    x, y, _ = labelled(kind, classes)
    load(db, "t", x, y)
    info = train(db, "svm", source="t WHERE id % 5 <> 0", **options)
    kept = np.arange(len(y)) % 5 != 0
    given = {"class_weight": {0: 3}} if options.get("class_weight") == {"0": 3} else {}
    peer = SVC(**options | given).fit(x[kept], y[kept])
    assert info["converged"] and info["support_vectors"] == pytest.approx(
        len(peer.support_), rel=0.03
    )
    assert (apply(db, "classify").astype(int) == peer.predict(x)).mean() > 0.995
    if classes == 2:
        np.testing.assert_allclose(apply(db, "predict"), peer.decision_function(x), atol=0.02)
    if options.get("kernel") == "linear":
        sign = 1 if classes == 2 else -1
        np.testing.assert_allclose(weights(db, len(peer.coef_)), sign * peer.coef_, atol=0.02)


@pytest.mark.parametrize("storage", ["rle", "grammar"])
@pytest.mark.parametrize("kind", ["bits", "pixels", "far", "spans"])
def test_pls_matches_scikit_learn(db, kind, storage):
    x, _, y = labelled(kind, 1)
    load(db, "t", x, y)
    count = 3 if kind == "far" else 6
    info = train(db, "pls", "label::float8", n_components=count, storage=storage)
    peer = PLSRegression(count, scale=False).fit(x, y)
    np.testing.assert_allclose(apply(db, "predict"), peer.predict(x), atol=1e-6)
    np.testing.assert_allclose(np.abs(weights(db, count)), np.abs(peer.x_weights_.T), atol=1e-6)
    assert info["loss"] == pytest.approx(((peer.predict(x) - y) ** 2).mean())
    top = column(db, "SELECT dimension FROM m, rlemodel_weights(model, 2) WHERE output = '2'")
    assert top == list(np.argsort(-np.abs(peer.x_weights_[:, 1]))[:2] + 1)


def test_pls_knows_the_rank(db):
    x, _, y = labelled("blocks", 1)
    load(db, "t", x, y)
    assert train(db, "pls", "label::float8", n_components=6)["iterations"] == 6
    for count in (7, 2000):
        with fails("22023", "rank"):
            train(db, "pls", "label::float8", n_components=count)
    load(db, "orthogonal", np.vstack([np.eye(4), -np.eye(4)]))
    assert train(db, "pls", "rlevec_get(v, 1)", "orthogonal", n_components=4)["loss"] < 1e-20


def test_pls_blames_the_sizes_of_dimensions_that_hide_others(db):
    n = np.arange(1, 101)
    load(db, "t", np.c_[np.sin(n), np.cos(3 * n), 1e20 * np.sin(7 * n)], np.sin(n) + np.cos(3 * n))
    with fails("22023", "as large as others(.|\n)*option scale"):
        train(db, "pls", "label::float8", n_components=3)
    assert train(db, "pls", "label::float8", n_components=3, scale=True)["loss"] < 1e-12


def test_wide_rows_with_long_runs_give_the_dense_model(db):
    narrow, y, score = labelled("signed", 3, rows=300, dims=60)
    lengths = np.random.default_rng(0).integers(1, 700, 60)
    x = sparse.csr_matrix(np.repeat(narrow, lengths, axis=1))
    load(db, "t", x, y)
    train(db, "logistic", tol=1e-8, max_iter=5000, C=0.01)
    peer = LogisticRegression(tol=1e-8, max_iter=5000, C=0.01).fit(x, y)
    np.testing.assert_allclose(weights(db, 3), peer.coef_, atol=1e-5)
    scores = apply(db, "probability", ", '1'")
    shifted = f"SELECT id, label, v + '[{x.shape[1]}*0.25]' v FROM t"
    db.execute(f"CREATE TABLE shifted AS {shifted}")
    train(db, "logistic", source="shifted", tol=1e-8, max_iter=5000, C=0.01)
    np.testing.assert_allclose(apply(db, "probability", ", '1'", "shifted"), scores, atol=1e-4)
    load(db, "u", x, score)
    for storage in ("rle", "grammar"):
        train(db, "pls", "label::float8", "u", n_components=3, storage=storage)
        expected = PLSRegression(3, scale=False).fit(x.toarray(), score).predict(x.toarray())
        np.testing.assert_allclose(apply(db, "predict"), expected, atol=1e-8)

    db.execute("ALTER TABLE t ALTER v TYPE rlevec USING '[999000000*0]' || v")
    for trainer, options in [("logistic", {}), ("logistic", {"solver": "sgd"}), ("svm", {})]:
        with within_cpu_seconds(db, 20):
            train(db, trainer, **options)
            assert (apply(db, "classify").astype(int) == y).mean() > 0.7


TRAINERS = [
    ("logistic", "label", {}),
    ("logistic", "label", {"solver": "sgd", "random_state": 3}),
    ("svm", "label", {}),
    ("svm", "label = '1'", {}),
    ("pls", "label::float8", {}),
    ("logistic", "label", {"l1_ratio": 0.5, "scale": True}),
    ("linear_svm", "label", {}),
    ("ridge", "label::float8, id % 3", {}),
    ("svr", "label::float8", {"scale": True}),
    ("kmeans", "", {"n_clusters": 4}),
]


@pytest.mark.parametrize("kind", ["counts", "pixels"])
@pytest.mark.parametrize("trainer, label, options", TRAINERS)
def test_threads_change_no_model(db, kind, trainer, label, options):
    load(db, "t", *labelled(kind, 3, rows=2600)[:2])
    models = set()
    for threads in (1, 3):
        with settings(db, rlevec__threads=threads):
            train(db, trainer, label, **options)
        models.add(value(db, "SELECT model::text FROM m"))
    assert len(models) == 1
    assert value(db, "SELECT %s::rlemodel::bytea::rlemodel::text", *models) in models


@pytest.mark.parametrize("trainer, label, options", TRAINERS[:2] + TRAINERS[3:])
def test_rows_spill_beyond_maintenance_work_mem(db, trainer, label, options):
    load(db, "t", *labelled("noise", 3, rows=700, dims=300)[:2])
    roomy = train(db, trainer, label, **options)
    with settings(db, maintenance_work_mem="1MB"):
        assert train(db, trainer, label, **options)["loss"] == pytest.approx(
            roomy["loss"], rel=1e-9
        )
        with settings(db, temp_file_limit="64kB"), fails("53400"):
            train(db, trainer, label, **options)


def test_a_model_of_standardized_rows_stands_alone(db, new_database):
    x, y, _ = labelled("pixels", 2)
    load(db, "t", x, y)
    db.execute(
        "SELECT rlevec_discretize('t', 'v', 256, 'd', true); CREATE VIEW s AS SELECT id, label, d v FROM t"
    )
    db.execute("SELECT rlevec_reorder('t', 'd', 'greedy')")
    train(db, "logistic", source="s")
    from_plain = apply(db, "predict")
    np.testing.assert_allclose(from_plain, apply(db, "predict", table="s"), atol=0.3)
    model, row = db.execute("SELECT model::text, v::text FROM m, t WHERE id = 0").fetchone()
    assert value(new_database(), "SELECT rlevec_predict(%s, %s)", model, row) == from_plain[0]


def test_groups_labels_and_nulls(db):
    x, y, _ = labelled("counts", 2)
    load(db, "t", x, y)
    db.execute("INSERT INTO t VALUES (-1, NULL, '[90*1]'), (-2, '1', NULL)")
    for label, classes in [
        ("label = '1'", ["false", "true"]),
        ("label::int * -8 + 10", ["2", "10"]),
        ("(label || 'é')::char(5)", ["0é", "1é"]),
        ("'2020-01-01'::date + label::int", ["2020-01-01", "2020-01-02"]),
    ]:
        info = train(db, "logistic", label)
        assert (info["classes"], info["rows"], info["skipped"]) == (classes, 1200, 2)
    assert value(db, "SELECT rlevec_svm(v, label) FROM t WHERE id < 0") is None
    assert value(db, "SELECT rlevec_pls(v, id) FROM t WHERE false") is None
    flipped = """WITH m AS MATERIALIZED (
        SELECT flip, rlevec_logistic(v, (label = '1') <> flip) model
        FROM t, unnest('{t,f}'::bool[]) flip GROUP BY flip)
        SELECT max(abs(total)) FROM (SELECT sum(rlevec_predict(model, v)) total FROM t, m GROUP BY id) s"""
    assert value(db, flipped) < 1e-6


def test_clear_errors_and_warnings(db):
    x, y, _ = labelled("counts", 3, rows=100)
    load(db, "t", x, y)
    db.execute(
        """CREATE TABLE m AS SELECT rlevec_logistic(v, label) logistic, rlevec_svm(v, label) svm,
           rlevec_pls(v, id) pls FROM t"""
    )
    for expression, sqlstate, message in [
        ("rlevec_logistic(v, 1)", "22000", "two classes"),
        ("rlevec_svm(subvector(v, 1, 1 + id::int % 2), label)", "22000", "dimensions 1 and 2"),
        ("""rlevec_logistic(v, label, '{"c": 1}')""", "22023", "the options are C, class_weight"),
        ("""rlevec_logistic(v, label, '{"C": 0}')""", "22023", '"C"'),
        ("""rlevec_logistic(v, label, '{"solver": "saga"}')""", "22023", "`lbfgs`, `sgd`"),
        ("""rlevec_logistic(v, label, '{"class_weight": {"x": 2}}')""", "22023", "not a label"),
        ("""rlevec_svm(v, label, '{"gamma": []}')""", "22023", '"gamma"'),
        ("""rlevec_svm(v * 1e30, label, '{"kernel": "linear"}')""", "22003", "overflows"),
        ("rlevec_svm(v, label, '[]')", "22023", "JSON object"),
        ("rlevec_pls(v, 1)", "22000", "nothing to learn"),
        ("rlevec_pls(v, 'NaN')", "22000", "finite"),
        ("rlevec_classify(pls, v)", "22023", "no classes"),
        ("rlevec_classify(svm, '[1]')", "22000", "90 dimensions, not 1"),
        ("rlevec_predict(logistic, v)", "22023", "more than two classes"),
        ("rlevec_probability(svm, v, '1')", "22023", "logistic"),
        ("rlevec_probability(logistic, v, 'x')", "22023", "no class"),
        ("rlemodel_weights(svm)", "22023", "linear"),
        ("rlemodel_weights(pls, -1)", "22023", "negative"),
        ("(svm::text || 'z')::rlemodel", "22P02", "hexadecimal"),
        ("left(svm::text, -2)::rlemodel", "22P03", "checksum"),
        ("set_byte(svm::bytea, 4, 4)::rlemodel", "0A000", "version 4"),
    ]:
        with fails(sqlstate, message):
            db.execute(f"SELECT {expression} FROM t, m")
    with fails("54000", "limit is 500 MB"):
        db.execute(
            "SELECT rlevec_logistic(format('{%s:1}/16000', n)::rlevec, n) FROM generate_series(1, 5000) n"
        )
    for trainer in ("logistic", "svm"):
        with notices(db) as seen:
            assert not train(db, trainer, max_iter=2)["converged"]
        assert "did not converge" in seen[-1]
    assert train(db, "logistic", source="(SELECT v * 1e37 v, label FROM t) big")["rows"] == 100


def test_long_training_reports_progress_and_obeys_a_cancel(db):
    load(db, "t", sample("noise", 6000, 200) * 100 + 1e4, np.arange(6000) % 20)
    endless = '{"max_iter": 100000000, "tol": 0, "C": 1e9}'
    slow = '{"kernel": "linear", "max_iter": 1000000000000, "tol": 1e-12}'
    slow_svm = f"SELECT rlevec_svm(v, label::int % 2, '{slow}') FROM t"
    assert is_cancelled_promptly(db, f"SELECT rlevec_logistic(v, id % 900, '{endless}') FROM t")
    assert is_cancelled_promptly(db, slow_svm, 1000)
    with notices(db) as seen:
        cancel_when(db, slow_svm, lambda: seen)
    assert "iteration" in seen[0]
