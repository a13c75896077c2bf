-- One machine logged much long ago, and another lately. Neither's events are spread evenly along any index.
CREATE TABLE machine (id int PRIMARY KEY, name text NOT NULL UNIQUE);
CREATE TABLE event (id int PRIMARY KEY, machine_id int NOT NULL, at timestamptz, note text);
CREATE TABLE old_event (LIKE event, PRIMARY KEY (id)) PARTITION BY RANGE (id);
CREATE TABLE old_event_1 PARTITION OF old_event FOR VALUES FROM (0) TO (15000);
CREATE TABLE old_event_2 PARTITION OF old_event FOR VALUES FROM (15000) TO (MAXVALUE);
INSERT INTO machine SELECT i, 'm' || i FROM generate_series(1, 3000) i;
INSERT INTO event SELECT i, CASE WHEN i <= 1500 AND i % 3 > 0 THEN 1 WHEN i > 28500 AND i % 3 > 0 THEN 2 ELSE 3 + i * 7 % 2998 END,
    timestamptz '2020-01-01' + i * interval '1 minute', repeat('x', 100) FROM generate_series(1, 30000) i;
INSERT INTO old_event TABLE event;
CREATE INDEX ON event (machine_id);
CREATE INDEX ON event (at);
CREATE INDEX ON old_event (machine_id);
ANALYZE;
-- slow: SELECT e.* FROM event e JOIN machine m ON m.id = e.machine_id WHERE m.name = 'm1' ORDER BY e.id DESC LIMIT 10
-- slow: SELECT e.* FROM event e JOIN machine m ON m.id = e.machine_id WHERE m.name = 'm2' ORDER BY e.at LIMIT 10 OFFSET 10
-- slow: SELECT e.* FROM event e JOIN machine m ON m.id = e.machine_id WHERE m.name = 'm1' ORDER BY e.at DESC, e.id LIMIT 10
-- slow: SELECT e.* FROM event e JOIN machine m ON m.id = e.machine_id WHERE m.name = 'm1' AND e.id < 25000 ORDER BY e.id DESC LIMIT 10
-- slow: SELECT e.* FROM old_event e JOIN machine m ON m.id = e.machine_id WHERE m.name = 'm1' ORDER BY e.id DESC LIMIT 10
-- slow: SELECT e.* FROM event e WHERE e.machine_id IN (SELECT id FROM machine WHERE name = 'm1') ORDER BY e.id DESC LIMIT 1
-- slow: SELECT e.note FROM event e JOIN machine m ON m.id = e.machine_id WHERE m.name = 'm2' LIMIT 1
-- slow: SELECT EXISTS (SELECT FROM event e JOIN machine m ON m.id = e.machine_id WHERE m.name = 'm2' AND e.note <> '')
-- slow: SELECT * FROM event WHERE machine_id = 1 ORDER BY id DESC LIMIT 10
-- good: SELECT * FROM event WHERE machine_id = 1 ORDER BY id + 0 DESC LIMIT 10
-- slow: SELECT max(at) FROM event WHERE machine_id = 1
-- good: SELECT max(at + interval '0') FROM event WHERE machine_id = 1
-- slow: SELECT e.* FROM event e JOIN machine m ON m.id = e.machine_id WHERE m.name = 'm2' ORDER BY e.id DESC LIMIT 10
-- good: SELECT * FROM event ORDER BY id DESC LIMIT 15
