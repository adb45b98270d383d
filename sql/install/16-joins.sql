-- A whole table against itself. The functions run a query of the caller's, so they are volatile.

CREATE FUNCTION rlevec_pairs(rows text, metric text, within float8, against text DEFAULT NULL)
    RETURNS TABLE (a bigint, b bigint, distance float8)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION rlevec_pairs(text, text, float8, text)
    IS 'every pair of rows within a distance';

CREATE FUNCTION rlevec_neighbors(rows text, metric text, k integer, against text DEFAULT NULL)
    RETURNS TABLE (a bigint, b bigint, distance float8)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION rlevec_neighbors(text, text, integer, text)
    IS 'the k nearest other rows of each row';

CREATE FUNCTION rlevec_clusters(rows text, metric text, within float8, method text DEFAULT 'components')
    RETURNS TABLE (id bigint, cluster bigint)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION rlevec_clusters(text, text, float8, text)
    IS 'the cluster of each row: its connected component, or its centre by Butina''s method';
