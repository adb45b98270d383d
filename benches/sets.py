"""The data sets: public ones from BENCH_DATA, or small synthetic stand-ins for the quick mode."""

import functools
import lzma
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from harness.data import Array, Matrix, fashion_mnist

FASHION = "Fashion-MNIST"
FILES = {
    "KOS": ("kos", 6906),
    "NIPS": ("nips", 12419),
    "HIV": ("hiv", 2048),
    "Madelon": ("madelon", 500),
    "Arcene": ("arcene", 10000),
    "Gisette sample": ("gisette-sample", 5000),
    "news20": ("news20", 2000),
    "a9a": ("a9a", 123),
    "lipophilicity": ("lipophilicity", 2048),
    "connect4": ("connect4", 42),
}
DENSE = {FASHION, "Madelon", "Arcene"}


@dataclass
class Data:
    x: Matrix
    y: Array

    def split(self) -> tuple["Data", "Data"]:
        """Training and test rows. Every fifth row, starting with the first, is a test row."""
        test = np.arange(len(self.y)) % 5 == 0
        return Data(self.x[~test], self.y[~test]), Data(self.x[test], self.y[test])

    def head(self, rows: int) -> "Data":
        return Data(self.x[:rows], self.y[:rows])


def path(name: str) -> Path:
    return Path(os.environ["BENCH_DATA"]) / f"{FILES[name][0]}.svm.xz"


@functools.cache
def public(name: str) -> Data:
    if name == FASHION:
        return Data(*fashion_mnist("train"))
    with lzma.open(path(name)) as file:
        x, y = load_svmlight_file(file, n_features=FILES[name][1], zero_based=False)
    return Data(x.toarray() if name in DENSE else x, y)


@functools.cache
def stand_in(name: str) -> Data:
    random = np.random.default_rng(len(name))
    y = random.integers(0, 2, 400)
    rates = random.gamma(0.3, 30 if name in DENSE else 0.4, (2, 120))
    x = random.poisson(rates[y]).astype(np.float64)
    return Data(x if name in DENSE else sparse.csr_matrix(x), y)
