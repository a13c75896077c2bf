package checkpoint

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// The checkpoint, and each entry of the journal, starts with a header, big-endian:
//
//	0   magic "pgsketch"       36  LSN
//	8   version                44  time, in Unix nanoseconds
//	12  ID                     52  length of the body
//	20  system identifier      60  CRC-32C of the body
//	28  timeline               64  CRC-32C of the header
//	32  database OID           68  body
//
// A checkpoint's ID is random, and an entry's is one more than that before it.
//
// In version 1 the body is not encrypted and there is no journal. Its position file is the header of the
// checkpoint, with a later LSN and time.
const (
	magic        = "pgsketch"
	plainVersion = 1
	version      = 2
	headerSize   = 68
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("it is damaged")
)

type header struct {
	Magic        [8]byte
	Version      uint32
	ID           uint64
	Source       Source
	LSN          uint64
	Time         int64
	BodyLength   int64
	BodyChecksum uint32
}

func newHeader(id uint64, mark Mark) header {
	return header{Magic: [8]byte([]byte(magic)), Version: version, ID: id, Source: mark.Source, LSN: mark.LSN, Time: mark.Time.UnixNano()}
}

func (h header) encode() []byte {
	data, _ := binary.Append(nil, binary.BigEndian, h) // it has a fixed size
	return binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
}

func readHeader(r io.Reader) (header, error) {
	var h header
	data := make([]byte, headerSize)
	if _, err := io.ReadFull(r, data); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return h, fmt.Errorf("%w: it ends early", errDamaged)
	} else if err != nil {
		return h, err
	}
	_, _ = binary.Decode(data, binary.BigEndian, &h)
	switch {
	case string(h.Magic[:]) != magic:
		return h, fmt.Errorf("%w: it does not start as a checkpoint does", errDamaged)
	case h.Version != version && h.Version != plainVersion:
		return h, fmt.Errorf("it has format version %d, and this pgsketch reads up to version %d", h.Version, version)
	case !bytes.Equal(h.encode(), data):
		return h, fmt.Errorf("%w: its header fails its checksum", errDamaged)
	}
	return h, nil
}

// checkBody reads all that follows the header.
func (h header) checkBody(r io.Reader) error {
	sum := crc32.New(castagnoli)
	length, err := io.Copy(sum, r)
	switch {
	case err != nil:
		return err
	case length != h.BodyLength:
		return fmt.Errorf("%w: its body has %d bytes instead of %d", errDamaged, length, h.BodyLength)
	case sum.Sum32() != h.BodyChecksum:
		return fmt.Errorf("%w: its body fails its checksum", errDamaged)
	}
	return nil
}
