"""Hamming, MinMax, Dice and Tversky, and bit strings as operands."""

import re
from fractions import Fraction

import numpy as np
import pytest
from rdkit import Chem, DataStructs
from rdkit.Chem import rdFingerprintGenerator

from harness.data import literal, load
from harness.server import column, value
from support import assert_exact, fails, needs_pgvector, plan, sample, settings

FRAGMENTS = ["C", "CC", "CO", "CN", "C(=O)", "c1ccccc1", "C1CCNCC1", "C(F)(F)", "c1ccncc1", "CS"]
WEIGHTS = [(1, 0), (0, 1), (0.9, 0.1), (0.5, 0.5), (1, 0.75)]


def molecules(count):
    random = np.random.default_rng(0)
    chains = ("".join(random.choice(FRAGMENTS, random.integers(1, 9))) for _ in range(count))
    return [Chem.MolFromSmiles(chain) for chain in chains]


def measured(db, expression):
    """For every row of `t` as `a`, with row 0 as `b`."""
    query = f"SELECT {expression} FROM t a, t b WHERE b.id = 0 ORDER BY a.id"
    return column(db, query)


def test_similarities_are_rdkits(db):
    morgan = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=256)
    library = molecules(200)
    bits = [morgan.GetFingerprint(molecule) for molecule in library]
    load(db, "t", np.array([morgan.GetFingerprintAsNumPy(molecule) for molecule in library]))
    tanimoto = [DataStructs.TanimotoSimilarity(a, bits[0]) for a in bits]
    assert measured(db, "tanimoto_similarity(a.v, b.v)") == tanimoto
    assert measured(db, "dice_similarity(a.v, b.v)") == [
        DataStructs.DiceSimilarity(a, bits[0]) for a in bits
    ]
    assert measured(db, "a.v <~> b.v") == [(a ^ bits[0]).GetNumOnBits() for a in bits]
    np.testing.assert_allclose(measured(db, "1 - (a.v <&> b.v)"), tanimoto, atol=1e-15)
    for alpha, beta in WEIGHTS:
        expected = [DataStructs.TverskySimilarity(a, bits[0], alpha, beta) for a in bits]
        for call in (f"(a.v, b.v, {alpha}, {beta})", f"(b.v, a.v, {beta}, {alpha})"):
            np.testing.assert_allclose(
                measured(db, f"tversky_similarity{call}"), expected, rtol=1e-14
            )

    db.execute("DROP TABLE t")
    counts = [morgan.GetCountFingerprint(molecule) for molecule in library]
    load(db, "t", np.array([morgan.GetCountFingerprintAsNumPy(molecule) for molecule in library]))
    on_counts = [DataStructs.TanimotoSimilarity(a, counts[0]) for a in counts]
    np.testing.assert_allclose(measured(db, "1 - (a.v <&> b.v)"), on_counts, atol=1e-15)
    assert not np.allclose(measured(db, "tanimoto_similarity(a.v, b.v)"), on_counts)


def test_whole_numbers_give_the_exact_fraction(db):
    x = sample("bytes", 40, 30).astype(int)
    load(db, "t", x)
    q = x[0]
    assert measured(db, "a.v <&> b.v") == [
        float(1 - Fraction(int(np.minimum(a, q).sum()), int(np.maximum(a, q).sum()))) for a in x
    ]
    assert measured(db, "dice_similarity(a.v, b.v)") == [
        float(Fraction(int(2 * a @ q), int(a @ a + q @ q))) for a in x
    ]
    db.execute("UPDATE t SET v = binary_quantize(v - '[30*99]')")
    sets = [set(np.flatnonzero(a > 99)) for a in x]
    alpha, beta = Fraction(0.7), Fraction(0.1)
    assert measured(db, "tversky_similarity(a.v, b.v, 0.7, 0.1)") == [
        float(len(a & b) / (alpha * len(a - b) + beta * len(b - a) + len(a & b)))
        for a, b in ((a, sets[0]) for a in sets)
    ]


def test_zero_vectors(db):
    zero, one = "'[0,0]'::rlevec", "'[1,0]'::rlevec"
    both = f"{zero} <&> {zero}, dice_similarity({zero}, {zero}), tversky_similarity({zero}, {zero}, 1, 0)"
    assert db.execute(f"SELECT {both}").fetchone() == (0, 1, 1)
    assert value(db, f"SELECT tversky_similarity({zero}, {one}, 1, 0)") == 0
    assert value(db, f"SELECT {zero} <&> {one}") == 1


@pytest.mark.parametrize(
    "kind, dims", [("counts", 300), ("bits", 300), ("hashes", 96), ("levels", 70), ("pixels", 70)]
)
def test_minmax_is_served_exactly(db, kind, dims):
    x = np.abs(sample(kind, 1500, dims))
    load(db, "t", x)
    db.execute(f"INSERT INTO t VALUES (-1, NULL), (-2, '[{dims}*0]'), (-3, '[{dims}*3e38]')")
    db.execute("CREATE INDEX ON t USING rleknn (v rlevec_minmax_ops)")
    assert value(db, "SELECT rleknn_info('t_v_idx')")["scanned_rows"] < 4
    for q in (x[5], x[7] / 3, 0 * x[0]):
        assert_exact(db, literal(q), "<&>")
        assert_exact(db, literal(q), "<&>", where=f"v <&> '{literal(q)}' <= 0.6")
    expected = 1 - np.minimum(x, x[5] / 3).sum(1) / np.maximum(x, x[5] / 3).sum(1)
    found = column(db, f"SELECT v <&> '{literal(x[5] / 3)}' FROM t WHERE id >= 0 ORDER BY id")
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def index_and_scan(db):
    """Runs the loop's body with a plan that must use the index, and with one that cannot."""
    with settings(db, enable_seqscan="off"):
        yield True
    with settings(db, enable_indexscan="off", enable_bitmapscan="off"):
        yield False


def rows_thrown_away(db, query):
    shown = "\n".join(column(db, f"EXPLAIN (ANALYZE) {query}"))
    assert re.search("Index Cond: .*<@", shown), shown
    return sum(map(int, re.findall(r"Removed by Filter: (\d+)", shown)))


@pytest.mark.parametrize("kind, dims", [("bits", 300), ("hashes", 64)])
def test_dice_and_tversky_are_served_as_cutoffs(db, kind, dims):
    x = sample(kind, 800, dims)
    load(db, "t", x)
    db.execute(f"INSERT INTO t VALUES (-1, NULL), (-2, '[{dims}*0]'), (-3, '[{dims}*1]')")
    db.execute("CREATE INDEX ON t USING rleknn (v rlevec_tanimoto_ops); ANALYZE t")
    q = f"'{literal(x[3])}'"
    for measure in [
        f"dice_similarity(v, {q})",
        f"dice_similarity({q}, v)",
        f"tversky_similarity('[{dims}*0]', v, 1, 0)",
        f"tversky_similarity({q}, v, 0.9, 0.1)",
        *(f"tversky_similarity(v, {q}, {alpha}, {beta})" for alpha, beta in WEIGHTS),
        f"tversky_similarity(v, {q}, 0, 0)",
        f"tversky_similarity(v, {q}, 3, 0.25)",
    ]:
        edge = value(db, f"SELECT {measure} s FROM t ORDER BY s DESC NULLS LAST OFFSET 20 LIMIT 1")
        for test in (f">= '{edge!r}'", f"> '{edge!r}'", "> 0", ">= 0"):
            query = f"SELECT id FROM t WHERE {measure} {test}"
            found = [sorted(column(db, query)) for _ in index_and_scan(db)]
            assert found[0] == found[1], query
        with settings(db, enable_seqscan="off"):
            assert rows_thrown_away(db, f"SELECT id FROM t WHERE {measure} >= '{edge!r}'") < 50
    ordered = f"SELECT v <%> {q} d FROM t WHERE tversky_similarity({q}, v, 1, 0) > 0.6 ORDER BY d"
    found = [column(db, ordered) for _ in index_and_scan(db)]
    assert found[0] == found[1] != []


@pytest.mark.parametrize("is_pending", [False, True])
def test_errors_are_the_same_with_an_index(db, is_pending):
    x = sample("bits", 600, 300)
    load(db, "t", x)
    make_indexes = """CREATE INDEX ON t USING rleknn (v rlevec_minmax_ops);
                      CREATE INDEX ON t USING rleknn (v rlevec_tanimoto_ops)"""
    steps = ["INSERT INTO t VALUES (-1, '[-2,299*0]')", make_indexes]
    for step in reversed(steps) if is_pending else steps:
        db.execute(step)
    q = f"'{literal(x[3])}'"
    for is_indexed in index_and_scan(db):
        for tail, sqlstate, cause in [
            (f"ORDER BY v <&> {q} LIMIT 1", "22000", "negative element, such as -2"),
            (f"WHERE v <&> {q} < 0.1", "22000", "negative element, such as -2"),
            ("WHERE id > 0 ORDER BY v <&> '[299*0,-1]' LIMIT 1", "22000", "such as -1"),
            ("WHERE id > 0 AND v <&> '[299*0,-1]' < 0.1", "22000", "such as -1"),
            (f"WHERE tversky_similarity(v, {q}, 1, 0) > 0.9", "22000", "zeros and ones, not -2"),
            ("WHERE id > 0 AND tversky_similarity(v, '[299*0,3]', 1, 0) > 0.9", "22000", "not 3"),
            (f"WHERE id > 0 AND tversky_similarity(v, {q}, -1, 0) > 0.9", "22023", "alpha"),
            (f"WHERE id > 0 AND tversky_similarity(v, {q}, 1, 'NaN') > 0.9", "22023", "beta"),
        ]:
            if sqlstate == "22000":
                assert ("Index" in plan(db, f"SELECT id FROM t {tail}")) == is_indexed
            with fails(sqlstate, cause):
                db.execute(f"SELECT id FROM t {tail}")
        assert value(db, f"SELECT v <&> {q} d FROM t WHERE id > 0 ORDER BY d LIMIT 1") == 0


def test_a_bit_string_is_an_operand_as_an_array_is(db):
    v, array = "'[0,1,1,1]'::rlevec", "ARRAY[0, 1, 0, 1]"
    forms = [
        f"{{}} {operator} {{}}"
        for operator in ["<->", "%*%", "<#>", "<=>", "<+>", "<%>", "<~>", "<&>"]
    ]
    forms += [f"{name}({{}}, {{}})" for name in ("l1_distance", "hamming_distance", "dot")]
    forms += ["dice_similarity({}, {})", "tversky_similarity({}, {}, 0.5, 2)"]
    for form in forms:
        for order in (list, reversed):
            operands = ("'[0,1,0,1]'", array, "B'0101'", "B'0101'::varbit")
            results = {value(db, "SELECT " + form.format(*order([v, q]))) for q in operands}
            assert len(results) == 1, form
    with fails("22000", "dimensions"):
        db.execute(f"SELECT {v} <~> B'01'")


def test_an_index_serves_a_bit_string_parameter(db):
    x = sample("hashes", 1000, 64)
    load(db, "t", x)
    db.execute("CREATE INDEX ON t USING rleknn (v rlevec_hamming_ops)")
    db.execute("CREATE INDEX ON t USING rleknn (v rlevec_l1_ops)")
    bits = "".join(str(int(bit)) for bit in x[9])
    for number, operator in enumerate(["<~>", "<+>"]):
        db.execute(
            f"PREPARE p{number} (varbit) AS SELECT id FROM t ORDER BY v {operator} $1 LIMIT 1"
        )
        with settings(db, plan_cache_mode="force_generic_plan", enable_seqscan="off"):
            assert "Index Scan" in plan(db, f"EXECUTE p{number} ('{bits}')")
            assert value(db, f"EXECUTE p{number} ('{bits}')") == 9


def test_zeros_and_ones_cast_back_to_bits(db):
    x = sample("hashes", 50, 21)
    load(db, "t", x)
    db.execute("SELECT rlevec_reorder('t', 'v', 'greedy'); CREATE TABLE b (id int, b bit(21))")
    db.execute("INSERT INTO b SELECT id, v FROM t")
    expected = ["".join(str(int(bit)) for bit in row) for row in x]
    for source in ("b FROM b", "v::varbit FROM t", "v::varbit(30) FROM t", "v::bit(21) FROM t"):
        assert column(db, f"SELECT {source} ORDER BY id") == expected
    for target in ("bit", "bit(20)", "bit(22)", "varbit(20)"):
        with fails("22000", "21 dimensions"):
            db.execute(f"SELECT v::{target} FROM t")
    for text in ("[0,2]", "[1,0.5]", "[-1,0]"):
        with fails("22000", "binary_quantize"):
            db.execute(f"SELECT '{text}'::rlevec::varbit")


def test_pgvector_keeps_its_bit_strings(server, db):
    needs_pgvector(server)
    db.execute("CREATE EXTENSION vector")
    for bits in ("B'0111'", "B'0111'::varbit"):
        calls = f"{bits} <~> '0101', '0101' <%> {bits}, hamming_distance({bits}, '0101'), {bits} <~> {bits}"
        assert db.execute(f"SELECT {calls}").fetchone() == pytest.approx((1, 1 / 3, 1, 0))
