\set account random(1, 10000 * :scale)
SELECT a.name, p.made, r.title, l.quantity * r.price
FROM account a JOIN purchase p ON p.account_id = a.id JOIN line l ON l.purchase_id = p.id JOIN product r ON r.id = l.product_id
WHERE a.id = :account;
