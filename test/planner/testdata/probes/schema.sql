-- One station in fifty is a hub. Hubs have most of the trips, and differ from the others in every column.
CREATE EXTENSION citext;
CREATE EXTENSION hstore;
CREATE FUNCTION is_large(docks int) RETURNS bool STABLE LANGUAGE plpgsql AS 'BEGIN RETURN docks > 50; END';
CREATE TABLE station (
    id int PRIMARY KEY, name text, nick citext, code text, docks int, bikes int, opened timestamptz, info jsonb, kit text[],
    hours int4range, extra hstore, token bytea, spare int GENERATED ALWAYS AS (docks - bikes) STORED);
INSERT INTO station SELECT i, CASE WHEN hub THEN 'Terminal ' ELSE 'corner ' END || i, CASE WHEN hub THEN 'HUB' ELSE 'Stop' END || i, i,
    CASE WHEN hub THEN 80 ELSE 10 END, 10 + i % 7, CASE WHEN hub THEN timestamptz '2009-06-07' ELSE timestamptz '2021-01-01' + i * interval '1 hour' END,
    jsonb_build_object('roof', hub, 'ref', i), CASE WHEN hub THEN '{pump,map}'::text[] ELSE '{map}' END,
    CASE WHEN hub THEN int4range(0, 24) ELSE int4range(6, 22) END, hstore('staff', hub::text), sha224(int4send(i))
FROM generate_series(1, 2500) i, LATERAL (SELECT i % 50 = 0) h (hub);
CREATE TABLE trip (id int PRIMARY KEY, station_id int NOT NULL, nick citext, code text, token bytea, doc jsonb, minutes int, kind text);
INSERT INTO trip SELECT i, s, CASE WHEN s % 50 = 0 THEN 'hub' ELSE 'stop' END || s, s, sha224(int4send(s)), jsonb_build_object('from', s),
    CASE WHEN s % 50 = 0 THEN 200 + i % 40 ELSE i % 30 END, CASE WHEN s % 50 = 0 THEN 'Commute' ELSE 'Errand' END
FROM generate_series(1, 24000) i, LATERAL (SELECT CASE WHEN i % 4 > 0 THEN 50 * (1 + i / 4 % 50) ELSE 1 + i / 4 % 2500 END) k (s);
CREATE INDEX ON trip (station_id);
CREATE TABLE fare (id int PRIMARY KEY, shortest int, longest int);
INSERT INTO fare SELECT i, 5 * i, 5 * i + 4 FROM generate_series(0, 99) i;
CREATE TABLE dock (station_id int, place int, state text, PRIMARY KEY (station_id, place)) PARTITION BY HASH (station_id);
CREATE TABLE dock_0 PARTITION OF dock FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE dock_1 PARTITION OF dock FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO dock SELECT id, p, CASE WHEN docks > 50 AND p = 1 THEN 'Broken' ELSE 'ok' END FROM station, generate_series(1, 2) p;
CREATE TABLE keyless AS SELECT id, docks FROM station;
CREATE MATERIALIZED VIEW frozen AS SELECT id, docks FROM station;
CREATE VIEW guarded WITH (security_barrier) AS SELECT id, docks AS size FROM station WHERE bikes > 0;
ANALYZE;
