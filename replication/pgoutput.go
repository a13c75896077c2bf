package replication

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/cursor"
)

// The first bytes of pgoutput's messages. The inbox holds keepalives among them.
const (
	tagBegin       = 'B'
	tagCommit      = 'C'
	tagRelation    = 'R'
	tagInsert      = 'I'
	tagUpdate      = 'U'
	tagDelete      = 'D'
	tagTruncate    = 'T'
	tagType        = 'Y'
	tagOrigin      = 'O'
	tagMessage     = 'M'
	tagStreamAbort = 'A'
	tagKeepalive   = pglogrepl.PrimaryKeepaliveMessageByteID
)

// A batch ends at the first commit past batchValues, so that it stays in the processor's cache, and
// within a transaction only past maxBatchValues.
const (
	batchValues    = 8 << 10
	maxBatchValues = 128 << 10
)

// decoder turns pgoutput's messages into batches without allocating. pglogrepl's own decoder makes
// two allocations a column, and panics on short input.
type decoder struct {
	input     []byte // as the inbox frames it
	relations map[uint32]*relation
	position  Position
	commit    LSN    // of the transaction being read, or zero between transactions
	xid       uint32 // of that transaction
	messages  int64  // the changes read of it so far
	resume    Position
	// followsAdded is set by Stream.FollowAddedColumns.
	followsAdded bool

	leaves  map[uint32]*catalog.Leaf
	batch   Batch
	values  []catalog.Value
	scratch []byte
}

func newDecoder(from Position) *decoder {
	return &decoder{relations: map[uint32]*relation{}, position: from, resume: from}
}

func (d *decoder) next(leaves map[uint32]*catalog.Leaf) (*Batch, error) {
	d.leaves, d.values, d.scratch = leaves, d.values[:0], d.scratch[:0]
	d.batch = Batch{Changes: d.batch.Changes[:0], Commits: d.batch.Commits[:0], XIDs: d.batch.XIDs[:0], Missed: d.batch.Missed[:0]}
	continued := d.position.InTransaction()
	for len(d.input) > 0 && d.size() < maxBatchValues && d.batch.Widened == 0 {
		end := 4 + binary.LittleEndian.Uint32(d.input)
		message := d.input[4:end]
		d.input = d.input[end:]
		if err := d.decode(message); err != nil {
			return nil, fmt.Errorf("%w: message %q after %s: %w", ErrMalformed, message[0], d.position.LSN, err)
		}
		if message[0] == tagCommit && (continued || d.size() >= batchValues) {
			break
		}
	}
	d.batch.End = d.position
	return &d.batch, nil
}

// size measures the batch in values. A change takes as much room as two.
func (d *decoder) size() int { return len(d.values) + 2*len(d.batch.Changes) }

func (d *decoder) decode(message []byte) error {
	c := cursor.Cursor{Rest: message[1:]}
	var err error
	switch tag := message[0]; tag {
	case tagInsert, tagUpdate, tagDelete, tagTruncate:
		err = d.change(tag, &c)
	case tagBegin:
		err = d.begin(LSN(c.Uint64()))
		c.Uint64() // the commit's time
		d.xid = c.Uint32()
	case tagCommit:
		c.Byte() // flags
		err = d.end(LSN(c.Uint64()), LSN(c.Uint64()))
	case tagKeepalive:
		// Between transactions, all that committed before the server's position has been sent.
		if lsn := LSN(c.Uint64()); d.commit == 0 && !d.position.InTransaction() {
			d.position.LSN = max(d.position.LSN, lsn)
		}
	case tagRelation:
		oid := c.Uint32()
		d.relations[oid] = readRelation(&c)
		if leaf := d.leaves[oid]; d.followsAdded && leaf != nil && d.relations[oid].isWider(leaf) {
			d.batch.Widened = oid
		}
	case tagType, tagOrigin, tagMessage, tagStreamAbort:
		// PostgreSQL 18 has been seen to send a Stream Abort under protocol 1, which streams nothing.
	default:
		return errUnknownKind
	}
	if c.Failed {
		return errShort
	}
	return err
}

func (d *decoder) begin(commit LSN) error {
	if d.commit != 0 || commit == 0 || d.position.InTransaction() && commit != d.position.Commit {
		return errOrder
	}
	d.commit, d.messages = commit, 0
	return nil
}

func (d *decoder) end(commit, end LSN) error {
	if commit != d.commit || commit == 0 || end <= commit {
		return errOrder
	}
	d.commit, d.position = 0, Position{LSN: max(d.position.LSN, end)}
	return nil
}

func (d *decoder) change(tag byte, c *cursor.Cursor) error {
	if d.commit == 0 {
		return errOrder
	}
	d.messages++
	if d.commit < d.position.LSN || d.commit == d.resume.Commit && d.messages <= d.resume.Messages {
		return nil // consumed before
	}
	d.position.Commit, d.position.Messages = d.commit, d.messages
	if tag == tagTruncate {
		return d.truncate(c)
	}
	r, err := d.relation(c.Uint32())
	if r == nil {
		return err
	}
	change := catalog.Change{Table: r.leaf.Table}
	kind := c.Byte()
	if tag != tagInsert && (kind == 'K' || kind == 'O') {
		if change.Old, err = d.tuple(c, r, kind == 'K'); err != nil {
			return err
		}
		if tag == tagDelete {
			change.Op = catalog.Delete
			d.emit(change)
			return nil
		}
		kind = c.Byte()
	}
	if kind != 'N' || tag == tagDelete {
		return errUnknownKind
	}
	if change.New, err = d.tuple(c, r, false); err != nil {
		return err
	}
	if tag == tagUpdate {
		change.Op = catalog.Update
		d.completeUpdate(&change)
	}
	d.emit(change)
	return nil
}

// completeUpdate fills in what the server leaves out: an unchanged key, and unchanged TOAST values.
func (d *decoder) completeUpdate(change *catalog.Change) {
	if change.Old == nil {
		change.Old = d.newRow(len(change.New))
		for _, i := range change.Table.Key {
			change.Old[i] = change.New[i]
		}
		return
	}
	for i := range change.New {
		if change.New[i].Presence == catalog.Unknown {
			change.New[i] = change.Old[i]
		}
	}
}

func (d *decoder) truncate(c *cursor.Cursor) error {
	count := c.Uint32()
	c.Byte() // options
	for ; count > 0 && !c.Failed; count-- {
		r, err := d.relation(c.Uint32())
		if err != nil {
			return err
		}
		if r != nil {
			d.emit(catalog.Change{Table: r.leaf.Table, Op: catalog.Truncate})
		}
	}
	return nil
}

func (d *decoder) emit(change catalog.Change) {
	d.batch.Changes, d.batch.Commits = append(d.batch.Changes, change), append(d.batch.Commits, d.commit)
	d.batch.XIDs = append(d.batch.XIDs, d.xid)
}

// relation returns nil, and notes the miss, for a table that cannot be decoded.
func (d *decoder) relation(oid uint32) (*relation, error) {
	r := d.relations[oid]
	if r == nil {
		return nil, errUndescribed
	}
	if r.bind(d.leaves[oid], d.followsAdded) {
		return r, nil
	}
	if i := slices.IndexFunc(d.batch.Missed, func(m Miss) bool { return m.Table == oid }); i >= 0 {
		d.batch.Missed[i].Commit = d.commit
	} else {
		d.batch.Missed = append(d.batch.Missed, Miss{Table: oid, Commit: d.commit})
	}
	return nil, nil
}

// newRow returns a row of unknown values. Earlier rows stay valid when the store of values grows.
func (d *decoder) newRow(width int) catalog.Row {
	start := len(d.values)
	d.values = slices.Grow(d.values, width)[:start+width]
	row := catalog.Row(d.values[start : start+width : start+width])
	forget(row)
	return row
}

func forget(row catalog.Row) {
	for i := range row {
		row[i] = catalog.Value{Presence: catalog.Unknown}
	}
}

// tuple reads a row. In a tuple of the key alone, the other columns are sent as NULL but are unknown.
func (d *decoder) tuple(c *cursor.Cursor, r *relation, keyOnly bool) (catalog.Row, error) {
	if int(c.Uint16()) != len(r.sent) {
		return nil, errWidth
	}
	row := d.newRow(len(r.leaf.Columns))
	for i := range r.sent {
		column := &r.sent[i]
		switch kind := c.Byte(); kind {
		case 'b', 't':
			if kind == 't' && column.as != catalog.Unsupported {
				return nil, errUnknownKind
			}
			var err error
			if row[column.index], err = catalog.Decode(column.as, c.Take(int(c.Uint32())), &d.scratch); err != nil {
				return nil, err
			}
		case 'n':
			if !keyOnly || column.isKey {
				row[column.index].Presence = catalog.Null
			}
		case 'u':
		default:
			return nil, errUnknownKind
		}
	}
	if !keyOnly {
		for _, column := range r.later {
			row[column] = r.leaf.MissingValue(column)
		}
	}
	return row, nil
}
