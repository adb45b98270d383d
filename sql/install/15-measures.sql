-- Measures for hashes, fingerprints and counts, with their operator classes.
--
-- The planner inlines each function of an array or of bits. An index orders by the operator that this leaves.

CREATE FUNCTION hamming_distance(a rlevec, b rlevec) RETURNS float8
    AS 'MODULE_PATHNAME', 'rlevec_hamming_distance' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10
    SUPPORT rlevec_planner_support;
COMMENT ON FUNCTION hamming_distance(rlevec, rlevec) IS 'the number of positions that differ';
CREATE OPERATOR <~> (LEFTARG = rlevec, RIGHTARG = rlevec, FUNCTION = hamming_distance,
    COMMUTATOR = <~>);
COMMENT ON OPERATOR <~> (rlevec, rlevec) IS 'Hamming distance';

CREATE FUNCTION hamming_distance(a rlevec, b rlevec_operand) RETURNS float8
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN a <~> b::rlevec;
COMMENT ON FUNCTION hamming_distance(rlevec, rlevec_operand) IS 'the same, with an array or bits';
CREATE FUNCTION hamming_distance(a rlevec_operand, b rlevec) RETURNS float8
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN a::rlevec <~> b;
COMMENT ON FUNCTION hamming_distance(rlevec_operand, rlevec) IS 'the same, with an array or bits';

CREATE OPERATOR <~> (LEFTARG = rlevec, RIGHTARG = rlevec_operand, FUNCTION = hamming_distance);
COMMENT ON OPERATOR <~> (rlevec, rlevec_operand) IS 'Hamming distance';
CREATE OPERATOR <~> (LEFTARG = rlevec_operand, RIGHTARG = rlevec, FUNCTION = hamming_distance);
COMMENT ON OPERATOR <~> (rlevec_operand, rlevec) IS 'Hamming distance';

CREATE OPERATOR CLASS rlevec_hamming_ops FOR TYPE rlevec USING rleknn AS
    OPERATOR 7 <~> (rlevec, rlevec) FOR ORDER BY pg_catalog.float_ops;
ALTER OPERATOR FAMILY rlevec_hamming_ops USING rleknn ADD OPERATOR 6 <@ (rlevec, rlevec_ball);
COMMENT ON OPERATOR CLASS rlevec_hamming_ops USING rleknn IS 'Hamming distance';
COMMENT ON OPERATOR FAMILY rlevec_hamming_ops USING rleknn IS 'Hamming distance';

CREATE FUNCTION minmax_distance(a rlevec, b rlevec) RETURNS float8
    AS 'MODULE_PATHNAME', 'rlevec_minmax_distance' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10
    SUPPORT rlevec_planner_support;
COMMENT ON FUNCTION minmax_distance(rlevec, rlevec) IS '1 - sum of minima / sum of maxima';
CREATE OPERATOR <&> (LEFTARG = rlevec, RIGHTARG = rlevec, FUNCTION = minmax_distance,
    COMMUTATOR = <&>);
COMMENT ON OPERATOR <&> (rlevec, rlevec) IS 'MinMax distance';

CREATE FUNCTION minmax_distance(a rlevec, b rlevec_operand) RETURNS float8
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN a <&> b::rlevec;
COMMENT ON FUNCTION minmax_distance(rlevec, rlevec_operand) IS 'the same, with an array or bits';
CREATE FUNCTION minmax_distance(a rlevec_operand, b rlevec) RETURNS float8
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN a::rlevec <&> b;
COMMENT ON FUNCTION minmax_distance(rlevec_operand, rlevec) IS 'the same, with an array or bits';

CREATE OPERATOR <&> (LEFTARG = rlevec, RIGHTARG = rlevec_operand, FUNCTION = minmax_distance);
COMMENT ON OPERATOR <&> (rlevec, rlevec_operand) IS 'MinMax distance';
CREATE OPERATOR <&> (LEFTARG = rlevec_operand, RIGHTARG = rlevec, FUNCTION = minmax_distance);
COMMENT ON OPERATOR <&> (rlevec_operand, rlevec) IS 'MinMax distance';

CREATE OPERATOR CLASS rlevec_minmax_ops FOR TYPE rlevec USING rleknn AS
    OPERATOR 8 <&> (rlevec, rlevec) FOR ORDER BY pg_catalog.float_ops;
ALTER OPERATOR FAMILY rlevec_minmax_ops USING rleknn ADD OPERATOR 6 <@ (rlevec, rlevec_ball);
COMMENT ON OPERATOR CLASS rlevec_minmax_ops USING rleknn IS 'MinMax distance';
COMMENT ON OPERATOR FAMILY rlevec_minmax_ops USING rleknn IS 'MinMax distance';

CREATE FUNCTION dice_similarity(a rlevec, b rlevec) RETURNS float8
    AS 'MODULE_PATHNAME', 'rlevec_dice_similarity' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10
    SUPPORT rlevec_planner_support;
COMMENT ON FUNCTION dice_similarity(rlevec, rlevec) IS '2 a.b / (a.a + b.b)';
CREATE FUNCTION dice_similarity(a rlevec, b rlevec_operand) RETURNS float8
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN dice_similarity(a, b::rlevec);
COMMENT ON FUNCTION dice_similarity(rlevec, rlevec_operand) IS 'the same, with an array or bits';
CREATE FUNCTION dice_similarity(a rlevec_operand, b rlevec) RETURNS float8
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN dice_similarity(a::rlevec, b);
COMMENT ON FUNCTION dice_similarity(rlevec_operand, rlevec) IS 'the same, with an array or bits';

CREATE FUNCTION tversky_similarity(a rlevec, b rlevec, alpha float8, beta float8) RETURNS float8
    AS 'MODULE_PATHNAME', 'rlevec_tversky_similarity' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10
    SUPPORT rlevec_planner_support;
COMMENT ON FUNCTION tversky_similarity(rlevec, rlevec, float8, float8)
    IS 'for zeros and ones: a.b / (alpha (a.a - a.b) + beta (b.b - a.b) + a.b)';
CREATE FUNCTION tversky_similarity(a rlevec, b rlevec_operand, alpha float8, beta float8)
    RETURNS float8
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN tversky_similarity(a, b::rlevec, alpha, beta);
COMMENT ON FUNCTION tversky_similarity(rlevec, rlevec_operand, float8, float8)
    IS 'the same, with an array or bits';
CREATE FUNCTION tversky_similarity(a rlevec_operand, b rlevec, alpha float8, beta float8)
    RETURNS float8
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN tversky_similarity(a::rlevec, b, alpha, beta);
COMMENT ON FUNCTION tversky_similarity(rlevec_operand, rlevec, float8, float8)
    IS 'the same, with an array or bits';
