-- Only new tickets lack a reply, and all the spam sits on a few old ones.
CREATE TABLE ticket (id int PRIMARY KEY, state text);
CREATE TABLE reply (id int PRIMARY KEY, ticket_id int, spam bool);
INSERT INTO ticket SELECT i, CASE WHEN i > 49000 THEN 'new' ELSE 'closed' END FROM generate_series(1, 50000) i;
INSERT INTO reply SELECT i, 1 + i % 49000, false FROM generate_series(1, 100000) i;
INSERT INTO reply SELECT i, 1 + i % 20, true FROM generate_series(100001, 130000) i;
ANALYZE;
-- query: SELECT 1 FROM ticket t WHERE t.state = 'new' AND NOT EXISTS (SELECT FROM reply r WHERE r.ticket_id = t.id)
-- query: SELECT 1 FROM ticket t WHERE EXISTS (SELECT FROM reply r WHERE r.ticket_id = t.id AND r.spam)
-- query: SELECT 1 FROM ticket t LEFT JOIN reply r ON r.ticket_id = t.id WHERE t.id <= 20
-- query: SELECT 1 FROM reply r RIGHT JOIN ticket t ON r.ticket_id = t.id AND r.spam WHERE t.id <= 40
-- query: SELECT 1 FROM (SELECT * FROM ticket WHERE id <= 20) t FULL JOIN reply r ON r.ticket_id = t.id
-- query: SELECT 1 FROM ticket t LEFT JOIN reply r ON r.ticket_id = t.id WHERE r.ticket_id IS NULL
-- query: SELECT 1 FROM ticket t LEFT JOIN reply r ON r.ticket_id = t.id WHERE r.id IS NULL
-- query: SELECT 1 FROM ticket t JOIN reply s ON s.ticket_id = t.id AND s.id <= 100 LEFT JOIN reply r ON r.ticket_id = t.id
-- query: SELECT 1 FROM ticket t LEFT JOIN (reply r JOIN ticket u ON u.id = r.id) ON r.ticket_id = t.id WHERE t.state = 'new'
-- query: SELECT 1 FROM reply s WHERE s.spam AND NOT EXISTS (SELECT FROM ticket t WHERE t.id = s.ticket_id AND t.id > 5)

-- A clause that the sidecar cannot see thins the matches, not the rows that an outer join preserves.
-- query: SELECT 1 FROM ticket t LEFT JOIN reply r ON r.ticket_id = t.id AND r.id % 199 = 0 WHERE t.id > 1000
-- query: SELECT 1 FROM ticket t WHERE t.id > 1000 AND NOT EXISTS (SELECT FROM reply r WHERE r.ticket_id = t.id AND r.id % 199 = 0)
-- query: SELECT 1 FROM ticket t WHERE t.id > 1000 AND EXISTS (SELECT FROM reply r WHERE r.ticket_id = t.id AND r.id % 199 = 0)
