package preflight

import (
	"context"
	"regexp"
	"strings"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// checkReaders looks for other consumers of this database's changes that would be sent our own tables.
func (c *checker) checkReaders(ctx context.Context) error {
	var publications, slots []string
	err := c.conn.QueryRow(ctx, `
		SELECT ARRAY(SELECT quote_ident(pubname) FROM pg_publication WHERE puballtables ORDER BY 1),
		       ARRAY(SELECT slot_name::text FROM pg_replication_slots WHERE datoid = $1 AND plugin NOT IN ('pgoutput', 'pgrepack') ORDER BY 1)`,
		c.db.OID).Scan(&publications, &slots)
	if err != nil {
		return err
	}
	if len(publications) > 0 && c.db.Created == inspect.FirstVersion {
		c.add(Problem, `pgsketch init  # the upgrade takes them out
On a subscriber that has stopped at 'relation "pgsketch.config" does not exist', once for each such transaction:
    ALTER SUBSCRIPTION ... SKIP (lsn = 'the "finished at" position in its log');`,
			"publication %s has all tables, and so those of extension version %s, which stop its subscribers", display.Some(publications), c.db.Created)
	} else if len(publications) > 0 {
		c.ok("publication %s has all tables, and none of pgsketch's own", display.Some(publications))
	}
	if len(slots) > 0 {
		c.add(Warning, "Have their consumers leave out the schema pgsketch; wal2json has filter-tables=pgsketch.*",
			"these slots use no publication, so they also get the few rows that init and the sidecar write: %s", display.Some(slots))
	}
	return nil
}

// noteCopies gives the ways round what PostgreSQL does not let an extension avoid.
func (c *checker) noteCopies() {
	c.add(Note, "pg_restore -l DUMP | grep -vw pgsketch > list && pg_restore -L list -d DATABASE DUMP  # leaves all of it out",
		"a full dump has the extension and the publication; restoring them takes a superuser and the extension's files")
	c.add(Note, "", "DROP DATABASE fails while the sidecar runs; after a RENAME, start the sidecar with the new name")
}

var plainWord = regexp.MustCompile(`^[\w.-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
