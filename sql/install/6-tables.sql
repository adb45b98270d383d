-- The table functions, and what makes later rows follow them.

CREATE TYPE rlevec_reference;

CREATE FUNCTION rlevec_reference_in(cstring) RETURNS rlevec_reference
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION rlevec_reference_in(cstring) IS 'text input';

CREATE FUNCTION rlevec_reference_out(rlevec_reference) RETURNS cstring
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION rlevec_reference_out(rlevec_reference) IS 'text output';

CREATE FUNCTION rlevec_reference_recv(internal) RETURNS rlevec_reference
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION rlevec_reference_recv(internal) IS 'binary input';

CREATE FUNCTION rlevec_reference_send(rlevec_reference) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION rlevec_reference_send(rlevec_reference) IS 'binary output';

CREATE TYPE rlevec_reference (
    INPUT = rlevec_reference_in, OUTPUT = rlevec_reference_out,
    RECEIVE = rlevec_reference_recv, SEND = rlevec_reference_send, LIKE = bigint
);
COMMENT ON TYPE rlevec_reference IS 'a table or a column, stored by number and written by name';

CREATE CAST (rlevec_reference AS bigint) WITHOUT FUNCTION AS IMPLICIT;
COMMENT ON CAST (rlevec_reference AS bigint) IS 'the OID times 65536, plus the column number';

-- No role is granted access: levels tell of the data that they came from.
CREATE TABLE rlevec_rules (
    relation rlevec_reference NOT NULL,
    target rlevec_reference NOT NULL,
    source rlevec_reference NOT NULL,
    definition bytea NOT NULL
);
CREATE INDEX rlevec_rules_relation ON rlevec_rules (relation int8_ops);
SELECT pg_catalog.pg_extension_config_dump('rlevec_rules', $$WHERE relation::text <> ''$$);
COMMENT ON TABLE rlevec_rules IS 'how new rows follow a reordered or discretized column';

CREATE FUNCTION rlevec_follow() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION rlevec_follow() IS 'applies rlevec_rules to a new row';

CREATE FUNCTION rlevec_reorder(
    source regclass,
    col name,
    method text DEFAULT 'auto',
    dry_run boolean DEFAULT false,
    OUT method text,
    OUT rows bigint,
    OUT runs_before bigint,
    OUT runs_after bigint,
    OUT bytes_before bigint,
    OUT bytes_after bigint
)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION rlevec_reorder(regclass, name, text, boolean)
    IS 'reorders the dimensions of a column, in place and without loss';

CREATE FUNCTION rlevec_discretize(
    source regclass,
    col name,
    levels integer,
    target name,
    standardize boolean DEFAULT false,
    dry_run boolean DEFAULT false,
    OUT method text,
    OUT rows bigint,
    OUT runs_before bigint,
    OUT runs_after bigint,
    OUT bytes_before bigint,
    OUT bytes_after bigint,
    OUT rmse float8
)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION rlevec_discretize(regclass, name, integer, name, boolean, boolean)
    IS 'writes a column, rounded to a few levels, to the column target';

CREATE FUNCTION rlevec_analyze(
    source regclass,
    col name,
    OUT rows bigint,
    OUT nulls bigint,
    OUT dims integer,
    OUT density float8,
    OUT runs bigint,
    OUT bytes bigint,
    OUT omega float8,
    OUT p0 float8,
    OUT reorder_method text,
    OUT reordered_bytes bigint,
    OUT discretized_bytes bigint,
    OUT discretized_rmse float8,
    OUT advice text
)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION rlevec_analyze(regclass, name)
    IS 'describes a column, and what would make it smaller';

CREATE FUNCTION rlevec_heatmap_add(internal, rlevec) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION rlevec_heatmap_add(internal, rlevec) IS 'aggregate support';

CREATE FUNCTION rlevec_heatmap_final(internal) RETURNS text
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION rlevec_heatmap_final(internal) IS 'aggregate support';

CREATE AGGREGATE rlevec_heatmap(v rlevec) (
    SFUNC = rlevec_heatmap_add, STYPE = internal, SSPACE = 1048576,
    FINALFUNC = rlevec_heatmap_final
);
COMMENT ON AGGREGATE rlevec_heatmap(rlevec) IS 'an SVG picture of the rows, in stored order';
