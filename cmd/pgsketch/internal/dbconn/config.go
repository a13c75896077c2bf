// Package dbconn connects to a database as psql would, and leaves nothing behind in a session, which
// a pooler may hand to the application next.
package dbconn

import (
	"cmp"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/jackc/pgpassfile"
	"github.com/jackc/pgx/v5"
)

// Parse reads a connection string, with what libpq knows and pgx does not.
func Parse(dsn string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(dsn)
	if err != nil && strings.Contains(err.Error(), "failed to read service") {
		if path := systemServiceFile(); path != "" {
			dsn = Override(dsn, "servicefile", path)
			config, err = pgx.ParseConfig(dsn)
		}
	}
	if err != nil {
		return nil, err
	}
	settings := takeClientSettings(config.RuntimeParams)
	if implied := settings.imply(dsn, config.Host); implied != dsn {
		dsn = implied
		if config, err = pgx.ParseConfig(dsn); err != nil {
			return nil, err
		}
		takeClientSettings(config.RuntimeParams)
	}
	findPassword(dsn, config)
	return config, settings.apply(config)
}

func isURL(dsn string) bool {
	return strings.HasPrefix(dsn, "postgres://") || strings.HasPrefix(dsn, "postgresql://")
}

// Override returns a connection string or URL in which a setting has another value.
func Override(dsn, key, value string) string {
	if !isURL(dsn) {
		return strings.TrimSpace(dsn + " " + key + "='" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(value) + "'")
	}
	separator := "?"
	if strings.Contains(dsn, "?") {
		separator = "&"
	}
	return strings.TrimRight(dsn, "?&") + separator + key + "=" + strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
}

// systemServiceFile looks where the builds of Debian, Red Hat and the source do.
func systemServiceFile() string {
	directories := []string{"/etc/postgresql-common", "/etc/sysconfig/pgsql", "/etc", "/usr/local/pgsql/etc"}
	if directory := os.Getenv("PGSYSCONFDIR"); directory != "" {
		directories = []string{directory}
	}
	for _, directory := range directories {
		path := filepath.Join(directory, "pg_service.conf")
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	return ""
}

var passfileSetting = regexp.MustCompile(`(?:^|[\s?&])passfile\s*=\s*(?:'([^']*)'|([^\s&]+))`)

// findPassword looks in the password file under the socket's directory, which pgx calls localhost, and
// under the role's name when no database is given.
func findPassword(dsn string, config *pgx.ConnConfig) {
	if given, err := pgx.ParseConfig(Override(dsn, "passfile", os.DevNull)); err != nil || given.Password != "" {
		return
	}
	home, _ := os.UserHomeDir()
	path := cmp.Or(os.Getenv("PGPASSFILE"), filepath.Join(home, ".pgpass"))
	if match := passfileSetting.FindStringSubmatch(dsn); match != nil {
		path = match[1] + match[2]
		if unescaped, err := url.PathUnescape(path); err == nil && isURL(dsn) {
			path = unescaped
		}
	}
	if file, err := pgpassfile.ReadPassfile(path); err == nil {
		found := file.FindPassword(config.Host, strconv.Itoa(int(config.Port)), cmp.Or(config.Database, config.User), config.User)
		config.Password = cmp.Or(found, config.Password)
	}
}
