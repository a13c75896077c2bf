-- One customer in a hundred is a wholesaler, and they place half of the orders.
-- No statistic on a single table can know that.
CREATE TABLE customers (id int PRIMARY KEY, segment text NOT NULL);
CREATE TABLE orders (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    customer_id int NOT NULL REFERENCES customers
);

INSERT INTO customers
SELECT i, CASE WHEN i <= 100 THEN 'wholesale' ELSE 'retail' END FROM generate_series(1, 10000) i;
INSERT INTO orders (customer_id)
SELECT CASE WHEN i % 2 = 0 THEN 1 + i / 2 % 100 ELSE 101 + i / 2 % 9900 END FROM generate_series(1, 100000) i;
ANALYZE customers, orders;
