package setup

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/sqltext"
	"github.com/pgsketch/pgsketch/internal/survey"
)

const setupTables = "pgsketch.config, pgsketch.followed, pgsketch.joins, pgsketch.identities"

// GrantSidecar returns the SQL that lets the current role call the sidecar's functions, or "" if it can.
func GrantSidecar(ctx context.Context, conn *pgx.Conn, db *survey.Database) (string, error) {
	granted := db.Superuser
	if db.Created != "" {
		if err := conn.QueryRow(ctx, "SELECT has_function_privilege('pgsketch.publish(regclass)', 'EXECUTE')").Scan(&granted); err != nil {
			return "", err
		}
	}
	if granted {
		return "", nil
	}
	return fmt.Sprintf("SELECT pgsketch.grant_sidecar(%s);", sqltext.Literal(db.Role)), nil
}

// MissingForInit returns the SQL that a superuser must run before the current role can run init, or "".
func MissingForInit(ctx context.Context, conn *pgx.Conn, db *survey.Database) (string, error) {
	if db.Superuser {
		return "", nil
	}
	var mayCreate, mayWrite bool
	err := conn.QueryRow(ctx, `
		SELECT has_database_privilege(current_database(), 'CREATE'),
		       bool_and(coalesce(has_table_privilege(to_regclass(name), privilege), false))
		FROM string_to_table($1, ', ') name, unnest('{INSERT,UPDATE,DELETE}'::text[]) privilege`, setupTables).Scan(&mayCreate, &mayWrite)
	if err != nil {
		return "", err
	}
	grant, err := GrantSidecar(ctx, conn, db)
	if err != nil {
		return "", err
	}
	var missing []string
	if db.Created == "" {
		missing = append(missing, "CREATE EXTENSION pgsketch;")
	}
	if grant != "" {
		missing = append(missing, grant)
	}
	if !mayWrite {
		missing = append(missing, fmt.Sprintf("GRANT INSERT, UPDATE, DELETE ON %s TO %s;", setupTables, db.Role))
	}
	if db.Publication == nil && !mayCreate {
		missing = append(missing, "CREATE PUBLICATION pgsketch;", fmt.Sprintf("ALTER PUBLICATION pgsketch OWNER TO %s;", db.Role))
	}
	return strings.Join(missing, "\n"), nil
}
