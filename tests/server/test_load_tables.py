"""`rlevec load` on arrays, appending to tables, and `rlevec export`."""

import numpy as np
import pandas
import pytest
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from harness.data import load
from harness.server import column, value
from loader import saved
from support import matrix, sample


def test_numpy_and_scipy_files(command, db):
    x = sample("counts", 50, 24)
    forms = [x, x.astype(">f8"), x.astype(np.uint8), np.asfortranarray(x), x.reshape(50, 4, 6)]
    for content in [
        *(saved(np.save, form) for form in forms),
        saved(np.savez_compressed, x),
        *(
            saved(sparse.save_npz, sparse.csr_array(x).asformat(f))
            for f in ["csr", "csc", "coo", "bsr"]
        ),
    ]:
        command.load(content)
        assert np.array_equal(matrix(db, "t"), x)
    both = saved(np.savez, train=x, test=x[:2], y=np.array(["p", "q"]))
    assert "--array" in command.refusal(both)
    assert command.load(both, "--array", "test") == [(1, "p", list(x[0])), (2, "q", list(x[1]))]
    split = saved(np.savez, X=x[:1], X_test=x[1:2], y=[1], y_test=[4])
    assert command.load(split, "--array", "X_test") == [(1, "4", list(x[1]))]
    for array, cause in [
        (np.array([[1], [np.nan]]), "row 2 has nan"),
        (np.array([[{}]]), "holds object"),
        (x[0], "shape"),
    ]:
        assert cause in command.refusal(saved(np.save, array))
    assert "damaged" in command.refusal(saved(np.save, x).replace(b"}", b" ", 1))
    assert "ends early" in command.refusal(saved(np.save, x)[:-1])


def test_appending_is_all_or_nothing(command, db):
    db.execute(
        """CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY, label int CHECK (label < 9), v rlevec(3));
           INSERT INTO t (label, v) VALUES (1, '[1,2,3]')"""
    )
    command.run("load", command.file("2 1:5\n"), "t", "--append")
    for content, options, cause in [
        ("3 1:5\n", [], "--append"),
        ("3 1:5\n3 4:1\n", ["--append"], "4 dimensions"),
        ("3 1:5\n9 1:1\n", ["--append"], "check constraint"),
    ]:
        with pytest.raises(SystemExit, match=cause):
            command.run("load", command.file(content), "t", *options)
    db.execute("INSERT INTO t (v) VALUES ('[3*0]')")
    assert [row[1:] for row in command.rows()] == [(1, [1, 2, 3]), (2, [5, 0, 0]), (None, [0] * 3)]
    assert value(db, "SELECT count(DISTINCT id) FROM t") == 3


def test_names_stay_text_and_the_extension_may_be_anywhere(command, db):
    db.execute('DROP EXTENSION rlevec; CREATE SCHEMA "x y"; CREATE EXTENSION rlevec SCHEMA "x y"')
    name = "A%s{0}\"; DROP TABLE 'b' --"
    for content in ("1 1:1\n", "label,a\nx,1\n", "row,dimension,value\n9,1,1\n"):
        exists = ["--append"] if content[0] != "1" else []
        command.run("load", command.file(content), name, *exists)
        command.run("load", command.file(content), name + content[0])
    command.run("export", name, command.folder / "out.csv")
    assert (command.folder / "out.csv").read_text() == "id,label,v1\n1,1,1\n2,x,1\n9,,1\n"
    assert name in column(db, "SELECT relname FROM pg_class")


@pytest.mark.parametrize("name", ["a.svm", "a.csv", "a.npz", "a.parquet", "a.svm.xz", "a.csv.gz"])
def test_what_is_exported_loads_back_equal(command, db, name):
    x, path = sample("signed", 60, 30) + sample("blocks", 60, 30), command.folder / name
    x[:, [0, -1]], x[3], x[5, 5:7] = 0, 0, (3.4e38, 1e-45)
    labels = ["-1", "é", "1.0", "007", "NA"] + (["x,y"] if "svm" in name else ['#"a, b"\nc'])
    load(db, "source", x, labels * 10)
    db.execute("UPDATE source SET id = 3 * id - 9, label = CASE WHEN id > 3 THEN label END")
    db.execute("SELECT rlevec_reorder('source', 'v', 'greedy')")
    command.run("export", "source", path)
    assert command.load(path) == command.rows("source")


def test_weights_are_exported_or_named(command, db):
    command.load("1:2 2:0.5\n0:3 1:1\n" * 2, "--weights")
    command.run("export", "t", command.folder / "a.csv")
    assert "'weight'" in command.warned
    command.run("export", "t", command.folder / "a.svm")
    assert command.load(command.folder / "a.svm")[0] == (1, "1", [0, 0.5])
    assert column(db, "SELECT weight FROM t ORDER BY id") == [2, 3, 2, 3]


def test_other_programs_read_what_is_exported(command, db):
    x = sample("signed", 40, 30)
    load(db, "t", x, np.arange(40) % 3)
    for name, read in {
        "a.svm": lambda path: load_svmlight_file(str(path), n_features=30, zero_based=False)[
            0
        ].toarray(),
        "a.npz": lambda path: sparse.load_npz(path).toarray(),
        "a.csv": lambda path: pandas.read_csv(path).to_numpy()[:, 2:],
    }.items():
        command.run("export", "t", command.folder / name)
        assert np.array_equal(read(command.folder / name).astype(np.float32), x)


def test_a_failed_export_leaves_the_old_file(command, db):
    load(db, "t", sample("bits", 9, 9), ["a"] * 8 + ["two words"])
    path = command.file("old", "a.svm")
    with pytest.raises(SystemExit, match="cannot hold the label"):
        command.run("export", "t", path)
    assert list(command.folder.iterdir()) == [path] and path.read_text() == "old"
