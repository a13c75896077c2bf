\set account random(1, 10000 * :scale)
\set product random(1, 2000 * :scale - 2)
WITH bought AS (INSERT INTO purchase (account_id, state, made) VALUES (:account, 0, current_date) RETURNING id)
INSERT INTO line (purchase_id, product_id, quantity) SELECT id, :product + i, 1 FROM bought, generate_series(0, 2) i;
