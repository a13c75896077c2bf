-- A few heavy keys, beside tables and clauses that the sidecar knows nothing of.
CREATE TABLE shop (id int PRIMARY KEY, big bool, rank int);
CREATE TABLE sale (id int PRIMARY KEY, shop_id int, rank int);
CREATE TABLE keyless (shop_id int);
INSERT INTO shop SELECT i, i <= 5, i % 3 FROM generate_series(1, 2000) i;
INSERT INTO sale SELECT i, CASE WHEN i % 10 > 0 THEN 1 + i % 5 ELSE 1 + i % 2000 END, i % 7 FROM generate_series(1, 20000) i;
INSERT INTO keyless SELECT i FROM generate_series(1, 2000) i;
ANALYZE shop, sale, keyless;
-- query: SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id AND x.rank <> s.rank WHERE s.big
-- query: SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id AND x.id + s.id < 6667 WHERE s.big
-- query: SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id WHERE s.big AND x.id % 200 = 1
-- query: SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id WHERE s.big AND current_user <> 'nobody'

-- The correction of shop and sale reaches the top, whichever pair comes first.
-- query: SELECT 1 FROM shop s, sale x, keyless k WHERE x.shop_id = s.id AND k.shop_id = s.id AND s.big
-- query: SELECT 1 FROM keyless k, shop s, sale x WHERE x.shop_id = s.id AND k.shop_id = s.id AND s.big
-- query: SELECT 1 FROM sale x, keyless k, shop s WHERE x.shop_id = s.id AND k.shop_id = s.id AND s.big
-- query: SELECT 1 FROM shop s LEFT JOIN keyless k ON k.shop_id = s.id JOIN sale x ON x.shop_id = s.id WHERE s.big
