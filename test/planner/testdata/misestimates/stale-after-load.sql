-- A batch arrived after the last ANALYZE.
CREATE TABLE reading (id int PRIMARY KEY, batch int, sensor_id int) WITH (autovacuum_enabled = off);
CREATE TABLE sensor (id int PRIMARY KEY, site int);
INSERT INTO sensor SELECT i, i % 20 FROM generate_series(1, 2000) i;
INSERT INTO reading SELECT i, i % 50, 1 + i % 2000 FROM generate_series(1, 100000) i;
ANALYZE;
INSERT INTO reading SELECT i, 51, 1 + i % 2000 FROM generate_series(100001, 130000) i;
-- query: SELECT 1 FROM reading r JOIN sensor s ON s.id = r.sensor_id WHERE r.batch = 51
-- query: SELECT 1 FROM reading r JOIN sensor s ON s.id = r.sensor_id WHERE r.batch > 50 AND s.site < 5
-- query: SELECT 1 FROM (SELECT * FROM reading WHERE batch = 51 OFFSET 0) r CROSS JOIN (VALUES (1), (2)) v
-- query: SELECT 1 FROM reading r JOIN generate_series(1, 2) g ON true WHERE r.batch = 51

-- Groups.
-- query: SELECT sensor_id FROM reading WHERE batch = 51 GROUP BY sensor_id
-- query: SELECT DISTINCT batch, sensor_id FROM reading
-- query: SELECT DISTINCT ON (sensor_id) id FROM reading WHERE batch = 7 ORDER BY sensor_id, id
-- query: SELECT r.sensor_id, count(*) FROM reading r JOIN sensor s ON s.id = r.sensor_id WHERE r.batch = 7 GROUP BY 1 ORDER BY 2
