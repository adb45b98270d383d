"""pgvector's HNSW on the large sets. Building takes long, so the cluster is kept between runs."""

import os
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benches import large_sets
from benches.large_sets import CACHE, GLOVE, MOSES, SENTENCES, TFIDF
from harness.data import Matrix, literal
from harness.server import Installation, Server

CLUSTER = CACHE / "hnsw"


@dataclass
class Peer:
    table: str
    kind: str
    operator: str
    operator_class: str

    def literal(self, x: Matrix, row: int) -> str:
        if self.kind == "vector":
            return literal(x[row])
        cells = slice(x.indptr[row], x.indptr[row + 1])
        if self.kind == "bit":
            bits = np.full(x.shape[1], ord("0"), np.uint8)
            bits[x.indices[cells]] += 1
            return bits.tobytes().decode()
        pairs = zip(x.indices[cells].tolist(), x.data[cells].tolist(), strict=True)
        return "{" + ",".join(f"{k + 1}:{v:.9g}" for k, v in pairs) + f"}}/{x.shape[1]}"


PEERS = {
    MOSES: Peer("hnsw_moses", "bit", "<%>", "bit_jaccard_ops"),
    SENTENCES: Peer("hnsw_sentences", "sparsevec", "<=>", "sparsevec_cosine_ops"),
    TFIDF: Peer("hnsw_tfidf", "sparsevec", "<=>", "sparsevec_cosine_ops"),
    GLOVE: Peer("hnsw_glove", "vector", "<=>", "vector_cosine_ops"),
}


def processor_seconds(server: Server) -> float:
    """Of the server's processes that have ended."""
    assert server.process
    time.sleep(0.5)
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rsplit(")")[-1].split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def build(server: Server, peer: Peer, x: Matrix) -> None:
    """Makes the peer's table and index, and notes the build's time in `hnsw_builds`.

    That is its processor time, spread over two cores: the least that it could take, and the same
    whatever else the machine was doing on the day when it was built."""
    with server.connect() as db:
        db.execute(
            f"""CREATE EXTENSION IF NOT EXISTS vector;
                CREATE TABLE IF NOT EXISTS hnsw_builds (name text, seconds float8);
                CREATE TABLE {peer.table} (id bigint, v {peer.kind}({x.shape[1]}));
                ALTER TABLE {peer.table} ALTER v SET STORAGE plain, SET (parallel_workers = 1)"""
        )
        with db.cursor().copy(f"COPY {peer.table} FROM STDIN") as copy:
            for row in range(x.shape[0]):
                copy.write_row([row, peer.literal(x, row)])
        db.execute(f"VACUUM ANALYZE {peer.table}")
    before = processor_seconds(server)
    with server.connect() as db:
        db.execute("SET maintenance_work_mem = '3GB'")
        db.execute(f"CREATE INDEX ON {peer.table} USING hnsw (v {peer.operator_class})")
    seconds = (processor_seconds(server) - before) / 2
    with server.connect() as db:
        db.execute("INSERT INTO hnsw_builds VALUES (%s, %s)", [peer.table, seconds])


def cluster(home: Installation, settings: str) -> Path:
    """The data folder of a cluster with the peer's index on each set that is at hand."""
    for name, peer in PEERS.items():
        if large_sets.is_at_hand(name) and not (CLUSTER / f"{peer.table}.built").exists():
            print(f"building HNSW on {name}", flush=True)
            with home.server(settings, copy_of=CLUSTER if CLUSTER.exists() else None) as server:
                build(server, peer, large_sets.public(name).rows)
                with server.connect() as db:
                    db.execute("CHECKPOINT")
                server.kill()
                (server.data / f"{peer.table}.built").touch()
                shutil.rmtree(CLUSTER, ignore_errors=True)
                shutil.move(server.data, CLUSTER)
    return CLUSTER
