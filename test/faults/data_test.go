package faults

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const (
	accounts = shop + `;
		ALTER TABLE users ADD email text UNIQUE, ADD password text;
		UPDATE users SET email = 'user' || id || CASE WHEN id < 5 THEN '@staff.example' ELSE '@mail.example' END, password = 'bcrypt$' || id;
		CREATE TABLE logins (token bytea PRIMARY KEY, email text REFERENCES users (email) ON DELETE CASCADE);
		INSERT INTO logins SELECT convert_to('token-' || i, 'UTF8'), email FROM users, generate_series(id * 100, id * 100 + id % 9) i`
	staffJoin = "SELECT * FROM users u JOIN orders o ON o.user_id = u.id WHERE u.email LIKE '%@staff.example'"
)

// files returns the state directory as it is, and as the holder of its key reads it, by the manual's format.
func (r *rig) files() (raw, decrypted []byte) {
	r.t.Helper()
	key := sha256.Sum256(testbed.Value[[]byte](r.DB, "SELECT key FROM pgsketch.state_key"))
	block, err := aes.NewCipher(key[:])
	testbed.Must(r.t, err)
	paths, _ := filepath.Glob(filepath.Join(r.sidecar.StateDir, "*"))
	for _, path := range paths {
		data, _ := os.ReadFile(path) // a draft can go at any time
		raw = append(raw, data...)
		for len(data) >= 68 && bytes.HasPrefix(data, []byte("pgsketch")) {
			end := min(len(data), 68+int(binary.BigEndian.Uint64(data[52:])))
			if body := data[68:end]; len(body) > aes.BlockSize {
				plain := make([]byte, len(body)-aes.BlockSize)
				cipher.NewCTR(block, body[:aes.BlockSize]).XORKeyStream(plain, body[aes.BlockSize:])
				decrypted = append(decrypted, plain...)
			}
			data = data[end:]
		}
	}
	return raw, decrypted
}

// expectStored checks that no file shows any of some values, and that only those wanted are there to decrypt.
func (r *rig) expectStored(wanted map[string]bool) {
	r.t.Helper()
	raw, decrypted := r.files()
	for value, want := range wanted {
		if shown, stored := bytes.Contains(raw, []byte(value)), bytes.Contains(decrypted, []byte(value)); shown || stored != want {
			r.t.Fatalf("%q: readable is %v and stored is %v; want false and %v", value, shown, stored, want)
		}
	}
}

func (r *rig) restart() {
	r.t.Helper()
	r.sync()
	r.sidecar.Stop()
	r.sidecar.Start()
	r.sync()
}

func TestTextIsStoredAsHashesUntilAStatementNeedsIt(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), accounts)
	r.expectNoRescan(func() {
		r.Exec("INSERT INTO users VALUES (101, 1, 'late@mail.example', 'bcrypt$late'); INSERT INTO logins VALUES ('token-late', 'late@mail.example')")
		r.restart()
		r.Exec("DELETE FROM users WHERE id = 50")
		r.expectRight("SELECT * FROM users u JOIN logins l USING (email) WHERE u.password IN ('bcrypt$8', 'bcrypt$late')")
	})
	r.expectStored(map[string]bool{"logins": true, "@mail.example": false, "bcrypt$": false, "token-": false})
	r.Exec("CREATE ROLE curious LOGIN")
	if r.As("curious").Int("SELECT count(*) FROM pgsketch.state_key") > 0 || r.As("curious").Error("TABLE pgsketch.secret") == nil {
		t.Error("any role can read the key")
	}

	r.Estimate(staffJoin)
	r.expectRight(staffJoin)
	if top := r.Text("SELECT value FROM pgsketch.top_values('logins', 'email', 1)"); !strings.HasSuffix(top, ".example") {
		t.Errorf("the most frequent address is %q", top)
	}
	r.expectNoRescan(func() {
		r.Exec("INSERT INTO users VALUES (102, 1, 'later@staff.example', 'bcrypt$later')")
		r.restart()
		r.expectRight(staffJoin)
	})
	r.expectStored(map[string]bool{"user7@mail.example": true, "later@staff.example": true, "bcrypt$": false, "token-": false})
}

func TestDeletedValuesArePurgedInTime(t *testing.T) {
	t.Parallel()
	r := prepare(t, testbed.New(t), accounts+"; CREATE TABLE doomed (id int PRIMARY KEY)")
	r.sidecar.Start()
	r.expectRight(staffJoin) // at first sight, from the text that the scan left
	r.Exec("DELETE FROM users WHERE id = 70")
	r.Exec("DELETE FROM logins WHERE email = 'user71@mail.example'; UPDATE users SET email = 'new@mail.example' WHERE id = 71; DROP TABLE doomed")
	r.sidecar.Flags = []string{"--purge-after", "2s"}
	r.expectNoRescan(func() {
		r.restart()
		testbed.Eventually(t, "the values are gone", func() bool {
			_, decrypted := r.files()
			return bytes.Contains(decrypted, []byte("new@mail")) && !bytes.Contains(decrypted, []byte("user70@")) && !bytes.Contains(decrypted, []byte("doomed"))
		})
	})
	r.expectStored(map[string]bool{"user72@": true, "user70@": false, "user71@": false})
	r.expectRight(staffJoin)
}

func TestDiskWritesFollowWhatChanged(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), shop+`; INSERT INTO orders (user_id, amount) SELECT i, i FROM generate_series(1, 100000) i;
		CREATE TABLE heartbeat (id int PRIMARY KEY, beats int); INSERT INTO heartbeat VALUES (1, 0)`)
	r.awaitAcknowledgement()
	stat := func(name string) os.FileInfo {
		info, err := os.Stat(filepath.Join(r.sidecar.StateDir, name))
		testbed.Must(t, err)
		return info
	}
	r.restart()
	r.awaitAcknowledgement()
	checkpoint, journal := stat("checkpoint"), stat("journal")
	for range 60 {
		r.Exec("UPDATE heartbeat SET beats = beats + 1")
	}
	r.Exec("UPDATE orders SET amount = 0 WHERE id = 5; CREATE TABLE small (id int PRIMARY KEY); ALTER TABLE orders ADD note text")
	r.sync()
	r.awaitAcknowledgement()
	if grown := stat("journal").Size() - journal.Size(); !os.SameFile(checkpoint, stat("checkpoint")) || grown < 0 || grown > 16<<10 {
		t.Errorf("the checkpoint was replaced, or its journal grew by %d bytes", grown)
	}
	r.expectNoRescan(func() {
		r.sidecar.Kill()
		r.sidecar.Start()
	})
	r.expectRight(shopJoin + " AND note IS NULL")
}
