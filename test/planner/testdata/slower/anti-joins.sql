-- Every key has a match, so the count of an anti join on the keys alone is 0. Its other conditions let rows through.
CREATE TABLE meter (id int PRIMARY KEY, site text NOT NULL, twice int GENERATED ALWAYS AS (2 * id) STORED);
CREATE TABLE reading (id int PRIMARY KEY, meter_id int NOT NULL, taken int NOT NULL, manual bool NOT NULL);
CREATE TABLE dispute (id int PRIMARY KEY, reading_id int NOT NULL);
INSERT INTO meter SELECT i, 'Site ' || i % 3 FROM generate_series(1, 3000) i;
INSERT INTO reading SELECT i, 1 + i % 3000, i, i % 4 = 0 FROM generate_series(1, 12000) i;
INSERT INTO dispute SELECT i, 5 * i FROM generate_series(1, 2400) i;
CREATE INDEX ON reading (meter_id);
ANALYZE;
-- query: SELECT 1 FROM reading r WHERE NOT EXISTS (SELECT FROM reading n WHERE n.meter_id = r.meter_id AND n.taken > r.taken)
-- query: SELECT 1 FROM reading r WHERE r.taken > 9000 AND NOT EXISTS (SELECT FROM reading n WHERE n.meter_id = r.meter_id AND (n.taken, n.id) > (r.taken, r.id))
-- query: SELECT 1 FROM reading r LEFT JOIN reading n ON n.meter_id = r.meter_id AND n.taken > r.taken WHERE n.id IS NULL
-- query: SELECT 1 FROM reading r WHERE NOT EXISTS (SELECT FROM meter m WHERE m.id = r.meter_id AND r.manual)
-- query: SELECT 1 FROM reading r WHERE NOT EXISTS (SELECT FROM meter m WHERE m.id = r.meter_id AND lower(m.site) = 'site 1')
-- query: SELECT 1 FROM reading r WHERE NOT EXISTS (SELECT FROM meter m WHERE m.id = r.meter_id AND m.twice > 4000)
-- query: SELECT 1 FROM meter m WHERE NOT EXISTS (SELECT FROM reading r WHERE r.meter_id = m.id AND r.taken < m.id)
-- slow: SELECT count(*) FROM reading r JOIN dispute d ON d.reading_id = r.id WHERE NOT EXISTS (SELECT FROM reading n WHERE n.meter_id = r.meter_id AND n.taken > r.taken)
-- slow: SELECT count(*) FROM reading r WHERE NOT EXISTS (SELECT FROM meter m WHERE m.id = r.meter_id AND r.manual) AND NOT EXISTS (SELECT FROM dispute d WHERE d.reading_id = r.id AND NOT r.manual)
