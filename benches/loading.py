"""Loading files"""

import csv
import io
import lzma
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import scipy.io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from benches import large_sets
from benches.bench import MIB, Bench, at_most, best_time, seconds
from harness.server import value

Row = list[object]
# A child's `ru_maxrss` would start at its parent's.
COMMAND = "import rlevec.cli; rlevec.cli.main(); print(open('/proc/self/status').read())"


def command(bench: Bench, path: Path) -> tuple[float, float]:
    """Loads table `t`. Returns the seconds, and the megabytes of memory."""
    bench.run("DROP TABLE IF EXISTS t", "CHECKPOINT")
    arguments = ["load", str(path), "t", "--quiet", "--dsn", bench.server.conninfo()]
    start = time.perf_counter()
    status = subprocess.check_output([sys.executable, "-c", COMMAND, *arguments], text=True)
    taken = time.perf_counter() - start
    return taken, int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1000


def measure(bench: Bench, name: str, svmlight: Path, *others: Path) -> Iterator[Row]:
    """The files all hold the same rows."""
    theirs = seconds(lambda: load_svmlight_file(str(svmlight)))
    for path in (svmlight, *others):
        ours, peak = command(bench, path)
        rows = value(bench.db, "SELECT count(*) FROM t")
        size = path.stat().st_size / MIB
        ratio = at_most(ours / theirs, 1)
        yield [name, rows, f"`{path.suffix}`", size, ours, theirs, ratio, at_most(peak, 300)]


def sentences(bench: Bench, folder: Path) -> Iterator[Row]:
    name = large_sets.SENTENCES
    files = [folder / f"a.{end}" for end in ("svm", "npz", "mtx", "parquet")]
    if bench.quick:
        x = large_sets.stand_in(name).rows
        dump_svmlight_file(x, np.zeros(x.shape[0]), str(files[0]))
    elif large_sets.is_at_hand(name):
        files[0].write_bytes(lzma.decompress(large_sets.path(name).read_bytes()))
        x = load_svmlight_file(str(files[0]), dtype=np.float32)[0]
    else:
        return
    sparse.save_npz(files[1], x, compressed=False)
    scipy.io.mmwrite(files[2], x)
    lists = [pa.ListArray.from_arrays(x.indptr, part) for part in (x.indices, x.data)]
    pa.parquet.write_table(pa.table(lists, ["indices", "values"]), files[3])
    yield from measure(bench, name, *files)


def wide(bench: Bench, folder: Path) -> Iterator[Row]:
    for name, data in bench.sets("connect4"):
        times = bench.size(15, 1)
        dump_svmlight_file(data.x, data.y, pairs := io.BytesIO())
        np.savetxt(cells := io.BytesIO(), np.c_[data.y, data.x.toarray()], "%g", ",")
        header = "label" + "".join(f",f{k}" for k in range(data.x.shape[1])) + "\n"
        (folder / "b.svm").write_bytes(pairs.getvalue() * times)
        (folder / "b.csv").write_bytes(header.encode() + cells.getvalue() * times)
        pa.parquet.write_table(pa.csv.read_csv(folder / "b.csv"), folder / "b.parquet")
        files = [folder / f"b.{end}" for end in ("svm", "csv", "parquet")]
        yield from measure(bench, f"{name}, {times} times over", *files)


def many_columns(bench: Bench, folder: Path) -> Iterator[Row]:
    def theirs() -> None:
        with path.open(newline="") as text:
            np.array(list(csv.reader(text))[1:], np.float32)

    def best(path: Path) -> float:
        return min(command(bench, path)[0] for _ in range(bench.size(3, 1)))

    columns = bench.size(200_000, 2000)
    digits = np.random.default_rng(0).integers(0, 10, (10, columns))
    header = ",".join(f"f{k}" for k in range(columns))
    np.savetxt(path := folder / "c.csv", digits, "%d", ",", header=header, comments="")
    (folder / "d.csv").write_text("f0\n1\n")
    ours = best(path)
    peer = best_time(theirs)
    size = path.stat().st_size / MIB
    yield [len(digits), columns, size, ours, best(folder / "d.csv"), peer, at_most(ours / peer, 3)]


def run(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench.table(
            "A million rows",
            """Seconds for the whole command `rlevec load`, and for scikit-learn's `load_svmlight_file` to
            read the same rows from svmlight. Memory is the command's peak resident set. The
            sentences' Parquet has lists of indices and values, and connect4's a column for each dimension.""",
            "data | rows | file | MiB | rlevec | scikit-learn | ratio | memory, MB",
            (row for rows in (sentences, wide) for row in rows(bench, Path(folder))),
        )
        bench.table(
            "Many columns",
            """Seconds for the whole command on a CSV of random digits, and for Python's `csv.reader` and
            NumPy to make a matrix of it in a running process: the best of three. Start-up is the
            command's time on a file of one number.""",
            "rows | columns | MiB | rlevec | of that, start-up | csv and NumPy | ratio",
            many_columns(bench, Path(folder)),
        )
