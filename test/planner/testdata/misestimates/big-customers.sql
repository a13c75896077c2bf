-- Ten accounts on one plan own most orders; the chain multiplies the error.
CREATE TABLE account (id int PRIMARY KEY, plan text);
CREATE TABLE orders (id bigint PRIMARY KEY, account_id int REFERENCES account);
CREATE TABLE line (id bigint PRIMARY KEY, order_id bigint REFERENCES orders);
INSERT INTO account SELECT i, CASE WHEN i <= 10 THEN 'enterprise' ELSE 'free' END FROM generate_series(1, 20000) i;
INSERT INTO orders SELECT i, CASE WHEN i % 5 > 0 THEN 1 + i % 10 ELSE 1 + i % 20000 END FROM generate_series(1, 60000) i;
INSERT INTO line SELECT i, 1 + i % 60000 FROM generate_series(1, 180000) i;
ANALYZE;
-- query: SELECT 1 FROM account a JOIN orders o ON o.account_id = a.id JOIN line l ON l.order_id = o.id WHERE a.plan = 'enterprise'
-- query: SELECT 1 FROM account a JOIN orders o ON o.account_id = a.id WHERE a.plan <> 'enterprise'
-- query: SELECT 1 FROM line l WHERE l.order_id IN (SELECT o.id FROM orders o JOIN account a ON a.id = o.account_id WHERE a.plan = 'enterprise')
-- query: SELECT 1 FROM orders x JOIN orders y USING (account_id) WHERE x.id <= 20
CREATE VIEW enterprise_order AS SELECT o.* FROM orders o JOIN account a ON a.id = o.account_id WHERE a.plan = 'enterprise';
-- query: SELECT 1 FROM enterprise_order e JOIN (SELECT * FROM line WHERE id <= 90000) l ON l.order_id = e.id
-- query: WITH big AS MATERIALIZED (SELECT o.id FROM orders o JOIN account a ON a.id = o.account_id WHERE a.plan = 'enterprise') SELECT 1 FROM big
