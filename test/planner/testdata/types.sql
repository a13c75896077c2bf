-- One skewed number in every type, with NULLs and without statistics. The labels of mood are not in OID order.
CREATE TYPE mood AS ENUM ('sad', 'happy');
ALTER TYPE mood ADD VALUE 'calm' BEFORE 'happy';
COMMIT;
CREATE DOMAIN price AS numeric(8, 2) CHECK (VALUE >= 0);
CREATE DOMAIN tag AS varchar(10);
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE COLLATION english (provider = icu, locale = 'en');
CREATE TABLE "Odd ""näme""" (
    id int PRIMARY KEY, gone int, i2 smallint, i4 int, i8 bigint, o oid, f4 real, f8 float8, n numeric, d price,
    t text, v tag, c char(6), nm name, u uuid, b bool, e mood, day date, ts timestamp, tz timestamptz, tm time,
    "größe" int, ci text COLLATE caseless, en text COLLATE english, j jsonb);
ALTER TABLE "Odd ""näme""" DROP COLUMN gone;
CREATE VIEW typed AS SELECT * FROM "Odd ""näme""";
CREATE TABLE one (id int PRIMARY KEY, k int);
INSERT INTO one VALUES (1, 1);
INSERT INTO typed
SELECT i, k, k, k, k, k / 2.0, k / 2.0, k / 2.0, k / 2.0, 'k' || k, 'k' || k, 'k' || k, 'k' || k, md5(k::text)::uuid,
       k % 3 = 0, (enum_range(NULL::mood))[1 + k % 3], current_date - k, current_date - k + (k % 2) * interval '3 hours',
       current_date - k + (k % 2) * interval '3 hours', time '00:00' + k * interval '1 minute', k, 'K' || k, 'K' || k, to_jsonb(k)
FROM (SELECT i, nullif(floor(sqrt(i))::int, 7) FROM generate_series(1, 900) i) s (i, k);
