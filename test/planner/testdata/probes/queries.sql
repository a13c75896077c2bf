-- Stock is off by over 2 times on each of these. "$" stands for the join of stations s and their trips t.

-- Filters
$ WHERE upper(s.name) LIKE 'TERM%'
$ WHERE extract(year FROM s.opened) < 2010 AND s.opened AT TIME ZONE 'UTC' < '2015-01-01'
$ WHERE date_trunc('year', s.opened)::date = '2009-01-01'
$ WHERE s.code::int % 50 = 0
$ WHERE s.docks > s.bikes * 2 AND s.docks - s.bikes > 20
$ WHERE CASE s.docks WHEN 80 THEN 'a' ELSE 'b' END = 'a'
$ WHERE coalesce(nullif(s.docks, 10), 0) = 80
$ WHERE (s.info -> 'roof')::bool IS TRUE AND s.info ? 'ref'
$ WHERE s.kit && '{pump}' AND s.kit[1] = 'pump'
$ WHERE s.hours @> 23
$ WHERE s.extra -> 'staff' = 'true'
$ WHERE s.nick LIKE 'hub%'
$ WHERE s.name ILIKE 'term%' AND s.name ~* '^t'
$ WHERE substring(s.name FROM 1 FOR 1) = 'T' AND trim(BOTH 'x' FROM s.name) <> ''
$ WHERE s.name COLLATE "und-x-icu" > 'd'
$ WHERE (s.docks, s.id) > (50, 0)
$ WHERE s.spare > 20
$ WHERE is_large(s.docks) AND is_large(s.docks + 1)
$ WHERE s.docks = (SELECT max(docks) FROM station) AND s.opened = (SELECT min(opened) FROM station)
$ WHERE s.id NOT IN (SELECT station_id FROM trip WHERE minutes < 100) AND s.docks > 20
$ WHERE s.id = 1 OR EXISTS (SELECT FROM dock d WHERE d.station_id = s.id AND d.state = 'Broken' AND s.docks > 20) AND s.docks > 20
$ WHERE lower(t.kind) = 'commute'
$ JOIN dock d ON d.station_id = s.id WHERE lower(d.state) = 'broken'
SELECT 1 FROM trip t WHERE NOT EXISTS (SELECT FROM station s WHERE s.id = t.station_id AND lower(s.name) = lower('Terminal ' || s.id))
SELECT 1 FROM trip WHERE (doc ->> 'from')::int = 7

-- Join keys and other join conditions
SELECT 1 FROM station s JOIN trip t USING (nick) WHERE s.docks = 80
SELECT 1 FROM station s JOIN trip t USING (token) WHERE s.docks = 80
SELECT 1 FROM station s JOIN trip t ON t.code::int = s.id WHERE s.docks = 80
SELECT 1 FROM station s JOIN trip t ON t.doc -> 'from' = s.info -> 'ref' WHERE s.docks = 10
SELECT 1 FROM station s LEFT JOIN trip t ON t.token = s.token WHERE s.docks = 80
SELECT 1 FROM trip t WHERE EXISTS (SELECT FROM station s WHERE s.nick = t.nick AND s.docks = 80)
SELECT 1 FROM trip t JOIN fare f ON t.minutes BETWEEN f.shortest AND f.longest
$ WHERE (s.docks = 80 AND t.kind = 'Commute') OR (s.docks = 3 AND t.kind = 'Tour')

-- Inputs that the sidecar does not hold
SELECT 1 FROM trip t JOIN (VALUES (1, 'a'), (2, 'b')) v (id, label) ON v.id = t.station_id JOIN station s ON s.id = v.id
SELECT 1 FROM trip t JOIN unnest('{1,2,3}'::int[]) WITH ORDINALITY u (id, n) ON u.id = t.station_id
SELECT 1 FROM trip t JOIN jsonb_to_recordset('[{"id": 50}]') r (id int) ON r.id = t.station_id
SELECT 1 FROM trip t JOIN keyless k ON k.id = t.station_id WHERE k.docks = 80
SELECT 1 FROM trip t JOIN frozen f ON f.id = t.station_id WHERE f.docks = 80
SELECT 1 FROM trip t JOIN scratch c ON c.id = t.station_id
SELECT 1 FROM trip t JOIN guarded g ON g.id = t.station_id WHERE g.size = 10 AND g.id < 50
WITH few AS MATERIALIZED (SELECT id FROM station WHERE id < 50) SELECT 1 FROM few JOIN trip t ON t.station_id = few.id
WITH RECURSIVE line (id) AS (SELECT 1 UNION SELECT id + 1 FROM line WHERE id < 9) SELECT 1 FROM line JOIN trip t ON t.station_id = line.id
SELECT 1 FROM (SELECT id FROM station ORDER BY docks, id LIMIT 40) s JOIN trip t ON t.station_id = s.id
SELECT 1 FROM (SELECT id, rank() OVER (ORDER BY docks DESC) FROM station) s JOIN trip t ON t.station_id = s.id WHERE s.rank = 1
SELECT 1 FROM (SELECT station_id FROM trip GROUP BY 1 HAVING count(*) > 100) h JOIN trip t USING (station_id) WHERE t.minutes < 100
SELECT 1 FROM (SELECT station_id FROM trip UNION ALL SELECT id FROM keyless) u JOIN station s ON s.id = u.station_id WHERE s.docks = 80
SELECT 1 FROM station s, LATERAL (SELECT FROM trip t WHERE t.station_id = s.id ORDER BY minutes LIMIT 200) l WHERE s.docks = 80
SELECT 1 FROM station s, string_to_table(s.name, NULL) k WHERE s.docks = 80
