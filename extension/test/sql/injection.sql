-- pgsketch.replay puts given row counts through the same hooks as the sidecar's.
CREATE TABLE a (id int PRIMARY KEY, k int) WITH (autovacuum_enabled = off);
CREATE TABLE b (LIKE a) WITH (autovacuum_enabled = off);
CREATE TABLE c (LIKE a) WITH (autovacuum_enabled = off);
INSERT INTO a SELECT i, i FROM generate_series(1, 1000) i;
INSERT INTO b TABLE a;
INSERT INTO c TABLE a;
ANALYZE a, b, c;

CREATE FUNCTION top(query text, property text) RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE
    plan json;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
    RETURN plan -> 0 -> 'Plan' ->> property;
END $$;
\set two '''SELECT 1 FROM a JOIN b USING (k)'''
\set three '''SELECT 1 FROM a JOIN b USING (k) JOIN c USING (k)'''

-- Scans and joins get their rows.
SET pgsketch.replay = 'a=10; a b=5000';
SELECT top('TABLE a', 'Plan Rows') AS scan, top(:two, 'Plan Rows') AS "join";

-- A join without a figure inherits the same correction whichever pair forms it first.
SET pgsketch.replay = 'b c=7000';
SELECT relations, stock_rows, rows, source, reason FROM pgsketch.explain(:three);
SET pgsketch.replay = 'a b=7000';
SELECT top(:three, 'Plan Rows');
SET geqo_threshold = 2;
SET pgsketch.replay = 'a b c=123';
SELECT top(:three, 'Plan Rows');
RESET geqo_threshold;

-- Rows alone leave a join's cost as it was.  With selectivity, it pays for its matches.
RESET pgsketch.replay;
SELECT top(:two, 'Total Cost') AS stock_cost \gset
SET pgsketch.replay = 'a b=500000';
SELECT top(:two, 'Total Cost') > 50 * :stock_cost AS dearer;
SET pgsketch.inject_selectivity = off;
SELECT top(:two, 'Total Cost') = :stock_cost AS same, top(:two, 'Plan Rows');
RESET pgsketch.inject_selectivity;

-- A nested loop pays for probes that find more than an average key has.
SET enable_hashjoin = off;
SET enable_mergejoin = off;
CREATE INDEX probe ON b (k);
SELECT top(:two, 'Total Cost') AS dear_cost \gset
SET pgsketch.inject_selectivity = off;
SELECT :dear_cost / top(:two, 'Total Cost') BETWEEN 1.1 AND 3 AS dearer;
DROP INDEX probe;
RESET ALL;

-- The join that explodes is left for last.
SET enable_mergejoin = off;
SET pgsketch.replay = 'a=1000; b=900; c=10; a b=500000; a c=10; b c=9000; a b c=9000';
EXPLAIN (COSTS OFF, VERBOSE) SELECT 1 FROM a JOIN b USING (k) JOIN c USING (k);
RESET enable_mergejoin;

-- Observing and being off change nothing.
SET pgsketch.mode = observe;
SELECT top(:two, 'Total Cost') = :stock_cost AS same, top(:two, 'Plan Rows');
SELECT relations, stock_rows, rows FROM pgsketch.misestimates;
SELECT pgsketch.reset_misestimates();
SET pgsketch.mode = off;
SELECT top(:two, 'Total Cost') = :stock_cost AS same, top(:two, 'Plan Rows');
RESET pgsketch.mode;

-- An error in the middle of planning leaves nothing behind.
CREATE FUNCTION zero() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 0; END';
SELECT 1 FROM a JOIN b USING (k) JOIN (SELECT * FROM c WHERE id = 1 / zero() OFFSET 0) s USING (k);
SELECT top(:two, 'Plan Rows');

DROP TABLE a, b, c;
DROP FUNCTION top, zero;
