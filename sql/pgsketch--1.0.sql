\echo Use "pgsketch init" or "CREATE EXTENSION pgsketch" to load this file. \quit

-- Whoever owns the schema can replace what is in it, and superusers run that.
DO $$
BEGIN
    IF NOT (SELECT r.rolsuper
            FROM pg_catalog.pg_namespace n
            JOIN pg_catalog.pg_roles r ON r.oid OPERATOR(pg_catalog.=) n.nspowner
            WHERE n.nspname OPERATOR(pg_catalog.=) 'pgsketch') THEN
        RAISE EXCEPTION 'schema "pgsketch" belongs to a role that is not a superuser'
            USING HINT = 'Rename or drop that schema.';
    END IF;
END $$;

SET LOCAL search_path = pg_catalog, pg_temp;

GRANT USAGE ON SCHEMA pgsketch TO PUBLIC;

-- Set-up ---------------------------------------------------------------------

-- The extension reads this table by column position.
CREATE TABLE pgsketch.config (
    key text PRIMARY KEY,
    value text NOT NULL
);
COMMENT ON TABLE pgsketch.config IS 'what init stored, and what the sidecar announced';

CREATE TABLE pgsketch.followed (
    relation regclass PRIMARY KEY
);
COMMENT ON TABLE pgsketch.followed IS 'the tables and partition roots that init was given';

CREATE TABLE pgsketch.joins (
    left_table regclass,
    left_columns name[],
    right_table regclass,
    right_columns name[],
    PRIMARY KEY (left_table, left_columns, right_table, right_columns),
    CHECK (cardinality(left_columns) = cardinality(right_columns) AND cardinality(left_columns) > 0)
);
COMMENT ON TABLE pgsketch.joins IS 'join keys declared with init --join';

CREATE TABLE pgsketch.identities (
    relation regclass PRIMARY KEY,
    identity "char" NOT NULL CHECK (identity IN ('d', 'n', 'i')), -- as pg_class.relreplident
    index_name name
);
COMMENT ON TABLE pgsketch.identities IS 'replica identities as they were before pgsketch set them to FULL';

-- An announcement describes one running sidecar, so a dump leaves it out.
SELECT pg_extension_config_dump('pgsketch.config', $$WHERE key NOT IN ('sidecar_socket', 'sidecar_uid')$$);
SELECT pg_extension_config_dump('pgsketch.followed', '');
SELECT pg_extension_config_dump('pgsketch.joins', '');
SELECT pg_extension_config_dump('pgsketch.identities', '');

-- They say no more than the catalogs do, and anyone's pg_dump must be able to read them.
GRANT SELECT ON pgsketch.config, pgsketch.followed, pgsketch.joins, pgsketch.identities TO PUBLIC;

CREATE FUNCTION pgsketch.server_identity(OUT system_identifier bigint, OUT uid bigint, OUT socket_directories text)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_server_identity';
COMMENT ON FUNCTION pgsketch.server_identity IS 'tells the sidecar whom it serves';

CREATE FUNCTION pgsketch.announce(socket text, uid bigint) RETURNS void
LANGUAGE sql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET synchronous_commit = local AS $$
    INSERT INTO pgsketch.config AS c VALUES ('sidecar_socket', socket), ('sidecar_uid', uid::text)
    ON CONFLICT (key) DO UPDATE SET value = excluded.value WHERE c.value <> excluded.value
$$;
COMMENT ON FUNCTION pgsketch.announce IS 'tells the extension where the sidecar listens, and as which OS user';

-- Publishing -----------------------------------------------------------------

CREATE VIEW pgsketch.published AS
SELECT r.prrelid::regclass AS relation
FROM pg_publication_rel r JOIN pg_publication p ON p.oid = r.prpubid
WHERE p.pubname = 'pgsketch';
GRANT SELECT ON pgsketch.published TO PUBLIC;

CREATE FUNCTION pgsketch.obstacle(relation regclass) RETURNS text
LANGUAGE sql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE
        WHEN c.oid IS NULL THEN 'it does not exist'
        WHEN c.relkind = 'p' THEN 'it is partitioned, and only its partitions hold rows'
        WHEN c.relkind <> 'r' THEN 'it is not a table'
        WHEN c.relpersistence <> 'p' THEN 'it is unlogged or temporary'
        WHEN c.oid < 16384 OR c.relnamespace = 'pgsketch'::regnamespace THEN 'it is not a user table'
        WHEN c.relreplident <> 'f' AND i.indkey IS NULL THEN 'it has no replica identity'
        -- From 18 on, UPDATE and DELETE fail if the identity has a column that is not published.
        WHEN current_setting('server_version_num')::int >= 180000 AND EXISTS (
            SELECT FROM pg_attribute a
            WHERE a.attrelid = c.oid AND NOT a.attisdropped AND a.attgenerated <> ''
              AND (c.relreplident = 'f' OR a.attnum = ANY (i.indkey))
              AND NOT (a.attgenerated = 's' AND EXISTS (
                  SELECT FROM pg_publication p
                  WHERE p.pubname = 'pgsketch' AND to_jsonb(p) ->> 'pubgencols' = 's')))
            THEN 'its replica identity has a generated column that is not published'
    END
    FROM (SELECT) one
    LEFT JOIN pg_class c ON c.oid = relation
    LEFT JOIN pg_index i ON i.indrelid = c.oid AND i.indisvalid AND i.indislive AND i.indimmediate
        AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END
$$;
COMMENT ON FUNCTION pgsketch.obstacle IS 'why a table cannot be published safely, or NULL if it can';

CREATE FUNCTION pgsketch.widen_identity(relation regclass) RETURNS void
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- Under FULL, writes fail if another publication leaves a column out.
    IF EXISTS (SELECT FROM pg_publication_rel
               WHERE prattrs IS NOT NULL AND (prrelid = relation OR prrelid IN (SELECT pg_partition_ancestors(relation))))
        OR current_setting('server_version_num')::int >= 180000
            AND EXISTS (SELECT FROM pg_attribute WHERE attrelid = relation AND NOT attisdropped AND attgenerated <> '')
            AND EXISTS (SELECT FROM pg_publication WHERE pubname <> 'pgsketch') THEN
        RETURN;
    END IF;

    INSERT INTO pgsketch.identities (relation, identity)
    SELECT c.oid, c.relreplident FROM pg_class c
    WHERE c.oid = widen_identity.relation AND c.oid >= 16384 AND c.relkind = 'r' AND c.relreplident = 'd'
    ON CONFLICT DO NOTHING;
    IF FOUND THEN
        LOCK TABLE pgsketch.identities IN EXCLUSIVE MODE; -- see before_grant
        EXECUTE format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', relation);
        IF pgsketch.obstacle(relation) IS NOT NULL THEN
            RAISE object_not_in_prerequisite_state;
        END IF;
    END IF;
EXCEPTION WHEN object_not_in_prerequisite_state THEN
    NULL; -- undone: FULL would not make the table safe
END $$;
COMMENT ON FUNCTION pgsketch.widen_identity IS 'changes a default replica identity to FULL, once, and records that';

-- Autovacuum gives up its lock only at the deadlock check, which must come before the lock timeout.
CREATE FUNCTION pgsketch.publish(relation regclass) RETURNS boolean
LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET lock_timeout = '200ms' SET deadlock_timeout = '50ms' AS $$
DECLARE
    obstacle text;
BEGIN
    IF EXISTS (SELECT FROM pgsketch.config WHERE key = 'replica_identity_full' AND value = 'true') THEN
        PERFORM pgsketch.widen_identity(relation);
    END IF;
    obstacle := pgsketch.obstacle(relation);
    IF obstacle IS NULL THEN
        IF publish.relation IN (SELECT p.relation FROM pgsketch.published p) THEN
            RETURN false;
        END IF;
        -- Rows of a writer that is open across the addition would be in neither snapshot nor stream.
        EXECUTE format('LOCK TABLE ONLY %s IN SHARE ROW EXCLUSIVE MODE', relation);
        obstacle := pgsketch.obstacle(relation);
    END IF;
    IF obstacle IS NOT NULL THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('cannot publish %s: %s', relation, obstacle),
            HINT = '"pgsketch check" prints the fix.';
    END IF;
    EXECUTE format('ALTER PUBLICATION pgsketch ADD TABLE ONLY %s', relation);
    RETURN true;
EXCEPTION WHEN duplicate_object THEN
    RETURN false;
END $$;
COMMENT ON FUNCTION pgsketch.publish IS 'adds a table to the publication if that is safe; false if it was there';

CREATE FUNCTION pgsketch.unpublish(relation regclass) RETURNS boolean
LANGUAGE c STRICT SET lock_timeout = '200ms' AS 'MODULE_PATHNAME', 'pgsketch_unpublish';
COMMENT ON FUNCTION pgsketch.unpublish IS 'takes a table out of the publication; false if it was not there';

-- Planner --------------------------------------------------------------------

CREATE FUNCTION pgsketch.describe(query text) RETURNS TABLE (problem bytea, tables regclass[])
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'pgsketch_describe';

CREATE FUNCTION pgsketch.explain(query text, "analyze" boolean DEFAULT false) RETURNS TABLE (
    relations text, stock_rows float8, rows float8, low float8, high float8, source text, reason text, true_rows float8)
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'pgsketch_explain';
COMMENT ON FUNCTION pgsketch.explain IS 'the stock estimate and ours for each sub-plan of a query';

CREATE FUNCTION pgsketch.observations() RETURNS TABLE (
    relations text, tables regclass[], stock_rows float8, rows float8, q_error float8,
    calls bigint, last_seen timestamptz, role regrole, query text)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_misestimates';

CREATE VIEW pgsketch.misestimates AS SELECT * FROM pgsketch.observations() ORDER BY q_error DESC;
COMMENT ON VIEW pgsketch.misestimates IS 'the joins on which the stock estimate differs most from ours';
GRANT SELECT ON pgsketch.misestimates TO PUBLIC;

CREATE FUNCTION pgsketch.reset_misestimates() RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_reset_misestimates';
COMMENT ON FUNCTION pgsketch.reset_misestimates IS 'forgets the misestimates that the current role can see';

-- Tracked queries ------------------------------------------------------------

-- One row for each join problem of a query. Problems hold OIDs, so they are not dumped.
CREATE TABLE pgsketch.tracked (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    query text NOT NULL,
    owner regrole NOT NULL,
    problem bytea NOT NULL,
    tables regclass[] NOT NULL
);
CREATE INDEX ON pgsketch.tracked USING hash (query);
COMMENT ON TABLE pgsketch.tracked IS 'the queries that standing sketches are kept for';

-- A query's constants are its owner's business, and the sidecar's.
ALTER TABLE pgsketch.tracked ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON pgsketch.tracked USING (pg_has_role(owner, 'USAGE'));
CREATE POLICY sidecar ON pgsketch.tracked FOR SELECT
    USING (has_function_privilege('pgsketch.publish(regclass)'::regprocedure, 'EXECUTE'));
-- The right to write would include the right to lock the sidecar out, so writing is left to a function.
GRANT SELECT ON pgsketch.tracked TO PUBLIC;

CREATE TYPE pgsketch.join_problem AS (problem bytea, tables regclass[]);

CREATE FUNCTION pgsketch.store_tracked(query text, owner regrole, problems pgsketch.join_problem[]) RETURNS integer
LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT pg_has_role(session_user, owner, 'MEMBER') THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied to track queries as %s', owner);
    END IF;
    DELETE FROM pgsketch.tracked t WHERE t.query = store_tracked.query AND t.owner = store_tracked.owner;
    INSERT INTO pgsketch.tracked (query, owner, problem, tables)
    SELECT store_tracked.query, store_tracked.owner, p.problem, p.tables FROM unnest(problems) p;
    IF (SELECT count(*) > 10000 OR sum(octet_length(t.problem) + octet_length(t.query)) > 16 * 1024 * 1024
        FROM pgsketch.tracked t WHERE t.owner = store_tracked.owner) THEN
        RAISE program_limit_exceeded USING
            MESSAGE = 'a role may track at most 10000 join problems, of 16 MiB in all',
            HINT = 'Remove some with pgsketch.untrack.';
    END IF;
    RETURN cardinality(problems);
END $$;

-- The query must be planned as the caller and under the caller's search_path, so this body is bound now.
CREATE FUNCTION pgsketch.track(query text) RETURNS integer
LANGUAGE sql STRICT
RETURN pgsketch.store_tracked(query, quote_ident(current_user)::regrole,
    ARRAY(SELECT (d.problem, d.tables)::pgsketch.join_problem FROM pgsketch.describe(query) d));
COMMENT ON FUNCTION pgsketch.track IS 'keeps standing sketches for a query; returns the number of its join problems';

CREATE FUNCTION pgsketch.untrack(query text) RETURNS boolean
LANGUAGE sql STRICT SET search_path = pg_catalog, pg_temp AS $$
    SELECT count(pgsketch.store_tracked(untrack.query, t.owner, '{}')) > 0
    FROM pgsketch.tracked t WHERE t.query = untrack.query AND pg_has_role(t.owner, 'USAGE')
$$;
COMMENT ON FUNCTION pgsketch.untrack IS 'stops tracking a query, given by its exact text; false if it was not tracked';

-- DDL guard ------------------------------------------------------------------

-- UPDATE and DELETE fail on a published table without a replica identity, so such a table leaves
-- the publication in the transaction that took its identity away.
CREATE FUNCTION pgsketch.guard() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET pgsketch.mode = off AS $$
DECLARE
    touched oid[];
    candidates oid[];
    unsafe regclass;
BEGIN
    IF tg_event = 'ddl_command_end' THEN
        WITH RECURSIVE family (member) AS (
            SELECT objid FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass
            UNION
            SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = member)
        SELECT array_agg(member) INTO touched FROM family;
    ELSIF EXISTS (SELECT FROM pg_event_trigger_dropped_objects() WHERE object_type = 'index' AND NOT is_temporary) THEN
        -- A dropped index no longer names its table, but we hold that table's lock.
        SELECT array_agg(relation) INTO touched FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation';
    END IF;

    IF touched IS NULL OR NOT EXISTS (SELECT FROM pg_publication WHERE pubname = 'pgsketch') THEN
        RETURN;
    ELSIF current_setting('transaction_isolation') = 'read committed' THEN
        candidates := ARRAY(SELECT relation FROM pgsketch.published WHERE relation::oid = ANY (touched));
    ELSE
        -- Slower, but it sees a table that was published after this transaction's snapshot.
        candidates := ARRAY(SELECT relid FROM pg_get_publication_tables('pgsketch') WHERE relid = ANY (touched));
    END IF;

    FOR unsafe IN SELECT c FROM unnest(candidates) c WHERE pgsketch.obstacle(c) IS NOT NULL LOOP
        BEGIN
            PERFORM pgsketch.unpublish(unsafe);
        EXCEPTION WHEN OTHERS THEN
            -- The library may be gone. This way works too, but makes concurrent migrations queue.
            EXECUTE format('ALTER PUBLICATION pgsketch DROP TABLE ONLY %s', unsafe);
        END;
    END LOOP;
EXCEPTION WHEN OTHERS THEN
    RAISE LOG 'pgsketch could not check the published tables: %', SQLERRM;
END $$;

CREATE FUNCTION pgsketch.forget_dropped() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET pgsketch.mode = off
SET lock_timeout = '200ms' AS $$
DECLARE
    dropped regclass[] := ARRAY(
        SELECT objid FROM pg_event_trigger_dropped_objects() WHERE object_type = 'table' AND NOT is_temporary);
BEGIN
    IF dropped <> '{}' THEN
        DELETE FROM pgsketch.followed WHERE relation = ANY (dropped);
        DELETE FROM pgsketch.identities WHERE relation = ANY (dropped);
        DELETE FROM pgsketch.joins WHERE left_table = ANY (dropped) OR right_table = ANY (dropped);
        DELETE FROM pgsketch.tracked WHERE tables && dropped;
    END IF;
EXCEPTION WHEN OTHERS THEN
    RAISE LOG 'pgsketch could not forget a dropped table: %', SQLERRM;
END $$;

-- GRANT does not lock its tables, so it fails with "tuple concurrently updated" if it meets our change
-- of a replica identity. Each such change takes the lock that conflicts with this one.
CREATE FUNCTION pgsketch.before_grant() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    LOCK TABLE pgsketch.identities IN ROW SHARE MODE;
EXCEPTION WHEN OTHERS THEN
    RAISE LOG 'pgsketch could not order a grant with its own changes: %', SQLERRM;
END $$;

CREATE EVENT TRIGGER pgsketch_before_grant ON ddl_command_start WHEN tag IN ('GRANT', 'REVOKE')
    EXECUTE FUNCTION pgsketch.before_grant();
CREATE EVENT TRIGGER pgsketch_guard_alter ON ddl_command_end WHEN tag IN ('ALTER TABLE')
    EXECUTE FUNCTION pgsketch.guard();
CREATE EVENT TRIGGER pgsketch_guard_drop ON sql_drop EXECUTE FUNCTION pgsketch.guard();
CREATE EVENT TRIGGER pgsketch_forget_dropped ON sql_drop EXECUTE FUNCTION pgsketch.forget_dropped();
ALTER EVENT TRIGGER pgsketch_before_grant ENABLE ALWAYS;
ALTER EVENT TRIGGER pgsketch_guard_alter ENABLE ALWAYS;
ALTER EVENT TRIGGER pgsketch_guard_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER pgsketch_forget_dropped ENABLE ALWAYS;

-- Questions to the sidecar ---------------------------------------------------

CREATE FUNCTION pgsketch.sidecar_state(
    OUT running boolean, OUT address text, OUT version text, OUT streaming boolean, OUT detail text,
    OUT lag interval, OUT applied_lsn pg_lsn, OUT memory_used bigint, OUT memory_limit bigint)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_sidecar_state';

CREATE FUNCTION pgsketch.sidecar(
    OUT running boolean, OUT address text, OUT version text, OUT streaming boolean, OUT detail text,
    OUT lag interval, OUT applied_lsn pg_lsn, OUT memory_used bigint, OUT memory_limit bigint,
    OUT slot name, OUT wal_status text, OUT retained_wal bigint, OUT safe_wal_size bigint)
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET pgsketch.mode = off AS $$
    SELECT s.*, r.slot_name, r.wal_status,
           (CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_lsn() END
               - r.restart_lsn)::bigint,
           r.safe_wal_size
    FROM pgsketch.sidecar_state() s
    LEFT JOIN pg_replication_slots r
        ON r.slot_name = 'pgsketch_' || (SELECT oid FROM pg_database WHERE datname = current_database())
$$;
COMMENT ON FUNCTION pgsketch.sidecar IS 'the state of the sidecar and its slot; detail says why it is not running or streaming';

CREATE FUNCTION pgsketch.table_states() RETURNS TABLE (
    relation regclass, state text, detail text, kept text, rows bigint, kept_rows bigint,
    sketches integer, memory bigint, drift double precision)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_table_states';

CREATE VIEW pgsketch.status AS SELECT * FROM pgsketch.table_states();
COMMENT ON VIEW pgsketch.status IS 'the state of each followed table that the current role may read in full';
GRANT SELECT ON pgsketch.status TO PUBLIC;

CREATE FUNCTION pgsketch.sync(timeout interval DEFAULT '1 minute') RETURNS boolean
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'pgsketch_sync';
COMMENT ON FUNCTION pgsketch.sync IS 'waits until the sidecar is up, has applied all earlier commits and has no build pending';

CREATE FUNCTION pgsketch.verify() RETURNS TABLE (relation regclass, equal boolean, detail text)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_verify';
COMMENT ON FUNCTION pgsketch.verify IS 'compares the maintained state of each table with a fresh scan';

CREATE FUNCTION pgsketch.top_values(relation regclass, column_name text, k integer DEFAULT 10, kind text DEFAULT 'frequent')
RETURNS TABLE (value text, count bigint)
LANGUAGE c STRICT ROWS 10 AS 'MODULE_PATHNAME', 'pgsketch_top_values';
COMMENT ON FUNCTION pgsketch.top_values IS 'the top values of a column; kind is frequent, changed, staying or partners';

CREATE FUNCTION pgsketch.n_distinct(relation regclass, column_name text) RETURNS bigint
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'pgsketch_n_distinct';
COMMENT ON FUNCTION pgsketch.n_distinct IS 'about how many distinct values a column has';

CREATE FUNCTION pgsketch.quantile(relation regclass, column_name text, q double precision) RETURNS text
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'pgsketch_quantile';
COMMENT ON FUNCTION pgsketch.quantile IS 'the value below which about the fraction q of a column lies';

-- The sidecar's role ---------------------------------------------------------

CREATE FUNCTION pgsketch.grant_sidecar(role regrole) RETURNS void
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE format('GRANT EXECUTE ON FUNCTION pgsketch.server_identity, pgsketch.announce,
                        pgsketch.publish, pgsketch.unpublish, pgsketch.verify TO %s', role);
    EXECUTE format('GRANT INSERT, UPDATE, DELETE
                        ON pgsketch.config, pgsketch.followed, pgsketch.joins, pgsketch.identities TO %s', role);
END $$;
COMMENT ON FUNCTION pgsketch.grant_sidecar IS 'lets a role that is not a superuser run init and the sidecar';

REVOKE ALL ON FUNCTION
    pgsketch.server_identity, pgsketch.announce, pgsketch.publish, pgsketch.unpublish, pgsketch.verify,
    pgsketch.widen_identity, pgsketch.grant_sidecar, pgsketch.guard, pgsketch.forget_dropped, pgsketch.before_grant
FROM PUBLIC;
