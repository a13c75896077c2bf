-- Joins over the Lahman baseball database, one a line.

-- Text keys, with filters that are correlated across the join.
SELECT 1 FROM people p JOIN batting b USING (playerid) WHERE p.birthcountry = 'D.R.' AND b.yearid >= 2000;
SELECT 1 FROM people p JOIN batting b USING (playerid) WHERE p.debut < '1920-01-01' AND b.hr >= 20;
SELECT 1 FROM awardsplayers a JOIN allstarfull s USING (playerid) WHERE a.awardid = 'Most Valuable Player';
SELECT 1 FROM people p JOIN awardsplayers a USING (playerid) JOIN allstarfull s USING (playerid) JOIN salaries y USING (playerid) WHERE p.bats = 'L' AND y.salary > 10000000;
SELECT 1 FROM schools s JOIN collegeplaying c USING (schoolid) JOIN people p USING (playerid) WHERE s.state = 'CA' AND p.birthstate = 'CA';
SELECT 1 FROM schools s JOIN collegeplaying c USING (schoolid) JOIN pitching p USING (playerid) WHERE s.name_full LIKE '%State%' AND p.era < 3.0;
SELECT 1 FROM collegeplaying a JOIN collegeplaying b USING (schoolid, yearid) WHERE a.yearid > 1980;

-- Composite keys.
SELECT 1 FROM batting b JOIN pitching p USING (playerid, yearid, stint);
SELECT 1 FROM batting b JOIN pitching p USING (playerid, yearid, stint) WHERE b.ab > 100 AND p.w >= 20;
SELECT 1 FROM batting b JOIN teams t USING (yearid, teamid, lgid) WHERE t.wswin = 'Y' AND b.hr > 30;
SELECT 1 FROM batting b JOIN salaries s USING (playerid, yearid, teamid) WHERE b.hr >= 30 AND s.salary > 5000000;
SELECT 1 FROM salaries s JOIN teams t USING (yearid, teamid) JOIN people p USING (playerid) WHERE t.name = 'New York Yankees' AND p.birthcountry <> 'USA';
SELECT 1 FROM allstarfull a JOIN batting b USING (playerid, yearid) JOIN awardsplayers w USING (playerid, yearid) WHERE b.h > 180;
SELECT 1 FROM pitching p JOIN teams t USING (yearid, teamid) JOIN batting b USING (yearid, teamid) WHERE t.rank = 1 AND p.so > 200 AND b.rbi > 100;

-- Outer joins.
SELECT 1 FROM people p LEFT JOIN awardsplayers a USING (playerid) WHERE p.birthyear BETWEEN 1930 AND 1940;
SELECT 1 FROM allstarfull a LEFT JOIN awardsplayers w USING (playerid, yearid) WHERE a.yearid >= 1990;
SELECT 1 FROM allstarfull a FULL JOIN salaries s USING (playerid, yearid);
SELECT 1 FROM people p JOIN allstarfull a USING (playerid) LEFT JOIN collegeplaying c USING (playerid) WHERE p.birthcountry = 'USA';

-- Semi and anti joins.
SELECT 1 FROM people p WHERE EXISTS (SELECT FROM batting b WHERE b.playerid = p.playerid AND b.hr >= 40);
SELECT 1 FROM batting b WHERE (b.playerid, b.yearid) IN (SELECT playerid, yearid FROM allstarfull) AND b.hr > 25;
SELECT 1 FROM teams t WHERE t.lgwin = 'Y' AND EXISTS (SELECT FROM pitching p WHERE p.yearid = t.yearid AND p.teamid = t.teamid AND p.w >= 20);
SELECT 1 FROM people p WHERE p.birthyear > 1960 AND NOT EXISTS (SELECT FROM salaries s WHERE s.playerid = p.playerid);
SELECT 1 FROM batting b LEFT JOIN pitching p USING (playerid, yearid, stint) WHERE p.playerid IS NULL AND b.ab < 10;
SELECT 1 FROM awardsplayers a JOIN people p USING (playerid) WHERE p.debut >= '1940-01-01' AND NOT EXISTS (SELECT FROM allstarfull s WHERE s.playerid = a.playerid);
