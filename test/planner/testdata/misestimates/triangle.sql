-- A cyclic self-join over tight groups of ten.
CREATE TABLE follows (src int, dst int, PRIMARY KEY (src, dst));
INSERT INTO follows SELECT i, i / 10 * 10 + j FROM generate_series(0, 4999) i, generate_series(0, 9) j WHERE i % 10 <> j;
ANALYZE;
-- query: SELECT 1 FROM follows a JOIN follows b ON b.src = a.dst JOIN follows c ON c.src = b.dst AND c.dst = a.src
-- query: SELECT 1 FROM follows a JOIN follows b ON b.src = a.dst AND b.dst = a.src
-- query: SELECT 1 FROM follows a JOIN follows b ON b.src = a.dst JOIN follows c ON c.src = b.dst JOIN follows d ON d.src = c.dst AND d.dst = a.src WHERE a.src < 500
