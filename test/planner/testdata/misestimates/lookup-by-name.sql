-- A lookup row is picked by name, and that row owns much of the link table.
CREATE TABLE label (id int PRIMARY KEY, name text UNIQUE);
CREATE TABLE item_label (id int PRIMARY KEY, item_id int, label_id int REFERENCES label);
INSERT INTO label SELECT i, 'label-' || i FROM generate_series(1, 5000) i;
INSERT INTO item_label SELECT i, i / 3, CASE WHEN i % 4 = 0 THEN 17 ELSE 1 + i % 5000 END FROM generate_series(1, 200000) i;
ANALYZE;
-- query: SELECT 1 FROM label l JOIN item_label il ON il.label_id = l.id WHERE l.name = 'label-17'
-- query: SELECT 1 FROM label l JOIN item_label il ON il.label_id = l.id WHERE l.id = 17
-- query: SELECT 1 FROM label l JOIN item_label il ON il.label_id = l.id WHERE l.name IN ('label-17', 'label-18')
-- query: SELECT 1 FROM label l JOIN item_label il ON il.label_id = l.id WHERE l.name LIKE '%-17'
-- query: SELECT 1 FROM label l LEFT JOIN item_label il ON il.label_id = l.id WHERE l.name = 'label-17'
-- query: SELECT 1 FROM label l LEFT JOIN item_label il ON il.label_id = l.id WHERE l.id = 17
