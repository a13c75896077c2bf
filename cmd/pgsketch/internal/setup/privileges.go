package setup

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

// MissingPrivileges returns the SQL that a superuser must run before the current role can run init and
// the sidecar, or "".
func MissingPrivileges(ctx context.Context, conn *pgx.Conn, db *inspect.Database) (string, error) {
	if db.Superuser {
		return "", nil
	}
	var mayCreate, granted bool
	err := conn.QueryRow(ctx, `
		SELECT has_database_privilege(current_database(), 'CREATE'),
		       coalesce(has_function_privilege(to_regprocedure('pgsketch.publish(regclass)'), 'EXECUTE'), false)`).Scan(&mayCreate, &granted)
	var missing []string
	if db.Created == "" {
		missing = append(missing, "CREATE EXTENSION pgsketch;")
	}
	if !granted {
		missing = append(missing, fmt.Sprintf("SELECT pgsketch.grant_sidecar(%s);", sqltext.Literal(db.Role)))
	}
	if db.Publication == nil && !mayCreate {
		missing = append(missing, "CREATE PUBLICATION pgsketch;", fmt.Sprintf("ALTER PUBLICATION pgsketch OWNER TO %s;", db.Role))
	}
	return strings.Join(missing, "\n"), err
}
