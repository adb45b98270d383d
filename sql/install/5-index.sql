-- The rleknn index.

CREATE FUNCTION rleknn_handler(internal) RETURNS index_am_handler
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION rleknn_handler(internal) IS 'access method handler';

CREATE ACCESS METHOD rleknn TYPE INDEX HANDLER rleknn_handler;
COMMENT ON ACCESS METHOD rleknn IS 'exact nearest neighbours of rlevec values';

CREATE OPERATOR CLASS rlevec_l2_ops DEFAULT FOR TYPE rlevec USING rleknn AS
    OPERATOR 1 <-> (rlevec, rlevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS rlevec_l2_ops USING rleknn IS 'Euclidean distance';
COMMENT ON OPERATOR FAMILY rlevec_l2_ops USING rleknn IS 'Euclidean distance';

CREATE OPERATOR CLASS rlevec_ip_ops FOR TYPE rlevec USING rleknn AS
    OPERATOR 2 <#> (rlevec, rlevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS rlevec_ip_ops USING rleknn IS 'negative dot product';
COMMENT ON OPERATOR FAMILY rlevec_ip_ops USING rleknn IS 'negative dot product';

CREATE OPERATOR CLASS rlevec_cosine_ops FOR TYPE rlevec USING rleknn AS
    OPERATOR 3 <=> (rlevec, rlevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS rlevec_cosine_ops USING rleknn IS 'cosine distance';
COMMENT ON OPERATOR FAMILY rlevec_cosine_ops USING rleknn IS 'cosine distance';

CREATE OPERATOR CLASS rlevec_l1_ops FOR TYPE rlevec USING rleknn AS
    OPERATOR 4 <+> (rlevec, rlevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS rlevec_l1_ops USING rleknn IS 'taxicab distance';
COMMENT ON OPERATOR FAMILY rlevec_l1_ops USING rleknn IS 'taxicab distance';

CREATE OPERATOR CLASS rlevec_tanimoto_ops FOR TYPE rlevec USING rleknn AS
    OPERATOR 5 <%> (rlevec, rlevec) FOR ORDER BY pg_catalog.float_ops;
COMMENT ON OPERATOR CLASS rlevec_tanimoto_ops USING rleknn IS 'Tanimoto distance';
COMMENT ON OPERATOR FAMILY rlevec_tanimoto_ops USING rleknn IS 'Tanimoto distance';

CREATE FUNCTION rleknn_check(index regclass) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c STRICT;
COMMENT ON FUNCTION rleknn_check(regclass)
    IS 'verifies an index against its table, and returns the number of rows checked';

CREATE FUNCTION rleknn_info(index regclass) RETURNS jsonb
    AS 'MODULE_PATHNAME' LANGUAGE c STRICT;
COMMENT ON FUNCTION rleknn_info(regclass)
    IS 'how many rows an index holds, by how a search finds them';
