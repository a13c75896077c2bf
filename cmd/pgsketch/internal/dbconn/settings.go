package dbconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sys/unix"
)

// clientVariables lists the settings of libpq that pgx would send to the server, which refuses them,
// each with its environment variable. Those that apply does not read make no difference to us.
var clientVariables = map[string]string{
	"keepalives": "", "keepalives_idle": "", "keepalives_interval": "", "keepalives_count": "", "tcp_user_timeout": "",
	"hostaddr": "PGHOSTADDR", "load_balance_hosts": "", "fallback_application_name": "", "requirepeer": "PGREQUIREPEER",
	"gssencmode": "PGGSSENCMODE", "gsslib": "", "gssdelegation": "",
	"requiressl": "", "sslcompression": "", "sslkeylogfile": "", "sslcrl": "", "sslcrldir": "",
	"ssl_min_protocol_version": "PGSSLMINPROTOCOLVERSION", "ssl_max_protocol_version": "PGSSLMAXPROTOCOLVERSION",
}

type clientSettings map[string]string

func takeClientSettings(params map[string]string) clientSettings {
	settings := clientSettings{}
	for name, variable := range clientVariables {
		settings[name] = cmp.Or(params[name], os.Getenv(variable))
		delete(params, name)
	}
	return settings
}

// imply spells out what some settings mean for others, which pgx does know.
func (s clientSettings) imply(dsn, host string) string {
	if s["hostaddr"] != "" && strings.HasPrefix(host, "/") {
		dsn = Override(dsn, "host", s["hostaddr"])
	}
	if s["requiressl"] == "1" && !strings.Contains(dsn, "sslmode") && os.Getenv("PGSSLMODE") == "" {
		dsn = Override(dsn, "sslmode", "require")
	}
	return dsn
}

// apply refuses a demand for security that it cannot meet, rather than connect without it.
func (s clientSettings) apply(config *pgx.ConnConfig) error {
	if s["gssencmode"] == "require" {
		return errors.New("gssencmode=require is not supported: use sslmode=verify-full, with gssencmode=prefer or disable")
	}
	for _, name := range []string{"sslcrl", "sslcrldir"} {
		if _, err := os.Stat(s[name]); err == nil {
			return fmt.Errorf("%s is not supported: leave it out, and trust only the server's certificate with sslrootcert", name)
		}
	}
	if name := s["fallback_application_name"]; name != "" && config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = name
	}
	return errors.Join(s.applyAddresses(config), s.applyTLSVersions(config), s.applyDialer(config))
}

// applyAddresses keeps the hosts' names, which certificates are checked against.
func (s clientSettings) applyAddresses(config *pgx.ConnConfig) error {
	if s["hostaddr"] == "" {
		return nil
	}
	hosts, addresses := []string{config.Host}, strings.Split(s["hostaddr"], ",")
	for _, fallback := range config.Fallbacks {
		hosts = append(hosts, fallback.Host)
	}
	hosts = slices.Compact(hosts)
	if len(hosts) != len(addresses) {
		return fmt.Errorf("hostaddr has %d addresses for %d hosts", len(addresses), len(hosts))
	}
	lookup := config.LookupFunc
	config.LookupFunc = func(ctx context.Context, host string) ([]string, error) {
		if i := slices.Index(hosts, host); i >= 0 && addresses[i] != "" {
			return addresses[i : i+1], nil
		}
		return lookup(ctx, host)
	}
	return nil
}

func (s clientSettings) applyTLSVersions(config *pgx.ConnConfig) error {
	versions := map[string]uint16{"": 0, "tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}
	oldest, knownOldest := versions[strings.ToLower(s["ssl_min_protocol_version"])]
	newest, knownNewest := versions[strings.ToLower(s["ssl_max_protocol_version"])]
	if !knownOldest || !knownNewest {
		return errors.New("ssl_min_protocol_version and ssl_max_protocol_version take TLSv1, TLSv1.1, TLSv1.2 or TLSv1.3")
	}
	all := []*tls.Config{config.TLSConfig}
	for _, fallback := range config.Fallbacks {
		all = append(all, fallback.TLSConfig)
	}
	for _, c := range all {
		if c != nil {
			c.MinVersion, c.MaxVersion = oldest, newest
		}
	}
	return nil
}

func (s clientSettings) applyDialer(config *pgx.ConnConfig) error {
	numbers := map[string]int{"keepalives": 1}
	for _, name := range []string{"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout"} {
		if s[name] == "" {
			continue
		}
		n, err := strconv.Atoi(strings.TrimSpace(s[name]))
		if err != nil {
			return fmt.Errorf("%s must be a whole number", name)
		}
		numbers[name] = max(n, 0)
	}
	dialer := &net.Dialer{
		Timeout:   config.ConnectTimeout,
		KeepAlive: -1, // leaves it to KeepAliveConfig
		KeepAliveConfig: net.KeepAliveConfig{
			Enable:   numbers["keepalives"] != 0,
			Idle:     time.Duration(numbers["keepalives_idle"]) * time.Second,
			Interval: time.Duration(numbers["keepalives_interval"]) * time.Second,
			Count:    numbers["keepalives_count"],
		},
		Control: func(network, _ string, raw syscall.RawConn) error {
			if network == "unix" || numbers["tcp_user_timeout"] == 0 {
				return nil
			}
			return control(raw, func(fd int) error {
				return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, numbers["tcp_user_timeout"])
			})
		},
	}
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dialer.DialContext(ctx, network, address)
		if local, ok := conn.(*net.UnixConn); ok && s["requirepeer"] != "" {
			if err := checkPeer(local, s["requirepeer"]); err != nil {
				conn.Close()
				return nil, err
			}
		}
		return conn, err
	}
	return nil
}

func control(raw syscall.RawConn, use func(fd int) error) error {
	var failure error
	err := raw.Control(func(fd uintptr) { failure = use(int(fd)) })
	return errors.Join(err, failure)
}

func checkPeer(conn *net.UnixConn, name string) error {
	account, err := user.Lookup(name)
	if err != nil {
		return fmt.Errorf("requirepeer: %w", err)
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return control(raw, func(fd int) error {
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err == nil && strconv.Itoa(int(peer.Uid)) != account.Uid {
			return fmt.Errorf("requirepeer is %s, but the server runs as user %d", name, peer.Uid)
		}
		return err
	})
}
