\set account random(1, 10000 * :scale)
SELECT state, count(*) FROM purchase WHERE account_id = :account GROUP BY state;
