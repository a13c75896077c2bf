-- The two columns of the join key determine each other.
CREATE TABLE invoice (id int PRIMARY KEY, tenant uuid, number varchar(12));
CREATE TABLE payment (id int PRIMARY KEY, tenant uuid, number text);
INSERT INTO invoice SELECT i, md5(i::text)::uuid, 'n' || i FROM generate_series(1, 30000) i;
INSERT INTO payment SELECT id, tenant, number FROM invoice;
ANALYZE;
-- query: SELECT 1 FROM invoice i JOIN payment p USING (tenant, number)
-- query: SELECT 1 FROM invoice i JOIN payment p USING (id, tenant, number)
-- query: SELECT 1 FROM invoice i WHERE (tenant, number) IN (SELECT tenant, number FROM payment WHERE id <= 9000)
-- query: SELECT 1 FROM invoice i FULL JOIN (SELECT * FROM payment WHERE id > 100) p USING (tenant, number)
