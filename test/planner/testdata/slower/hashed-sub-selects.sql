-- A few lists hold most of the mail. Stock expects few rows and hashes them; the true count is past hash memory.
CREATE TABLE list (id int PRIMARY KEY, bulk bool NOT NULL);
CREATE TABLE mail (id int PRIMARY KEY, list_id int NOT NULL, host int NOT NULL);
CREATE TABLE host (id int PRIMARY KEY);
INSERT INTO list SELECT i, i <= 5 FROM generate_series(1, 1000) i;
INSERT INTO mail SELECT i, CASE WHEN i % 10 > 0 THEN 1 + i % 5 ELSE 6 + i / 10 % 995 END, i % 70 FROM generate_series(1, 20000) i;
INSERT INTO host SELECT generate_series(1, 300);
ANALYZE;
-- session: SET work_mem = '64kB'
-- slow: SELECT 1 FROM host h WHERE h.id NOT IN (SELECT m.host FROM mail m JOIN list l ON l.id = m.list_id WHERE l.bulk)
-- slow: SELECT h.id IN (SELECT m.host FROM mail m JOIN list l ON l.id = m.list_id WHERE l.bulk) FROM host h
-- slow: SELECT 1 FROM host h WHERE h.id = 0 OR EXISTS (SELECT FROM mail m JOIN list l ON l.id = m.list_id WHERE l.bulk AND m.host = h.id)
-- slow: SELECT 1 FROM host h WHERE h.id NOT IN (SELECT m.host FROM mail m JOIN list l ON l.id = m.list_id WHERE l.bulk UNION ALL SELECT 0)
-- slow: SELECT 1 FROM host h WHERE h.id NOT IN (SELECT host FROM (SELECT m.host FROM mail m JOIN list l ON l.id = m.list_id WHERE l.bulk OFFSET 0) s)
-- slow: WITH sent AS MATERIALIZED (SELECT m.host FROM mail m JOIN list l ON l.id = m.list_id WHERE l.bulk) SELECT 1 FROM host h WHERE h.id NOT IN (TABLE sent)
-- slow: WITH sent AS MATERIALIZED (SELECT m.* FROM mail m JOIN list l ON l.id = m.list_id WHERE l.bulk) SELECT 1 FROM host h WHERE (h.id, 1) <> ALL (SELECT s.host, l.id FROM sent s JOIN list l ON l.id = s.list_id)
