package checkpoint

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"io"
	"math"
	"os"
)

// Scratch is a queue of bytes in a file without a name, which vanishes when it is closed or the process dies.
// The file is encrypted under a key that is never stored.
type Scratch struct {
	io.Reader
	io.Writer
	io.Closer
}

// Scratch returns an empty queue. What is read must have been written.
func (d *Dir) Scratch() (*Scratch, error) {
	name := "scratch." + rand.Text()
	file, err := d.root.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	if err := d.root.Remove(name); err != nil {
		file.Close()
		return nil, err
	}
	key, nonce := random(keySize), random(aes.BlockSize)
	return &Scratch{
		Reader: cipher.StreamReader{S: newStream(key, nonce), R: io.NewSectionReader(file, 0, math.MaxInt64)},
		Writer: cipher.StreamWriter{S: newStream(key, nonce), W: file},
		Closer: file,
	}, nil
}
