"""Exact searches outside PostgreSQL, in memory and on one thread."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benches import large_sets
from harness.data import Array


def fpsim2_file(count: int = large_sets.ROWS) -> Path:
    """FPSim2's database of the first MOSES rows."""
    from FPSim2.io import create_db_file

    file = large_sets.CACHE / f"moses-fpsim2-{count}.h5"
    if not file.exists():
        print("making FPSim2's database", flush=True)
        part, rows = file.with_suffix(".part.h5"), large_sets.molecules()[0][:count]
        create_db_file(
            mols_source=[[text, number] for number, text in enumerate(rows)],
            filename=str(part),
            mol_format="smiles",
            fp_type="Morgan",
            fp_params={"radius": 2, "fpSize": large_sets.BITS},
        )
        part.rename(file)
    return file


def fpsim2(similarity: float) -> Callable[[int], Any]:
    """Finds the MOSES rows that are this similar to the query of a given number."""
    from FPSim2 import FPSim2Engine
    from rdkit import DataStructs

    engine, queries = FPSim2Engine(str(fpsim2_file())), []
    for row in large_sets.public(large_sets.MOSES).queries:
        queries.append(DataStructs.ExplicitBitVect(large_sets.BITS))
        queries[-1].SetBitsFromList(row.indices.tolist())
    return lambda number: engine.similarity(queries[number], similarity, n_workers=1)


def faiss_flat(rows: Array, queries: Array) -> Callable[[int], Any]:
    """Finds the ten nearest by cosine for the query of a given number."""
    import faiss

    def unit(x: Array) -> Array:
        return np.ascontiguousarray(x / np.linalg.norm(x, axis=1, keepdims=True), np.float32)

    faiss.omp_set_num_threads(1)
    index, asked = faiss.IndexFlatIP(rows.shape[1]), unit(queries)
    index.add(unit(rows))
    return lambda number: index.search(asked[number : number + 1], 10)


def faiss_binary(rows: Array, queries: Array) -> Callable[[int], Any]:
    """Finds the ten nearest hashes, which are packed into bytes, for the query of a given number."""
    import faiss

    faiss.omp_set_num_threads(1)
    index = faiss.IndexBinaryFlat(8 * rows.shape[1])
    index.add(rows)
    return lambda number: index.search(queries[number : number + 1], 10)
