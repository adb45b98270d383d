"""Search engines outside PostgreSQL, each in the process and on one thread.

A peer yields its settings. Each is a name and a search, which takes the number of a query and how many rows
to find, and gives their numbers. Indexes take minutes to build, so they are kept in `folder`."""

import functools
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benches.large_sets import Searched
from harness.data import Matrix

Search = Callable[[int, int], list[int]]
Settings = Iterator[tuple[str, Search]]

BMP_BLOCKS = (8, 32)
# Its default of 3,500 is for the 8.8 million passages of MS MARCO.
SEISMIC_POSTINGS = 800


def kept(path: Path, build: Callable[[Path], Any]) -> str:
    if not path.exists():
        print(f"making {path.name}", flush=True)
        part = path.with_name(f"{path.name}.part")
        shutil.rmtree(part, ignore_errors=True)
        build(part)
        part.rename(path)
    return str(path)


def each_row(x: Matrix) -> Iterator[slice]:
    return map(slice, x.indptr.tolist(), x.indptr[1:].tolist())


def similar_rows_together(x: Matrix) -> Any:
    """An order by each row's three heaviest terms. It stands in for the graph bisection that BMP expects."""
    heaviest = np.zeros((x.shape[0], 3), np.int64)
    for row, cells in enumerate(each_row(x)):
        best = x.indices[cells][np.argsort(-x.data[cells])[:3]]
        heaviest[row, : len(best)] = best
    return np.lexsort(heaviest.T[::-1])


def bmp(data: Searched, folder: Path) -> Settings:
    """Block-max pruning. It keeps a byte of each weight, so it is not exact even where `alpha` is 1."""
    from bmp import Indexer, Searcher

    x = data.rows
    names = np.array([str(term) for term in range(x.shape[1])], object)
    ordered = functools.cache(lambda: similar_rows_together(x))

    def build(block: int, path: Path) -> None:
        indexer = Indexer(str(path), bsize=block, compress_range=False)
        weights = np.maximum(1, np.rint(x.data * min(1, 255 / x.data.max()))).astype(np.uint8)
        places = list(each_row(x))
        for row in ordered().tolist():
            cells = places[row]
            terms = zip(names[x.indices[cells]].tolist(), weights[cells].tolist(), strict=True)
            indexer.add_document(str(row), dict(terms))
        indexer.finish()

    queries = [dict(zip(names[q.indices], q.data.tolist(), strict=True)) for q in data.queries]

    def search(searcher: Any, alpha: float, number: int, k: int) -> list[int]:
        return list(map(int, searcher.search(queries[number], k=k, alpha=alpha, beta=1.0)[0]))

    for block in BMP_BLOCKS:
        searcher = Searcher(kept(folder / f"bmp-{block}", functools.partial(build, block)))
        for alpha in (1.0, 0.9, 0.8):
            yield (
                f"blocks of {block}, `alpha` {alpha:g}",
                functools.partial(search, searcher, alpha),
            )


def seismic(data: Searched, folder: Path) -> Settings:
    from seismic import SeismicIndexRaw

    def build(path: Path) -> None:
        path.mkdir()
        x = data.rows
        with (path / "rows.bin").open("wb") as file:
            file.write(np.uint32(x.shape[0]).tobytes())
            for cells in each_row(x):
                file.write(np.uint32(cells.stop - cells.start).tobytes())
                file.write(x.indices[cells].astype(np.uint32).tobytes() + x.data[cells].tobytes())
        index = SeismicIndexRaw.build(str(path / "rows.bin"), n_postings=SEISMIC_POSTINGS)
        index.save(str(path / "rows"))
        (path / "rows.bin").unlink()

    index = SeismicIndexRaw.load(str(next(Path(kept(folder / "seismic", build)).iterdir())))
    queries = [(q.indices.astype(np.int32), q.data) for q in data.queries]

    def search(cut: int, factor: float, number: int, k: int) -> list[int]:
        return [row for _, row in index.search(*queries[number], k, cut, factor, 0, True)]

    for cut, factor in [(3, 0.9), (5, 0.9), (10, 0.8), (20, 0.7), (40, 0.5)]:
        name = f"`query_cut` {cut}, `heap_factor` {factor}"
        yield name, functools.partial(search, cut, factor)


def tantivy(counts: Searched, folder: Path) -> Settings:
    """It keeps a byte of each document's length, so its scores are not quite BM25's."""
    from tantivy import Document, Index, Occur, Query, SchemaBuilder

    builder = SchemaBuilder()
    builder.add_text_field("body", tokenizer_name="whitespace", index_option="freq")
    schema = builder.build()

    def build(path: Path) -> None:
        path.mkdir()
        x = counts.rows
        names = np.array([str(term) for term in range(x.shape[1])], object)
        # One thread with this much memory makes one segment, whose documents are numbered as they come.
        writer = Index(schema, str(path)).writer(heap_size=3_000_000_000, num_threads=1)
        for cells in each_row(x):
            words = names[np.repeat(x.indices[cells], x.data[cells].astype(int))]
            writer.add_document(Document(body=" ".join(words.tolist())))
        writer.commit()
        writer.wait_merging_threads()

    searcher = Index.open(kept(folder / "tantivy", build)).searcher()
    assert searcher.num_segments == 1
    queries = [
        Query.boolean_query(
            [(Occur.Should, Query.term_query(schema, "body", str(k), "freq")) for k in q.indices]
        )
        for q in counts.queries
    ]

    def search(number: int, k: int) -> list[int]:
        return [address.doc for _, address in searcher.search(queries[number], k, count=False).hits]

    yield "one segment, no count", search
