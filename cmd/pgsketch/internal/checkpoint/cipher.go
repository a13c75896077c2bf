package checkpoint

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
)

const keySize = 32

var errWrongKey = errors.New("it is encrypted under another key, as after the extension was created anew")

// newStream returns AES-256 in counter mode. Checksums, not the cipher, detect damage.
func newStream(key, nonce []byte) cipher.Stream {
	derived := sha256.Sum256(key)
	block, _ := aes.NewCipher(derived[:]) // which takes any 32 bytes
	return cipher.NewCTR(block, nonce)
}

func random(n int) []byte {
	data := make([]byte, n)
	rand.Read(data)
	return data
}

// encrypt starts a body: a nonce, then encrypted the magic, by which a reader knows its key, and all that is written.
func encrypt(body io.Writer, key []byte) (io.Writer, error) {
	nonce := random(aes.BlockSize)
	if _, err := body.Write(nonce); err != nil {
		return nil, err
	}
	encrypted := cipher.StreamWriter{S: newStream(key, nonce), W: body}
	_, err := io.WriteString(encrypted, magic)
	return encrypted, err
}

// decrypt opens a body with whichever key fits, and returns that key too.
func decrypt(body io.Reader, keys ...[]byte) (io.Reader, []byte, error) {
	start := make([]byte, aes.BlockSize+len(magic))
	if _, err := io.ReadFull(body, start); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", errDamaged, err)
	}
	for _, key := range keys {
		stream, plain := newStream(key, start[:aes.BlockSize]), make([]byte, len(magic))
		stream.XORKeyStream(plain, start[aes.BlockSize:])
		if bytes.Equal(plain, []byte(magic)) {
			return cipher.StreamReader{S: stream, R: body}, key, nil
		}
	}
	return nil, nil, errWrongKey
}

// localKey returns the key that the directory itself holds, or nil.
func (d *Dir) localKey() ([]byte, error) {
	file, err := d.openOwn(keyFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, keySize))
}

// makeLocalKey returns the directory's own key, which it first makes if there is none.
func (d *Dir) makeLocalKey() ([]byte, error) {
	if key, err := d.localKey(); len(key) == keySize && err == nil {
		return key, nil
	}
	file, err := d.createDraft()
	if err != nil {
		return nil, err
	}
	key := random(keySize)
	if _, err := file.Write(key); err != nil {
		return nil, d.dropDraft(file, err)
	}
	return key, d.install(file, keyFile)
}
