\echo Use "pgsketch init" or "ALTER EXTENSION pgsketch UPDATE" to load this file. \quit

SET LOCAL search_path = pg_catalog, pg_temp;

-- A dump would repeat the comment, which only the extension's owner may do.
COMMENT ON EXTENSION pgsketch IS NULL;

-- Writing to our tables in the application's transactions made serializable ones conflict. pgsketch.tidy takes over.
DROP EVENT TRIGGER pgsketch_forget_dropped;
DROP FUNCTION pgsketch.forget_dropped;

-- Tables that no publication has ----------------------------------------------

CREATE FUNCTION pgsketch.create_table(name) RETURNS void
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'pgsketch_create_table';
COMMENT ON FUNCTION pgsketch.create_table IS 'makes a table, with no columns yet, that FOR ALL TABLES leaves out; it cannot have row security';

-- Those of version 1.0 are ordinary ones, so their rows move.
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY '{config,followed,joins,identities,tracked}'::text[] LOOP
        EXECUTE format('LOCK TABLE pgsketch.%1$I; CREATE UNLOGGED TABLE pgsketch.%2$I AS TABLE pgsketch.%1$I;
                        ALTER EXTENSION pgsketch DROP TABLE pgsketch.%1$I', name, 'old_' || name);
        IF name = 'tracked' THEN
            ALTER EXTENSION pgsketch DROP SEQUENCE pgsketch.tracked_id_seq;
        END IF;
        EXECUTE format('DROP TABLE pgsketch.%I', name);
    END LOOP;
END $$;
SELECT pgsketch.create_table(name) FROM unnest('{config,followed,joins,identities,tracked_problems}'::name[]) name;

-- The extension reads this table by column position.
ALTER TABLE pgsketch.config ADD key text PRIMARY KEY, ADD value text NOT NULL;
COMMENT ON TABLE pgsketch.config IS 'what init stored, and what the sidecar announced';

ALTER TABLE pgsketch.followed ADD relation regclass PRIMARY KEY, ADD name text;
COMMENT ON TABLE pgsketch.followed IS 'the tables and partition roots that init was given';

ALTER TABLE pgsketch.joins
    ADD left_table regclass, ADD left_columns name[], ADD right_table regclass, ADD right_columns name[],
    ADD left_name text, ADD right_name text,
    ADD PRIMARY KEY (left_table, left_columns, right_table, right_columns),
    ADD CHECK (cardinality(left_columns) = cardinality(right_columns) AND cardinality(left_columns) > 0);
COMMENT ON TABLE pgsketch.joins IS 'join keys declared with init --join';

ALTER TABLE pgsketch.identities
    ADD relation regclass PRIMARY KEY,
    ADD identity "char" NOT NULL CHECK (identity IN ('d', 'n', 'i')), -- as pg_class.relreplident
    ADD index_name name;
COMMENT ON TABLE pgsketch.identities IS 'replica identities as they were before pgsketch set them to FULL';

-- One row for each join problem of a query. Problems hold OIDs, so they are not dumped.
ALTER TABLE pgsketch.tracked_problems
    ADD id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    ADD query text NOT NULL, ADD owner regrole NOT NULL, ADD problem bytea NOT NULL, ADD tables regclass[] NOT NULL;
CREATE INDEX ON pgsketch.tracked_problems USING hash (query);

-- A query's constants are its owner's business, and the sidecar's. The rest says no more than the catalogs do.
CREATE VIEW pgsketch.tracked WITH (security_barrier) AS
SELECT * FROM pgsketch.tracked_problems
WHERE pg_has_role(owner, 'USAGE') OR has_function_privilege('pgsketch.publish(regclass)'::regprocedure, 'EXECUTE');
COMMENT ON VIEW pgsketch.tracked IS 'the queries that standing sketches are kept for';
GRANT SELECT ON pgsketch.config, pgsketch.followed, pgsketch.joins, pgsketch.identities, pgsketch.tracked TO PUBLIC;

INSERT INTO pgsketch.config TABLE pgsketch.old_config;
INSERT INTO pgsketch.followed TABLE pgsketch.old_followed;
INSERT INTO pgsketch.joins TABLE pgsketch.old_joins;
INSERT INTO pgsketch.identities TABLE pgsketch.old_identities;
INSERT INTO pgsketch.tracked_problems OVERRIDING SYSTEM VALUE TABLE pgsketch.old_tracked;
SELECT setval('pgsketch.tracked_problems_id_seq', max(id)) FROM pgsketch.tracked_problems;
DROP TABLE pgsketch.old_config, pgsketch.old_followed, pgsketch.old_joins, pgsketch.old_identities, pgsketch.old_tracked;

-- Excluded tables and columns ------------------------------------------------

-- A row without a relation is a name that init was given; an empty part of it means all. The others are what has
-- had that name, or has been a partition below it, and stay excluded whatever they come to be called.
SELECT pgsketch.create_table('excluded');
ALTER TABLE pgsketch.excluded
    ADD schema_name name NOT NULL, ADD table_name name NOT NULL, ADD column_name name NOT NULL,
    ADD relation regclass, ADD attname name,
    ADD attrelid oid, ADD attnum int2; -- which a restore outdates
COMMENT ON TABLE pgsketch.excluded IS 'the names given to init --exclude, and what has had them';

CREATE VIEW pgsketch.exclusions AS
WITH RECURSIVE found (schema_name, table_name, column_name, relid, attname) AS (
    SELECT schema_name, table_name, column_name, c.oid, column_name
    FROM pgsketch.excluded JOIN pg_namespace n ON n.nspname = schema_name
    JOIN pg_class c ON c.relnamespace = n.oid AND table_name IN ('', c.relname) AND c.relkind IN ('r', 'p')
    WHERE relation IS NULL
    UNION
    SELECT schema_name, table_name, column_name, c.oid, coalesce(a.attname, e.attname)
    FROM pgsketch.excluded e JOIN pg_class c ON c.oid = e.relation
    LEFT JOIN pg_attribute a ON (a.attrelid, a.attnum) = (c.oid, e.attnum) AND e.attrelid = c.oid
    UNION
    SELECT schema_name, table_name, column_name, inhrelid, attname FROM found JOIN pg_inherits ON inhparent = relid)
SELECT schema_name, table_name, column_name, relid::regclass AS relation, f.attname, relid AS attrelid, coalesce(a.attnum, 0)::int2 AS attnum
FROM found f LEFT JOIN pg_attribute a ON (a.attrelid, a.attname) = (relid, f.attname) AND NOT a.attisdropped
WHERE f.attname = '' OR a.attnum IS NOT NULL;
COMMENT ON VIEW pgsketch.exclusions IS 'the columns that are never read; attnum 0 is a whole table';
GRANT SELECT ON pgsketch.excluded, pgsketch.exclusions TO PUBLIC;

CREATE FUNCTION pgsketch.excluded_columns(regclass) RETURNS int2[]
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pgsketch.excluded) THEN
        RETURN '{}';
    END IF;
    RETURN ARRAY(SELECT attnum FROM pgsketch.exclusions WHERE relation = $1);
END $$;

-- UPDATE and DELETE fail under a column list that does not cover the replica identity, and under any with FULL.
CREATE FUNCTION pgsketch.column_list(relation regclass, excluded int2[]) RETURNS text
LANGUAGE sql STABLE STRICT
RETURN (
    SELECT string_agg(attnum::text, ' ' ORDER BY attnum) FROM pg_attribute a
    WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped AND attnum <> ALL (excluded) AND excluded <> '{}'
      AND (attgenerated = '' OR attgenerated = 's' AND current_setting('server_version_num')::int >= 180000)
      AND EXISTS (SELECT FROM pg_class c JOIN pg_index i ON i.indrelid = c.oid
                  WHERE c.oid = relation AND CASE relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END
                    AND NOT (indkey::int2[])[0:indnkeyatts - 1] && excluded));
COMMENT ON FUNCTION pgsketch.column_list IS 'the attribute numbers that a table is to be published with, or NULL for all';

-- A list that ALTER PUBLICATION makes, as in a restore, depends on its columns. DROP COLUMN and ALTER TYPE would fail.
CREATE FUNCTION pgsketch.is_mislisted(relation regclass, excluded int2[]) RETURNS boolean
LANGUAGE sql STABLE STRICT
RETURN EXISTS (
    SELECT FROM pg_publication_rel r JOIN pg_publication p ON p.oid = r.prpubid
    WHERE p.pubname = 'pgsketch' AND r.prrelid = relation
      AND (r.prattrs::text IS DISTINCT FROM pgsketch.column_list(relation, excluded)
           OR EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_publication_rel'::regclass AND objid = r.oid AND refobjsubid > 0)));

-- So the list is written directly. The caller has locked the table and changed it, which resets every cache.
CREATE FUNCTION pgsketch.set_column_list(relation regclass, list text) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    UPDATE pg_publication_rel SET prattrs = list::int2vector
    WHERE prrelid = relation AND prpubid = (SELECT oid FROM pg_publication WHERE pubname = 'pgsketch') AND prattrs::text IS DISTINCT FROM list
$$;

-- For the guard, after ALTER TABLE. It returns false if the table must leave the publication instead.
CREATE FUNCTION pgsketch.update_column_list(relation regclass) RETURNS boolean
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_publication_rel WHERE prrelid = relation AND prattrs IS NOT NULL) THEN
        -- An old snapshot may hide the list.
        RETURN current_setting('transaction_isolation') = 'read committed' OR pgsketch.excluded_columns(relation) = '{}';
    END IF;
    BEGIN
        PERFORM pgsketch.set_column_list(relation, pgsketch.column_list(relation, pgsketch.excluded_columns(relation)));
        RETURN true;
    EXCEPTION WHEN OTHERS THEN
        RETURN false;
    END;
END $$;

CREATE FUNCTION pgsketch.pin_exclusions() RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    WITH present AS MATERIALIZED (TABLE pgsketch.exclusions),
    outdated AS (DELETE FROM pgsketch.excluded e WHERE relation IS NOT NULL AND
        (schema_name, table_name, column_name, relation, attname, attrelid, attnum) NOT IN (TABLE present))
    INSERT INTO pgsketch.excluded TABLE present EXCEPT TABLE pgsketch.excluded
$$;
REVOKE ALL ON FUNCTION pgsketch.set_column_list, pgsketch.update_column_list, pgsketch.pin_exclusions FROM PUBLIC;

-- Renamed and replaced tables ------------------------------------------------

-- The set-up has each table's OID and the name that init knew it by. The name counts first, so that a
-- table that is swapped in takes over. While no table has the name, the OID follows a plain rename.
CREATE FUNCTION pgsketch.current_table(name text, relation regclass) RETURNS regclass
LANGUAGE sql STABLE
RETURN (SELECT oid FROM pg_class WHERE oid IN (to_regclass(name), relation) AND relkind IN ('r', 'p') ORDER BY oid = relation LIMIT 1);

CREATE FUNCTION pgsketch.qualified_name(relation regclass) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT format('%s.%I', relnamespace::regnamespace, relname) FROM pg_class WHERE oid = relation);

-- It also fills in the names of new rows. It writes nothing unless something has changed.
CREATE FUNCTION pgsketch.tidy() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET pgsketch.mode = off AS $$
DECLARE
    roots pgsketch.followed[];
    keys pgsketch.joins[];
BEGIN
    WITH moved AS (
        DELETE FROM pgsketch.followed WHERE name IS NULL OR relation <> pgsketch.current_table(name, relation) RETURNING *)
    SELECT array_agg((pgsketch.current_table(name, relation), coalesce(name, pgsketch.qualified_name(relation)))::pgsketch.followed)
    INTO roots FROM moved;
    INSERT INTO pgsketch.followed SELECT * FROM unnest(roots) WHERE relation IS NOT NULL ON CONFLICT DO NOTHING;

    WITH moved AS (
        DELETE FROM pgsketch.joins
        WHERE left_name IS NULL OR left_table <> pgsketch.current_table(left_name, left_table)
           OR right_name IS NULL OR right_table <> pgsketch.current_table(right_name, right_table) RETURNING *)
    SELECT array_agg((coalesce(pgsketch.current_table(left_name, left_table), left_table), left_columns,
                      coalesce(pgsketch.current_table(right_name, right_table), right_table), right_columns,
                      coalesce(left_name, pgsketch.qualified_name(left_table)),
                      coalesce(right_name, pgsketch.qualified_name(right_table)))::pgsketch.joins)
    INTO keys FROM moved;
    INSERT INTO pgsketch.joins SELECT * FROM unnest(keys) WHERE left_name || right_name IS NOT NULL ON CONFLICT DO NOTHING;

    PERFORM pgsketch.pin_exclusions();
    DELETE FROM pgsketch.identities WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation);
    DELETE FROM pgsketch.tracked_problems WHERE EXISTS (SELECT FROM unnest(tables) t WHERE t NOT IN (SELECT oid FROM pg_class));
END $$;
COMMENT ON FUNCTION pgsketch.tidy IS 'points the set-up at the tables that have its names now, and forgets dropped tables';
REVOKE ALL ON FUNCTION pgsketch.tidy FROM PUBLIC;
SELECT pgsketch.tidy();

CREATE VIEW pgsketch.unresolved AS
WITH named (flag, name, relation, columns) AS (
    SELECT '--tables', name, pgsketch.current_table(name, relation), '{}'::name[] FROM pgsketch.followed
    UNION SELECT '--join', left_name, pgsketch.current_table(left_name, left_table), left_columns FROM pgsketch.joins
    UNION SELECT '--join', right_name, pgsketch.current_table(right_name, right_table), right_columns FROM pgsketch.joins)
SELECT flag, name, 'no longer exists' AS detail FROM named WHERE relation IS NULL AND name IS NOT NULL
UNION SELECT flag, name, 'is now ' || pgsketch.qualified_name(relation) FROM named WHERE name <> pgsketch.qualified_name(relation)
UNION SELECT flag, format('%s.%I', name, c), 'no longer exists' FROM named, unnest(columns) c
      WHERE relation IS NOT NULL AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = relation AND attname = c);
COMMENT ON VIEW pgsketch.unresolved IS 'the names in the set-up that no table or column has now';
GRANT SELECT ON pgsketch.unresolved TO PUBLIC;

CREATE FUNCTION pgsketch.accept_names() RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT pgsketch.tidy();
    DELETE FROM pgsketch.joins
    WHERE NOT left_columns <@ ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = left_table)
       OR NOT right_columns <@ ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = right_table);
    UPDATE pgsketch.joins SET left_name = NULL, right_name = NULL;
    UPDATE pgsketch.followed SET name = NULL;
    SELECT pgsketch.tidy();
$$;
COMMENT ON FUNCTION pgsketch.accept_names IS 'takes over the new names of renamed tables, and forgets what no longer exists';

-- Publishing -----------------------------------------------------------------

-- The guard asks this after each ALTER TABLE, so it is in a language that keeps its plan.
CREATE OR REPLACE FUNCTION pgsketch.obstacle(relation regclass) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    t record;
    key int2vector;
BEGIN
    SELECT relkind, relpersistence, relnamespace, relreplident INTO t FROM pg_class WHERE oid = relation;
    IF NOT FOUND THEN
        RETURN 'it does not exist';
    ELSIF t.relkind = 'p' THEN
        RETURN 'it is partitioned, and only its partitions hold rows';
    ELSIF t.relkind <> 'r' THEN
        RETURN 'it is not a table';
    ELSIF t.relpersistence <> 'p' THEN
        RETURN 'it is unlogged or temporary';
    ELSIF relation::oid < 16384 OR t.relnamespace = 'pgsketch'::regnamespace THEN
        RETURN 'it is not a user table';
    END IF;
    IF t.relreplident <> 'f' THEN
        SELECT indkey INTO key FROM pg_index
        WHERE indrelid = relation AND indisvalid AND indislive AND indimmediate
          AND CASE t.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END;
        IF NOT FOUND THEN
            RETURN 'it has no replica identity';
        END IF;
    END IF;
    -- From 18 on, UPDATE and DELETE fail if the identity has a column that is not published.
    IF current_setting('server_version_num')::int < 180000 THEN
        RETURN NULL;
    END IF;
    RETURN (
        SELECT 'its replica identity has a generated column that is not published' FROM pg_attribute a
        WHERE a.attrelid = relation AND NOT a.attisdropped AND a.attgenerated <> '' AND (key IS NULL OR a.attnum = ANY (key))
          AND NOT (a.attgenerated = 's' AND EXISTS (
              SELECT FROM pg_publication p WHERE p.pubname = 'pgsketch' AND to_jsonb(p) ->> 'pubgencols' = 's'))
        LIMIT 1);
END $$;

-- Writers queue behind our request for a lock, so it lasts for the caller's lock_timeout or else 40 ms.
-- Autovacuum gives up its lock only at the deadlock check, which must come before that.
CREATE OR REPLACE FUNCTION pgsketch.publish(relation regclass) RETURNS boolean
LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET deadlock_timeout = '10ms' AS $$
DECLARE
    obstacle text;
    timeout text := current_setting('lock_timeout');
    added boolean := false;
    excluded int2[] := pgsketch.excluded_columns(relation);
BEGIN
    IF 0 = ANY (excluded) THEN
        RETURN false;
    END IF;
    PERFORM set_config('lock_timeout', '40ms', true) WHERE timeout = '0';
    IF pgsketch.is_mislisted(relation, excluded) THEN
        EXECUTE format('LOCK TABLE ONLY %s IN SHARE ROW EXCLUSIVE MODE', relation);
        PERFORM pgsketch.unpublish(relation);
    END IF;
    -- Under FULL the server would send the excluded columns.
    IF EXISTS (SELECT FROM pgsketch.config WHERE key = 'replica_identity_full' AND value = 'true')
       AND pgsketch.column_list(relation, excluded) IS NULL THEN
        PERFORM pgsketch.widen_identity(relation);
    END IF;
    obstacle := pgsketch.obstacle(relation);
    IF obstacle IS NULL AND NOT EXISTS (SELECT FROM pgsketch.published p WHERE p.relation = publish.relation) THEN
        -- Rows of a writer that is open across the addition would be in neither snapshot nor stream.
        EXECUTE format('LOCK TABLE ONLY %s IN SHARE ROW EXCLUSIVE MODE', relation);
        obstacle := pgsketch.obstacle(relation);
        added := true;
    END IF;
    IF obstacle IS NOT NULL THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('cannot publish %s: %s', relation, obstacle),
            HINT = '"pgsketch check" prints the fix.';
    ELSIF added THEN
        EXECUTE format('ALTER PUBLICATION pgsketch ADD TABLE ONLY %s', relation);
        IF excluded <> '{}' THEN
            PERFORM pgsketch.set_column_list(relation, pgsketch.column_list(relation, excluded));
        END IF;
    END IF;
    PERFORM set_config('lock_timeout', timeout, true);
    RETURN added;
EXCEPTION WHEN duplicate_object THEN
    RETURN false;
END $$;

ALTER FUNCTION pgsketch.unpublish SET lock_timeout = '40ms';

-- DDL guard ------------------------------------------------------------------

-- UPDATE and DELETE fail on a published table without a replica identity, so such a table leaves
-- the publication in the transaction that took its identity away. The work must not grow with the
-- number of tables in the database.
CREATE OR REPLACE FUNCTION pgsketch.guard() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET pgsketch.mode = off
SET jit = off SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    unsafe oid[];
    relation regclass;
BEGIN
    IF tg_event = 'ddl_command_end' THEN
        WITH RECURSIVE family (member) AS (
            SELECT objid FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass
            UNION ALL
            SELECT unnest(ARRAY(SELECT inhrelid FROM pg_inherits WHERE inhparent = member)) FROM family
            WHERE (SELECT relhassubclass FROM pg_class WHERE oid = member))
        SELECT array_agg(member) INTO unsafe FROM family
        WHERE CASE WHEN pgsketch.obstacle(member) IS NOT NULL THEN true
                   WHEN EXISTS (SELECT FROM pgsketch.excluded) THEN NOT pgsketch.update_column_list(member) END;
    -- DROP TABLE takes another table's index only along with a column.
    ELSIF EXISTS (SELECT FROM pg_event_trigger_dropped_objects()
                  WHERE object_type = CASE tg_tag WHEN 'DROP TABLE' THEN 'table column' ELSE 'index' END AND NOT is_temporary) THEN
        -- A dropped index no longer names its table, but we hold that table's lock.
        SELECT array_agg(l.relation) INTO unsafe FROM pg_locks l
        WHERE CASE WHEN l.pid = pg_backend_pid() AND l.locktype = 'relation' AND l.mode LIKE '%ExclusiveLock' AND l.mode <> 'RowExclusiveLock'
                   THEN pgsketch.obstacle(l.relation) IS NOT NULL END;
    END IF;

    IF unsafe IS NULL OR NOT EXISTS (SELECT FROM pg_publication WHERE pubname = 'pgsketch') THEN
        RETURN;
    ELSIF current_setting('transaction_isolation') = 'read committed' THEN
        unsafe := ARRAY(SELECT prrelid FROM pg_publication_rel
                        WHERE prrelid = ANY (unsafe) AND (SELECT pubname FROM pg_publication WHERE oid = prpubid) = 'pgsketch');
    ELSE
        -- Slower, but it sees a table that was published after this transaction's snapshot.
        unsafe := ARRAY(SELECT relid FROM pg_get_publication_tables('pgsketch') WHERE relid = ANY (unsafe));
    END IF;

    FOREACH relation IN ARRAY unsafe LOOP
        BEGIN
            PERFORM pgsketch.unpublish(relation);
        EXCEPTION WHEN OTHERS THEN
            -- The library may be gone. This way works too, but makes concurrent migrations queue.
            EXECUTE format('ALTER PUBLICATION pgsketch DROP TABLE ONLY %s', relation);
        END;
    END LOOP;
EXCEPTION WHEN OTHERS THEN
    RAISE LOG 'pgsketch could not check the published tables: %', SQLERRM;
END $$;

-- Dumps ----------------------------------------------------------------------

CREATE FUNCTION pgsketch.setup_tables() RETURNS SETOF name
LANGUAGE sql IMMUTABLE AS $$ VALUES ('config'), ('followed'), ('joins'), ('identities'), ('excluded') $$;
COMMENT ON FUNCTION pgsketch.setup_tables IS 'the tables that init writes and a dump carries; anyone may read them';

-- A dump has the set-up as the one row of this table, which itself stays empty. Restoring that row
-- cannot fail, whoever does it and whatever set-up the database has already.
SELECT pgsketch.create_table('dumped');
ALTER TABLE pgsketch.dumped ADD setup jsonb;
COMMENT ON TABLE pgsketch.dumped IS 'carries the set-up through pg_dump';
GRANT SELECT, INSERT ON pgsketch.dumped TO PUBLIC;
SELECT pg_extension_config_dump('pgsketch.dumped', 'WHERE false UNION ALL SELECT pgsketch.dump_setup()');

-- An announcement describes one running sidecar, so it is left out.
CREATE FUNCTION pgsketch.dump_setup() RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    name name;
    rows jsonb;
    setup jsonb := '{}';
BEGIN
    FOR name IN SELECT pgsketch.setup_tables() LOOP
        EXECUTE format('SELECT jsonb_agg(t) FROM pgsketch.%I t %s', name,
            CASE name WHEN 'config' THEN $w$WHERE key NOT IN ('sidecar_socket', 'sidecar_uid')$w$ END) INTO rows;
        setup := setup || jsonb_build_object(name, coalesce(rows, '[]'));
    END LOOP;
    RETURN setup;
END $$;

CREATE FUNCTION pgsketch.restore_setup() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    name name;
    item jsonb;
BEGIN
    IF NOT has_table_privilege('pgsketch.config', 'INSERT') OR EXISTS (SELECT FROM pgsketch.config WHERE key = 'all_tables') THEN
        RETURN NULL;
    END IF;
    FOR name, item IN SELECT t, jsonb_array_elements(new.setup -> t) FROM pgsketch.setup_tables() t LOOP
        -- A table that was dropped before the dump shows as its OID, which means nothing here.
        CONTINUE WHEN EXISTS (
            SELECT FROM pg_attribute
            WHERE attrelid = format('pgsketch.%I', name)::regclass AND atttypid = 'regclass'::regtype
              AND (item ->> attname ~ '^\d+$' OR item ->> attname IS NOT NULL AND to_regclass(item ->> attname) IS NULL));
        EXECUTE format('INSERT INTO pgsketch.%1$I SELECT * FROM jsonb_populate_record(NULL::pgsketch.%1$I, $1)
                        ON CONFLICT DO NOTHING', name) USING item;
    END LOOP;
    RETURN NULL;
END $$;
CREATE TRIGGER restore BEFORE INSERT ON pgsketch.dumped FOR EACH ROW EXECUTE FUNCTION pgsketch.restore_setup();
ALTER TABLE pgsketch.dumped ENABLE ALWAYS TRIGGER restore;

-- Tracked queries ------------------------------------------------------------

-- A problem names tables and filters, so only pgsketch.track may supply one.
CREATE OR REPLACE FUNCTION pgsketch.store_tracked(query text, owner regrole, problems pgsketch.join_problem[]) RETURNS integer
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM pgsketch.tracked_problems t WHERE t.query = store_tracked.query AND t.owner = store_tracked.owner;
    INSERT INTO pgsketch.tracked_problems (query, owner, problem, tables)
    SELECT store_tracked.query, store_tracked.owner, p.problem, p.tables FROM unnest(problems) p;
    IF (SELECT count(*) > 10000 OR sum(octet_length(t.problem) + octet_length(t.query)) > 16 * 1024 * 1024
        FROM pgsketch.tracked_problems t WHERE t.owner = store_tracked.owner) THEN
        RAISE program_limit_exceeded USING
            MESSAGE = 'a role may track at most 10000 join problems, of 16 MiB in all',
            HINT = 'Remove some with pgsketch.untrack.';
    END IF;
    RETURN cardinality(problems);
END $$;

CREATE OR REPLACE FUNCTION pgsketch.track(query text) RETURNS integer
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'pgsketch_track';

CREATE FUNCTION pgsketch.forget_tracked(query text, caller regrole) RETURNS boolean
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM pgsketch.tracked_problems t WHERE t.query = forget_tracked.query AND pg_has_role(caller::oid, t.owner::oid, 'USAGE');
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION pgsketch.untrack(query text) RETURNS boolean
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'pgsketch_untrack';

REVOKE ALL ON FUNCTION pgsketch.store_tracked, pgsketch.forget_tracked, pgsketch.create_table FROM PUBLIC;

-- The key of the state directory ---------------------------------------------

-- It is in no dump, and goes with the extension. Two random UUIDs have 244 random bits.
SELECT pgsketch.create_table('secret');
ALTER TABLE pgsketch.secret ADD key bytea NOT NULL;
INSERT INTO pgsketch.secret VALUES (uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()));

CREATE VIEW pgsketch.state_key WITH (security_barrier) AS
SELECT key FROM pgsketch.secret WHERE has_function_privilege('pgsketch.publish(regclass)'::regprocedure, 'EXECUTE');
COMMENT ON VIEW pgsketch.state_key IS 'what encrypts the state directory; empty for a role that may not run the sidecar';
GRANT SELECT ON pgsketch.state_key TO PUBLIC;

-- Statements -----------------------------------------------------------------

CREATE FUNCTION pgsketch.ledger() RETURNS TABLE (
    queryid bigint, query text, calls bigint, verdict text,
    stock_calls bigint, stock_ms float8, pgsketch_calls bigint, pgsketch_ms float8, saved_ms float8,
    requests bigint, overhead_ms float8, plan_changes bigint, reason text, role regrole, last_seen timestamptz)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_ledger';

CREATE VIEW pgsketch.statements AS SELECT * FROM pgsketch.ledger() ORDER BY saved_ms DESC;
COMMENT ON VIEW pgsketch.statements IS 'how each statement fares with pgsketch and without';
GRANT SELECT ON pgsketch.statements TO PUBLIC;

CREATE FUNCTION pgsketch.plan_nodes() RETURNS TABLE (
    queryid bigint, role regrole, plan text, line integer, depth integer, node text, planned_rows float8, actual_rows float8, loops float8)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_plan_nodes';

CREATE VIEW pgsketch.plans AS SELECT * FROM pgsketch.plan_nodes();
COMMENT ON VIEW pgsketch.plans IS 'the stock plan and pgsketch''s, for statements on which they differ';
GRANT SELECT ON pgsketch.plans TO PUBLIC;

CREATE FUNCTION pgsketch.statement_totals() RETURNS TABLE (verdict text, statements bigint, saved_ms float8, overhead_ms float8)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT verdict, count(*), sum(saved_ms), sum(overhead_ms) FROM pgsketch.ledger() GROUP BY 1
$$;
COMMENT ON FUNCTION pgsketch.statement_totals IS 'the statements of all roles by verdict, for the sidecar''s metrics';
REVOKE ALL ON FUNCTION pgsketch.statement_totals FROM PUBLIC;

CREATE FUNCTION pgsketch.reset_statements() RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_reset_statements';
COMMENT ON FUNCTION pgsketch.reset_statements IS 'forgets the times and verdicts of the current role''s statements; pins stay';

CREATE FUNCTION pgsketch.pin(queryid bigint, choice text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_pin';
COMMENT ON FUNCTION pgsketch.pin IS 'gives a statement our plan (on), the stock plan (off), or the faster one (auto)';
REVOKE ALL ON FUNCTION pgsketch.pin FROM PUBLIC;

-- Sources --------------------------------------------------------------------

CREATE FUNCTION pgsketch.source_counts() RETURNS TABLE (source text, joins bigint)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_source_counts';

CREATE VIEW pgsketch.sources AS
SELECT source, joins, joins::float8 / nullif(sum(joins) OVER (), 0)::float8 AS share
FROM pgsketch.source_counts() ORDER BY joins DESC, source;
COMMENT ON VIEW pgsketch.sources IS 'where the estimates of joins have come from since the sidecar started';
GRANT SELECT ON pgsketch.sources TO PUBLIC;

-- Waiting without a snapshot -------------------------------------------------

-- A statement's snapshot makes CREATE INDEX CONCURRENTLY wait. These let go of theirs.
CREATE PROCEDURE pgsketch.await_sync(timeout interval, OUT settled boolean)
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_await_sync';
COMMENT ON PROCEDURE pgsketch.await_sync IS 'pgsketch.sync, without holding a snapshot; false at once if there is no sidecar';

CREATE PROCEDURE pgsketch.await_verify(OUT relations oid[], OUT equal boolean[], OUT details text[])
LANGUAGE c AS 'MODULE_PATHNAME', 'pgsketch_await_verify';
COMMENT ON PROCEDURE pgsketch.await_verify IS 'pgsketch.verify, without holding a snapshot';
REVOKE ALL ON PROCEDURE pgsketch.await_verify FROM PUBLIC;

-- The sidecar's role ---------------------------------------------------------

CREATE OR REPLACE FUNCTION pgsketch.grant_sidecar(role regrole) RETURNS void
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE format('GRANT EXECUTE ON FUNCTION pgsketch.server_identity, pgsketch.announce,
                        pgsketch.publish, pgsketch.unpublish, pgsketch.verify, pgsketch.tidy, pgsketch.statement_totals TO %s', role);
    EXECUTE format('GRANT EXECUTE ON PROCEDURE pgsketch.await_verify TO %s', role);
    EXECUTE format('GRANT INSERT, UPDATE, DELETE ON %s TO %s',
        (SELECT string_agg(format('pgsketch.%I', t), ', ') FROM pgsketch.setup_tables() t), role);
END $$;

-- A role that could run the sidecar still can. PostgreSQL would take what is granted here for part of the
-- extension, leave it out of dumps, and remember it after the role is gone, so its record is put back.
DO $$
DECLARE
    roles oid[] := ARRAY(
        SELECT grantee FROM pg_proc, aclexplode(proacl)
        WHERE oid = 'pgsketch.publish'::regproc AND grantee NOT IN (0, proowner));
    members CURSOR FOR
        SELECT i.* FROM pg_init_privs i JOIN pg_depend d ON (d.classid, d.objid) = (i.classoid, i.objoid)
        WHERE d.deptype = 'e' AND d.refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pgsketch');
    initial pg_init_privs;
BEGIN
    IF roles = '{}' THEN
        RETURN;
    END IF;
    OPEN members;
    PERFORM pgsketch.grant_sidecar(role) FROM unnest(roles) role;
    LOOP
        FETCH members INTO initial;
        EXIT WHEN NOT FOUND;
        UPDATE pg_init_privs SET initprivs = initial.initprivs
        WHERE (classoid, objoid, objsubid) = (initial.classoid, initial.objoid, initial.objsubid);
        DELETE FROM pg_shdepend
        WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
          AND (classid, objid) = (initial.classoid, initial.objoid) AND deptype = 'i' AND refobjid = ANY (roles);
    END LOOP;
    CLOSE members;
END $$;
