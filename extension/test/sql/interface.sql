SELECT name, boot_val, unit, context FROM pg_settings
WHERE name IN ('pgsketch.mode', 'pgsketch.estimator', 'pgsketch.timeout', 'pgsketch.max_lag',
               'pgsketch.inject_selectivity', 'pgsketch.replay')
ORDER BY name COLLATE "C";
SELECT current_setting('pgsketch.version') = extversion AS matches FROM pg_extension WHERE extname = 'pgsketch';

-- Bad settings.
SET pgsketch.mode = sometimes;
SET pgsketch.replay = 'a=1; a b';
SET pgsketch.replay = 'a=-1';
SET pgsketch.replay = '=1';
SET pgsketch.replay = 'a=1 2';
SET pgsketch.replay = 'a=NaN';

-- Bad queries.
SELECT * FROM pgsketch.explain('');
SELECT * FROM pgsketch.explain('SELECT 1; SELECT 2');
SELECT * FROM pgsketch.explain('VACUUM');
SELECT * FROM pgsketch.explain('SELECT * FROM missing');

-- Without a sidecar, explain still has stock figures and true counts.
CREATE TABLE "Two Words" (id int PRIMARY KEY, k int) WITH (autovacuum_enabled = off);
INSERT INTO "Two Words" SELECT i, i % 10 FROM generate_series(1, 100) i;
ANALYZE "Two Words";
SELECT relations, stock_rows, source, reason, true_rows
FROM pgsketch.explain('SELECT 1 FROM "Two Words" JOIN "Two Words" b (x, y) ON k = y WHERE x <= 10', true);
SELECT count(*) FROM pgsketch.explain('SELECT 1');

DROP TABLE "Two Words";
