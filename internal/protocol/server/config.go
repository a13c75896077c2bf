package server

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/pgsketch/pgsketch/internal/protocol/site"
)

// Config holds what the command line decides. The rest is read from the database.
type Config struct {
	// Listen is a host:port to serve over TCP, besides the Unix socket. It needs the three TLS files.
	Listen string
	// TLSCert and TLSKey identify the sidecar. TLSClientCA signs the certificates of the servers
	// that may ask it. All are PEM files.
	TLSCert, TLSKey, TLSClientCA string
	Logger                       *slog.Logger
}

// Check reports what is wrong with the configuration, without listening.
func (c Config) Check() error {
	if c.Listen == "" {
		if c.TLSCert != "" || c.TLSKey != "" || c.TLSClientCA != "" {
			return errors.New("--tls-cert, --tls-key and --tls-client-ca have no effect without --listen HOST:PORT")
		}
		return nil
	}
	if _, _, err := net.SplitHostPort(c.Listen); err != nil {
		return fmt.Errorf("--listen needs HOST:PORT: %w", err)
	}
	_, err := c.loadTLS()
	return err
}

// loadTLS reads the files afresh, so that renewed certificates need no restart.
func (c Config) loadTLS() (*tls.Config, error) {
	if c.TLSCert == "" || c.TLSKey == "" || c.TLSClientCA == "" {
		return nil, errors.New("refusing to listen on TCP without TLS and authentication: give --tls-cert, --tls-key and --tls-client-ca")
	}
	if info, err := os.Stat(c.TLSKey); err == nil && info.Mode().Perm()&0o007 != 0 {
		return nil, fmt.Errorf("every user has access to the key %s: chmod o-rwx it", c.TLSKey)
	}
	certificate, err := tls.LoadX509KeyPair(c.TLSCert, c.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("load --tls-cert and --tls-key: %w", err)
	}
	pem, err := os.ReadFile(c.TLSClientCA)
	if err != nil {
		return nil, fmt.Errorf("load --tls-client-ca: %w", err)
	}
	authorities := x509.NewCertPool()
	if !authorities.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("--tls-client-ca %s holds no PEM certificate", c.TLSClientCA)
	}
	return &tls.Config{
		Certificates: []tls.Certificate{certificate},
		ClientCAs:    authorities,
		ClientAuth:   tls.RequireAndVerifyClientCert,
		MinVersion:   tls.VersionTLS13,
		// The extension takes any byte from a silent sidecar for a sign of life.
		SessionTicketsDisabled: true,
	}, nil
}

// CheckAddress reports why the extension could not dial address, which is a socket path or IP:PORT.
func CheckAddress(address string) error {
	if isPath(address) {
		if len(address) > site.MaxSocketPath {
			return fmt.Errorf("socket path %q is longer than the limit of %d bytes: choose a shorter one", address, site.MaxSocketPath)
		}
		if strings.HasSuffix(address, "/") {
			return fmt.Errorf("socket path %q names a directory: add a file name", address)
		}
		return nil
	}
	if parsed, err := netip.ParseAddrPort(address); err != nil || parsed.Port() == 0 {
		return fmt.Errorf("address %q is neither an absolute path nor IP:PORT (the planner cannot wait for a host name to resolve)", address)
	}
	return nil
}

func isPath(address string) bool { return strings.HasPrefix(address, "/") }
