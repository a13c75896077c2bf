-- Joins over nycflights13, one a line.

-- Text keys, with filters that are correlated across the join.
SELECT 1 FROM flights f JOIN airlines a ON a.carrier = f.carrier WHERE a.name = 'Hawaiian Airlines Inc.';
SELECT 1 FROM flights f JOIN airlines a USING (carrier) WHERE a.name LIKE 'United%' AND f.origin = 'EWR';
SELECT 1 FROM flights f JOIN planes p USING (tailnum) WHERE p.manufacturer = 'EMBRAER' AND f.distance > 1200;
SELECT 1 FROM flights f JOIN planes p USING (tailnum) WHERE p.seats > 300 AND f.carrier IN ('HA', 'US', 'DL');
SELECT 1 FROM flights f JOIN airports d ON d.faa = f.dest WHERE d.tz = -8 AND f.air_time > 300;
SELECT 1 FROM flights f JOIN airports d ON d.faa = f.dest WHERE d.lat < 27.5 AND d.name NOT LIKE '%Miami%' AND f.month BETWEEN 1 AND 3;
SELECT 1 FROM flights f JOIN airports o ON o.faa = f.origin JOIN airports d ON d.faa = f.dest WHERE o.name = 'La Guardia' AND d.alt > 5000;
SELECT 1 FROM flights f JOIN planes p USING (tailnum) JOIN airlines a USING (carrier) JOIN airports d ON d.faa = f.dest WHERE p.manufacturer LIKE 'AIRBUS%' AND a.name = 'JetBlue Airways' AND d.tz = -5;
SELECT 1 FROM planes a JOIN planes b USING (manufacturer, model) WHERE a.year < 2000 AND b.year >= 2005;

-- Composite keys.
SELECT 1 FROM flights f JOIN weather w USING (origin, year, month, day, hour);
SELECT 1 FROM flights f JOIN weather w USING (origin, year, month, day, hour) WHERE w.visib < 1 AND f.dep_delay > 60;
SELECT 1 FROM flights f JOIN weather w USING (origin, month, day) WHERE w.temp < 20 AND f.dep_time IS NULL;
SELECT 1 FROM flights f JOIN weather w USING (origin, month, day, hour) JOIN planes p USING (tailnum) WHERE w.precip > 0 AND p.engines = 2 AND p.seats < 60;
SELECT 1 FROM flights a JOIN flights b USING (tailnum, month, day) WHERE a.dep_delay > 120 AND b.hour >= 18;
SELECT 1 FROM flights a JOIN flights b USING (carrier, flight, dest) WHERE a.month = 1 AND a.day = 7 AND b.month = 2;
SELECT 1 FROM weather a JOIN weather b USING (date) WHERE a.origin = 'JFK' AND b.origin = 'EWR' AND a.temp > 85 AND b.temp > 85;

-- Outer joins.
SELECT 1 FROM planes p LEFT JOIN flights f ON f.tailnum = p.tailnum AND f.origin = 'JFK' WHERE p.manufacturer = 'BOEING';
SELECT 1 FROM flights f RIGHT JOIN airports d ON d.faa = f.dest AND f.carrier = 'WN';
SELECT 1 FROM (SELECT * FROM flights WHERE month = 6 AND day = 1) f FULL JOIN planes p USING (tailnum);
SELECT 1 FROM flights f JOIN airlines a USING (carrier) LEFT JOIN planes p USING (tailnum) WHERE a.name LIKE 'American%';

-- Semi and anti joins.
SELECT 1 FROM airports d WHERE EXISTS (SELECT FROM flights f WHERE f.dest = d.faa AND f.carrier = 'B6');
SELECT 1 FROM planes p WHERE p.tailnum IN (SELECT tailnum FROM flights WHERE dest = 'LAX' AND origin = 'JFK');
SELECT 1 FROM flights f WHERE EXISTS (SELECT FROM weather w WHERE (w.origin, w.month, w.day) = (f.origin, f.month, f.day) AND w.wind_speed > 30);
SELECT 1 FROM flights f WHERE f.carrier = 'MQ' AND NOT EXISTS (SELECT FROM planes p WHERE p.tailnum = f.tailnum);
SELECT 1 FROM flights f LEFT JOIN airports d ON d.faa = f.dest WHERE d.faa IS NULL;
SELECT 1 FROM flights f WHERE NOT EXISTS (SELECT FROM weather w WHERE (w.origin, w.month, w.day, w.hour) = (f.origin, f.month, f.day, f.hour));
