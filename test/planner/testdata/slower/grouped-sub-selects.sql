-- Only professionals file reports. Stock expects too many authors and too few matches, and so gets the join right.
CREATE TABLE pilot (id int PRIMARY KEY, licence text NOT NULL);
CREATE TABLE flight (id int PRIMARY KEY, pilot_id int NOT NULL, reported bool NOT NULL);
CREATE TABLE keyless_pilot (id int, licence text NOT NULL);
INSERT INTO pilot SELECT i, CASE WHEN i % 25 = 0 THEN 'professional' ELSE 'private' END FROM generate_series(1, 2500) i;
INSERT INTO flight SELECT i, CASE WHEN i % 2 = 0 THEN 25 * (1 + i / 2 % 100) ELSE 1 + i / 2 % 2500 END, i % 2 = 0 FROM generate_series(1, 20000) i;
INSERT INTO keyless_pilot TABLE pilot;
ANALYZE;
-- query: SELECT 1 FROM (SELECT pilot_id, count(*) FROM flight WHERE reported GROUP BY 1) f JOIN pilot p ON p.id = f.pilot_id WHERE p.licence = 'professional'
-- query: SELECT 1 FROM (SELECT DISTINCT pilot_id FROM flight WHERE reported) f JOIN keyless_pilot p ON p.id = f.pilot_id WHERE p.licence = 'professional'
-- query: WITH f AS MATERIALIZED (SELECT pilot_id FROM flight WHERE reported GROUP BY 1) SELECT 1 FROM f JOIN pilot p ON p.id = f.pilot_id WHERE p.licence = 'professional'
-- query: SELECT 1 FROM pilot p WHERE p.licence = 'professional' AND p.id IN (SELECT pilot_id FROM flight WHERE reported GROUP BY 1 HAVING count(*) > 0)
-- query: SELECT 1 FROM pilot p LEFT JOIN (SELECT pilot_id, count(*) FROM flight WHERE reported GROUP BY 1) f ON p.id = f.pilot_id WHERE p.licence = 'professional' AND f.count > 0
-- query: SELECT 1 FROM (SELECT pilot_id FROM flight WHERE reported GROUP BY 1) f JOIN pilot p ON p.id = f.pilot_id JOIN pilot q ON q.id = p.id WHERE p.licence = 'professional'
-- query: SELECT 1 FROM (SELECT pilot_id FROM flight WHERE reported GROUP BY 1) f JOIN pilot p ON p.id = f.pilot_id
