package link

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/protocol/server"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// credential is a certificate and its key, in files that the server's user can read.
type credential struct {
	certificate       *x509.Certificate
	key               ed25519.PrivateKey
	certFile, keyFile string
}

// issue makes a certificate for 127.0.0.1 and name. Without an issuer it makes an authority.
func issue(t *testing.T, c *cluster.Cluster, name string, issuer *credential) *credential {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	testbed.Must(t, err)
	made := &credential{key: private, certificate: &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, IPAddresses: []net.IP{{127, 0, 0, 1}},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: issuer == nil, BasicConstraintsValid: true,
	}}
	if issuer == nil {
		issuer = made
	}
	der, err := x509.CreateCertificate(rand.Reader, made.certificate, issuer.certificate, public, issuer.key)
	testbed.Must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(private)
	testbed.Must(t, err)
	made.certFile, err = c.WriteFile(name+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	testbed.Must(t, err)
	made.keyFile, err = c.WriteFile(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
	testbed.Must(t, err)
	return made
}

func present(db *testbed.DB, own, authority *credential) {
	db.Exec(`SELECT set_config('pgsketch.tls_cert_file', $1, false), set_config('pgsketch.tls_key_file', $2, false),
		set_config('pgsketch.tls_ca_file', $3, false)`, own.certFile, own.keyFile, authority.certFile)
}

func freeAddress(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

func TestEachEndOfATCPConnectionChecksTheOther(t *testing.T) {
	db := newDB(t)
	authority, stranger := issue(t, db.Cluster, "authority", nil), issue(t, db.Cluster, "stranger", nil)
	sidecar, backend := issue(t, db.Cluster, "sidecar", authority), issue(t, db.Cluster, "backend", authority)
	cfg := server.Config{Listen: freeAddress(t), TLSCert: sidecar.certFile, TLSKey: sidecar.keyFile, TLSClientCA: authority.certFile}
	configure(db, "socket", cfg.Listen)
	s := serve(t, db, cfg, healthy)
	refused := func(want string) {
		t.Helper()
		wantText(t, reasons(db, join), want)
		wantStock(t, db)
	}

	refused("needs pgsketch.tls_ca_file")
	present(db, backend, stranger)
	refused("certificate is not trusted")
	present(db, stranger, authority)
	refused("TLS connection to the sidecar failed")
	present(db, backend, authority)
	db.Exec("SET pgsketch.tls_server_name = 'another'")
	refused("mismatch")
	testbed.Must(t, os.Chmod(backend.keyFile, 0o644))
	db.Exec("SET pgsketch.tls_server_name = 'sidecar'")
	refused("chmod")
	wantEqual(t, "requests", s.requests.Load(), 0)

	testbed.Must(t, os.Chmod(backend.keyFile, 0o600))
	for _, name := range []string{"sidecar", ""} {
		db.Exec(fmt.Sprintf("SET pgsketch.tls_server_name = '%s'", name))
		wantScripted(t, db)
	}
	wantEqual(t, "sync", db.Bool("SELECT pgsketch.sync()"), true)

	s.stop()
	refused("not running")
	serve(t, db, cfg, healthy)
	wantScripted(t, db)
}

func TestSilentTCPPeerCostsOneTimeout(t *testing.T) {
	db := newDB(t)
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Must(t, err)
	defer silent.Close()
	own := issue(t, db.Cluster, "own", nil)
	present(db, own, own)
	configure(db, "socket", silent.Addr().String())
	db.Exec("SET pgsketch.timeout = '50ms'")
	wantText(t, reasons(db, join), "did not answer in time")
	for range 5 {
		wantText(t, reasons(db, join), "has yet to recover")
	}
}
