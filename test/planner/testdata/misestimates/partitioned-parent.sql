-- Autovacuum analyzes partitions, never their parent.
CREATE TABLE event (id int, day date, device_id int, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
CREATE TABLE event_jan PARTITION OF event FOR VALUES FROM ('2025-01-01') TO ('2025-02-01');
CREATE TABLE event_feb PARTITION OF event FOR VALUES FROM ('2025-02-01') TO ('2025-03-01');
CREATE TABLE alert (id int PRIMARY KEY, device_id int) PARTITION BY HASH (id);
CREATE TABLE alert_0 PARTITION OF alert FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE alert_1 PARTITION OF alert FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO event SELECT i, date '2025-01-01' + i % 59, i FROM generate_series(1, 100000) i;
INSERT INTO alert SELECT i, i * 2 FROM generate_series(1, 40000) i;
ANALYZE event_jan, event_feb, alert_0, alert_1;
-- query: SELECT 1 FROM event e JOIN alert a USING (device_id) WHERE e.day >= '2025-01-20'
-- query: SELECT 1 FROM event e JOIN alert a USING (device_id) WHERE e.day >= '2025-02-20'
-- query: SELECT 1 FROM alert a WHERE NOT EXISTS (SELECT FROM event e WHERE e.device_id = a.device_id AND e.day < '2025-01-10')

-- Two levels, a leaf whose columns are in another order, and partitions that pair up.
CREATE TABLE visit (site int, id int, user_id int, PRIMARY KEY (site, id)) PARTITION BY LIST (site);
CREATE TABLE visit_0 (gone int, user_id int, id int NOT NULL, site int NOT NULL);
ALTER TABLE visit_0 DROP COLUMN gone;
ALTER TABLE visit ATTACH PARTITION visit_0 FOR VALUES IN (0);
CREATE TABLE visit_1 PARTITION OF visit FOR VALUES IN (1) PARTITION BY RANGE (id);
CREATE TABLE visit_1a PARTITION OF visit_1 FOR VALUES FROM (MINVALUE) TO (1000);
CREATE TABLE visit_1b PARTITION OF visit_1 FOR VALUES FROM (1000) TO (MAXVALUE);
INSERT INTO visit SELECT i % 2, i, CASE WHEN i <= 300 THEN 0 ELSE i END FROM generate_series(1, 6000) i;
ANALYZE visit_0, visit_1a, visit_1b;
-- query: SELECT 1 FROM visit a JOIN visit b USING (site, user_id) WHERE a.id <= 300
-- query: SELECT 1 FROM visit a JOIN visit b USING (site, user_id) WHERE a.id <= 300 AND b.site = 0
-- query: SELECT 1 FROM visit a LEFT JOIN visit b USING (site, user_id) WHERE a.id <= 2000

CREATE TABLE animal (id int PRIMARY KEY, kind int);
CREATE TABLE bird (PRIMARY KEY (id)) INHERITS (animal);
INSERT INTO animal SELECT i, i FROM generate_series(1, 1000) i;
INSERT INTO bird SELECT i, 0 FROM generate_series(1001, 1200) i;
-- query: SELECT 1 FROM animal a JOIN animal b USING (kind)
-- query: SELECT 1 FROM ONLY animal a JOIN animal b USING (kind)
