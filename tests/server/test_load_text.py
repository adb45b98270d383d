"""`rlevec load` on text formats, as people save them."""

import bz2
import gzip
import io
import lzma
import time

import numpy as np
import pandas
import pytest
import scipy.io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from harness.server import column
from support import matrix, sample

CLEAN = "label,a,b,c\ncafé,1.5,0,2\nb,0,-3,1000\n"
ROWS = [(1, "café", [1.5, 0, 2]), (2, "b", [0, -3, 1000])]


def test_a_wide_table_in_any_dress(command):
    for content in [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1000", "1.000,0"),
        CLEAN.replace("1000", '"1,000"').replace("-3", "\u22123"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\r\n", 1).replace("2\n", "2\r"),
        CLEAN.rstrip(),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# exported\n" + CLEAN + "\n,,,\n",
        "Spectra of May,,,\n\n" + CLEAN,
        "a,b,c,label\n1.5,0,2,café\n0,-3,1e3,b\n",
        "café,1.5,0,2\nb,0,-3,1000\n",
        ",label,a,b,c\n0,café,1.5,0,2\n1,b,0,-3,1000\n",
        '"label","a","b","c"\n"1","café",1.5,0,2\n"2","b",0,-3,1000\n',
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)),
    ]:
        assert command.load(content) == ROWS, content


def test_labels_stay_as_they_are_written(command):
    labels = ["Smith, J", "Smith, K", '5" nail', "#ff0000", "#N/A", "a;b", "x'); DROP TABLE t; --"]
    labels += ["two\nlines", "back\\slash", "\\N", "NA"]
    frame = pandas.DataFrame({"label": labels, "f1": range(len(labels)), "f2": 0.5})
    for options in ({}, {"index": False}, {"sep": "\t"}, {"sep": ";", "decimal": ","}):
        expected = [(k + 1, label, [k, 0.5]) for k, label in enumerate(labels)]
        assert command.load(frame.to_csv(**options)) == expected


def test_what_each_column_is(command):
    for content, options, expected in [
        (",label,f1,f2\n0,7,0.5,0\n", "", [(1, "7", [0.5, 0])]),
        ("0,5,13,7\n2,1,0,3\n", "", [(1, None, [0, 5, 13, 7]), (2, None, [2, 1, 0, 3])]),
        ("0,5,13,7\n2,1,0,3\n", "--label last", [(1, "7", [0, 5, 13]), (2, "3", [2, 1, 0])]),
        ("# exported\nlabel,400,410\nx,1,2\n", "", [(1, "x", [1, 2])]),
        ("label,a,b\n0,True,False\n", "", [(1, "0", [1, 0])]),
        ("label\ta\tb\n\t1\t2\n\t3\t4\n", "", [(1, None, [1, 2]), (2, None, [3, 4])]),
        ("label,a,note\nx,1,fine\n", "", [(1, "x", [1])]),
        ("row,dimension,value,note\n4,2,1,fine\n", "", [(4, None, [0, 1])]),
        ("id,label,a,b\n70,x,1,2\n", "", [(70, "x", [1, 2])]),
        ("n,kind,a,b\np,x,1,\n", "--label kind --ignore n --fill 9", [(1, "x", [1, 9])]),
        ('label,a\n"# of cats",3\n', "", [(1, "# of cats", [3])]),
        ("# .5 2\nthe 1 3\n", "--no-comments", [(1, "#", [0.5, 2]), (2, "the", [1, 3])]),
        ("a,b\n,\n3,4\n,\n", "--fill 0", [(1, None, [0, 0]), (2, None, [3, 4])]),
        ("id,a\n4611686018427387905,1\n", "", [(4611686018427387905, None, [1])]),
        ("a;b\n1.234;2\n", "--decimal ,", [(1, None, [1234, 2])]),
        ("label,a\nжук,1\n".encode("koi8-r"), "--encoding koi8-r", [(1, "жук", [1])]),
    ]:
        assert command.load(content, *options.split()) == expected, content
    command.load(",label,f1,f2\n0,7,0.5,0\n")
    for decision in ("separator: ','", "label: column 2", "left out: column 1", "rows loaded: 1"):
        assert decision in command.said


def test_what_is_wrong_or_ambiguous_is_named(command):
    many = "label,a,b\n" + "x,1,2\n" * 3000
    for content, *parts in [
        ("x,1,2,3\ny,1,2\n", "line 2", "3 fields"),
        (many + "x,1,2,3\n", "line 3002", "4 fields"),
        (many + "x,1,#DIV/0!\n", "line 3002", "column 3, 'b'", "#DIV/0!", "--fill"),
        (many + "x,1,1e99\n", "line 3002", "float4"),
        (many + "x,1,1-2\n", "line 3002", "'1-2'"),
        (many + '"x,1,2\n', "line 3002", "quotation mark"),
        ("a;b\n1.234;2\n", "line 2", "--decimal"),
        ("# 1 pick,3,4\nz,5,6\n", "line 1", "--no-comments"),
        (many + "# of cats,3,4\n", "line 3002", "--no-comments"),
        ("x,NA,NA\ny,1,2\nz,3,4\n", "line 1", "--fill"),
        ("nm,420,410,430\n" + "x,.5,.2,.7\n" * 3, "line 1", "--header"),
        ("name,kind,a\np,x,1\n", "line 1", "--label"),
        ("400,410,420\n3,1,2\n5,9,1\n", "line 1", "--header"),
        ("1,1,5\n1,2,6\n2,1,7\n", "--format long"),
        ("1 1:1\n" * 3000 + "1 2:x\n", "line 3001"),
        ("row,dimension,value,year\n1,1,5,1999\n", "line 1", "column 4", "--format csv"),
        ("1 1:1 1:2\n", "line 1", "repeated"),
        ("1 9999999999:1\n", "line 1", "limit"),
        ("row,dimension,value\n1,1,5\n1,1,6\n", "line 3", "line 2"),
        ("2\n3\n2\n1 1 1\n", "announces 2"),
        ("2\n3\n1\n3 1 1\n", "line 4"),
        ("#FPS1\n#num_bits=8\n07\ta\n0700\tb\n", "line 4"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 1\n1 1 1 1\n", "real matrix"),
        (gzip.compress(many.encode())[:-9], "cannot be read"),
        (b"\0\1\2\3\xff" * 9, "no text file"),
        ("", "empty"),
    ]:
        message = command.refusal(content)
        assert all(part in message for part in parts), message


def test_a_line_past_the_limit_is_refused_without_reading_it_all(command):
    start = time.process_time()
    assert "line 2: longer than" in command.refusal(
        gzip.compress(b"1 1:1\n") + gzip.compress(b"1" * 10**7) * 1000
    )
    assert time.process_time() - start < 10


def test_what_may_be_misread_gets_a_warning(command):
    for content, options, warning in [
        ("x,,\ny,1,2\nz,3,4\n", "--no-header", "line 1 is taken for a title"),
        ("a,b\n1,2\n,\n3,4\n", "", "line 3 has only empty cells"),
        (",a,a\n,1,2\n0,.5,2\n", "", "line 2 has no row name"),
        ('label\ta\n"foo\t1\n12"\t3\n', "", "quotation mark in line 2"),
        ("1 1:5 2:3\n", "--dims 3", "--zero-based"),
    ]:
        command.load(content, *options.split())
        assert warning in command.warned, content


def test_a_row_of_totals_is_kept_and_gets_a_warning(command):
    for last, is_total in [("Total,9,9", True), ("z,6,15", True), ("z,6,3", False)]:
        assert len(command.load(f"label,a,b\nx,1,4\nx,2,5\ny,3,6\n{last}\n")) == 4
        assert ("totals" in command.warned) == is_total


@pytest.mark.parametrize("zero_based", [False, True])
def test_svmlight_as_scikit_learn_writes_it(command, db, zero_based):
    x, out = sample("signed", 300, 90), io.BytesIO()
    x[:, 0], x[0, -1], x[7] = 0, 1, 0
    queries = np.arange(300) // 7
    dump_svmlight_file(
        x, np.arange(300) % 3, out, zero_based=zero_based, comment="c", query_id=queries
    )
    assert [label for _, label, _ in command.load(out.getvalue())] == list("012" * 100)
    assert np.array_equal(matrix(db, "t"), x)


def test_svmlight_conventions(command, db):
    assert command.load("a 0:1 2:3\n") == [(1, "a", [1, 0, 3])]
    assert command.load("a 1:1\n", "--dims", "3", "--zero-based") == [(1, "a", [0, 1, 0])]
    assert command.load("1,2 2:1\n 1:4\n") == [(1, "1,2", [0, 1]), (2, None, [4, 0])]
    assert command.load("1:2 2:0.5\n-1 3:1\n") == [(1, "1", [0, 0.5, 0]), (2, "-1", [0, 0, 1])]
    assert column(db, "SELECT weight FROM t ORDER BY id") == [2, 1]
    assert "--weights" in command.refusal("1:2 2:0.5\n" * 3)
    assert command.load("1:2 2:0.5\n", "--no-weights") == [(1, None, [2, 0.5])]


def test_long_tables(command):
    assert command.load("row,dimension,value\n1.0,3,.5\n7,1,2\n1,1,4\n") == [
        (1, None, [4, 0, 0.5]),
        (7, None, [2, 0, 0]),
    ]
    assert command.load("count\tword\tdoc\n5\t0\tkos\n6\t1\tnips\n") == [
        (1, "kos", [5, 0]),
        (2, "nips", [0, 6]),
    ]
    assert command.load("1,1,5\n1,2,6\n", "--format", "long") == [(1, None, [5, 6])]


def test_matrix_market_as_scipy_writes_it(command, db):
    x = sample("signed", 40, 40)
    x[-1], x[:, -1] = 0, 0
    for full in (x, x + x.T, x - x.T):
        for given in (full, sparse.coo_array(full)):
            scipy.io.mmwrite(out := io.BytesIO(), given.astype(float), comment="note")
            command.load(out.getvalue())
            assert np.array_equal(matrix(db, "t"), full)
    pattern = "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n2 1\n"
    assert command.load(pattern) == [(1, None, [0, 0]), (2, None, [1, 0])]


def test_docword_and_fps(command):
    assert command.load("3\n2\n2\n1 2 5\n3 1 1\n") == [
        (1, None, [0, 5]),
        (2, None, [0, 0]),
        (3, None, [1, 0]),
    ]
    assert command.load("#FPS1\n#num_bits=10\n0700\tacetic acid\n0002\tb\textra\n") == [
        (1, "acetic acid", [1, 1, 1] + [0] * 7),
        (2, "b", [0] * 9 + [1]),
    ]
