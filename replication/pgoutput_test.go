package replication

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
)

var sampleLeaf = &catalog.Leaf{
	Table: &catalog.Table{OID: 1, Key: []int{0}, Columns: []catalog.Column{
		{Attnum: 1, Type: catalog.Int4, TypeOID: 23}, {Attnum: 2, Type: catalog.Numeric, TypeOID: 1700},
	}},
	Formats: make([]catalog.Format, 2),
}

const (
	oid1     = "\x00\x00\x00\x01"
	lsn5     = "\x00\x00\x00\x00\x00\x00\x00\x05"
	lsn9     = "\x00\x00\x00\x00\x00\x00\x00\x09"
	intField = "\x00\x00\x00\x04\x00\x00\x00\x07"
	numField = "\x00\x00\x00\x0a\x00\x01\x00\x00\x00\x00\x00\x00\x00\x07"
	tuple    = "\x00\x02b" + intField + "b" + numField

	begin    = "B" + lsn5 + lsn9 + "\x00\x00\x00\x2a"
	describe = "R" + oid1 + "s\x00t\x00d\x00\x02\x01a\x00\x00\x00\x00\x17\xff\xff\xff\xff\x00b\x00\x00\x00\x06\xa4\xff\xff\xff\xff"
	insert   = "I" + oid1 + "N" + tuple
	commit   = "C\x00" + lsn5 + lsn9
)

var transaction = []string{
	begin, describe, insert, "U" + oid1 + "K" + tuple + "N" + tuple, "D" + oid1 + "K" + tuple, "T" + oid1 + "\x00" + oid1, commit,
}

func frame(messages []string) (input []byte) {
	for _, message := range messages {
		input = append(binary.LittleEndian.AppendUint32(input, uint32(len(message))), message...)
	}
	return input
}

func decodeAll(messages []string) (*Batch, error) {
	d := newDecoder(Position{})
	d.input = frame(messages)
	return d.next(map[uint32]*catalog.Leaf{1: sampleLeaf})
}

func TestStrayStreamAbortIsIgnored(t *testing.T) {
	const abort = "A" + oid1 + oid1
	batch, err := decodeAll([]string{abort, begin, describe, abort, insert, commit})
	if err != nil || len(batch.Changes) != 1 || batch.End != (Position{LSN: 9}) {
		t.Errorf("%+v, %v", batch, err)
	}
}

func TestKeepaliveMovesThePositionOnlyBetweenTransactions(t *testing.T) {
	const keepalive = "k" + lsn9
	if batch, err := decodeAll([]string{keepalive, "k" + lsn5}); err != nil || batch.End.LSN != 9 {
		t.Errorf("%+v, %v", batch, err)
	}
	if batch, err := decodeAll([]string{begin, describe, insert, keepalive}); err != nil || batch.End != (Position{Commit: 5, Messages: 1}) {
		t.Errorf("%+v, %v", batch, err)
	}
}

func TestDamagedMessagesAreErrors(t *testing.T) {
	cases := [][]string{
		{describe, insert}, {begin, insert}, {begin, begin}, {commit}, {"?"},
		{begin, describe, "I" + oid1 + "N\x00\x02nx"}, {begin, describe, "I" + oid1 + "N\x00\x01n"},
	}
	for i, message := range transaction {
		for length := 1; length < len(message); length++ {
			cases = append(cases, append(slices.Clone(transaction[:i]), message[:length]))
		}
	}
	for _, messages := range cases {
		if _, err := decodeAll(messages); !errors.Is(err, ErrMalformed) {
			t.Errorf("%q: %v", messages, err)
		}
	}
}

func TestDecodingDoesNotAllocate(t *testing.T) {
	d, leaves := newDecoder(Position{}), map[uint32]*catalog.Leaf{1: sampleLeaf}
	d.input = frame(transaction)
	rows := frame(slices.Delete(slices.Clone(transaction), 1, 2))
	allocations := testing.AllocsPerRun(10, func() {
		if batch, err := d.next(leaves); err != nil || len(batch.Changes) != 4 {
			t.Fatalf("%+v, %v", batch, err)
		}
		d.input, d.position = rows, Position{}
	})
	if allocations != 0 {
		t.Errorf("%v allocations a batch", allocations)
	}
}

func FuzzPgoutput(f *testing.F) {
	const separator = "\xfe\xfe"
	var seed []byte
	for _, message := range transaction {
		seed = append(seed, message+separator...)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		s := &Stream{inbox: newInbox(), decoder: newDecoder(Position{})}
		for message := range bytes.SplitSeq(data[:min(len(data), inboxBytes/8)], []byte(separator)) {
			_ = s.accept(append([]byte("w"+lsn5+lsn5+lsn5), message...))
		}
		for {
			batch, err := s.Next(map[uint32]*catalog.Leaf{1: sampleLeaf})
			if batch == nil || err != nil {
				return
			}
			for _, change := range batch.Changes {
				hasOld, hasNew := change.Op == catalog.Update || change.Op == catalog.Delete, change.Op <= catalog.Update
				if (len(change.Old) == 2) != hasOld || (len(change.New) == 2) != hasNew {
					t.Fatalf("%+v", change)
				}
			}
		}
	})
}

func FuzzCopy(f *testing.F) {
	f.Add([]byte("PGCOPY\n\xff\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02" + intField + numField + "\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		err := newCopyParser(sampleLeaf, []int{0, 1}, func(row catalog.Row) error {
			if row[0].Presence == catalog.Unknown || row[1].Presence == catalog.Unknown {
				t.Fatalf("%+v", row)
			}
			return nil
		}).parse(data)
		if err != nil && !errors.Is(err, ErrMalformed) {
			t.Fatal(err)
		}
	})
}

func TestChangesCarryTheirTransactionID(t *testing.T) {
	batch, err := decodeAll(transaction)
	if err != nil || fmt.Sprint(batch.XIDs) != "[42 42 42 42]" {
		t.Errorf("%+v, %v", batch, err)
	}
}
