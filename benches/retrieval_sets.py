"""A million documents and 200 queries, as a search engine has them: learned sparse weights, and BM25."""

import lzma

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from benches import large_sets
from benches.large_sets import LEARNED, PASSAGES, QUERIES, ROWS, SENTENCES, Searched, evenly
from harness.data import Array, Matrix

HEAVIEST_TERMS, NEIGHBOURS = 10, 20
SENTENCES_IN_PASSAGE, QUERY_TERMS = 4, 5


def near_neighbours(x: Matrix) -> Array:
    """For each row, those with the greatest dot product over the heaviest terms of both. A row that has too
    few is its own neighbour."""

    def greatest(matrix: Matrix, row: int, count: int) -> Array:
        start, end = matrix.indptr[row : row + 2]
        return np.asarray(start + np.argsort(-matrix.data[start:end], kind="stable")[:count])

    heavy = x.copy()
    is_kept = np.zeros(x.nnz, bool)
    for row in range(x.shape[0]):
        is_kept[greatest(x, row, HEAVIEST_TERMS)] = True
    heavy.data *= is_kept
    heavy.eliminate_zeros()
    found = np.repeat(np.arange(x.shape[0])[:, None], NEIGHBOURS, axis=1)
    for first in range(0, x.shape[0], 2000):
        products = heavy[first : first + 2000] @ heavy.T
        for row in range(products.shape[0]):
            best = products.indices[greatest(products, row, NEIGHBOURS + 1)]
            best = best[best != first + row][:NEIGHBOURS]
            found[first + row, : len(best)] = best
    return found


def learned() -> Matrix:
    """Each row is the element-wise maximum of three encoded texts: one at random and two of its near
    neighbours. The queries, which come last, are MS MARCO's."""
    with lzma.open(large_sets.path(LEARNED)) as file:
        x, is_query = load_svmlight_file(file, zero_based=False, dtype=np.float32)
    texts, queries = x[is_query == 0], x[is_query == 1]
    random = np.random.default_rng(0)
    seeds = random.integers(0, texts.shape[0], ROWS)
    others = near_neighbours(texts)[seeds, random.integers(0, NEIGHBOURS, (2, ROWS))]
    rows = texts[seeds].maximum(texts[others[0]]).maximum(texts[others[1]])
    return sparse.vstack([rows, queries[evenly(QUERIES, queries.shape[0])]], "csr")


def passages(sentences: Searched) -> Searched:
    """The word counts of each few consecutive sentences. A query is a few words of a sentence that is in none."""
    x = sentences.rows
    count = x.shape[0] - SENTENCES_IN_PASSAGE + 1
    rows = x[:count]
    for later in range(1, SENTENCES_IN_PASSAGE):
        rows = rows + x[later : later + count]
    random = np.random.default_rng(0)
    queries = sparse.lil_matrix(sentences.queries.shape, dtype=np.float32)
    for number, sentence in enumerate(sentences.queries):
        queries[number, random.permutation(sentence.indices)[:QUERY_TERMS]] = 1
    return Searched(rows, queries.tocsr())


def bm25(counts: Matrix) -> Matrix:
    """As `rlevec_encode` weights them."""
    with_term = np.bincount(counts.indices, minlength=counts.shape[1])
    idf = np.log(1 + (counts.shape[0] - with_term + 0.5) / (with_term + 0.5)).astype(np.float32)
    lengths = np.asarray(counts.sum(axis=1)).ravel()
    half_way = np.repeat(1.2 * (0.25 + 0.75 * lengths / lengths.mean()), np.diff(counts.indptr))
    weights = counts.copy()
    weights.data = idf[counts.indices] * counts.data * 2.2 / (counts.data + half_way)
    return weights


def get(name: str, is_quick: bool) -> Searched:
    """`PASSAGES` are word counts."""
    if name == PASSAGES:
        return passages((large_sets.stand_in if is_quick else large_sets.public)(SENTENCES))
    if is_quick:
        return large_sets.stand_in(name)
    x = large_sets.cached("learned", learned)
    return Searched(x[:-QUERIES], x[-QUERIES:])
