\set seller random(1, 100)
SELECT b.id FROM bid b JOIN offer o ON o.id = b.offer_id WHERE o.seller = :seller ORDER BY b.id DESC LIMIT 3;
