package replication

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgsketch/pgsketch/catalog"
)

const statusInterval = time.Second

// ErrMalformed marks data from the server that breaks the protocol. Reading it again will not help.
var ErrMalformed = errors.New("malformed replication data")

// Position is how far a stream has been consumed.
type Position struct {
	// LSN lies after every transaction that was consumed whole, and before all others.
	LSN LSN
	// Commit and Messages identify a transaction that was consumed in part, and count that part.
	Commit   LSN
	Messages int64
}

// InTransaction reports whether a transaction was consumed in part.
func (p Position) InTransaction() bool { return p.Commit != 0 }

// Batch is a run of committed changes. It holds whole transactions, unless one is too large: that one
// is spread over several batches, and the last of them holds nothing else.
type Batch struct {
	Changes []catalog.Change
	// Commits has the commit LSN of each change.
	Commits []LSN
	// XIDs has the transaction ID of each change.
	XIDs []uint32
	// Missed lists changes that are left out because their table is not one of those given, or was
	// sent in another shape than the one given.
	Missed []Miss
	// Widened is set only after Stream.FollowAddedColumns. It is the OID of a table that is about to be sent with
	// more columns than were given, for which the batch has ended early, perhaps within a transaction.
	Widened uint32
	// End is the position after the batch.
	End Position
}

// Miss stands for the changes to one table that a batch leaves out.
type Miss struct {
	Table uint32
	// Commit is the commit LSN of the last of them.
	Commit LSN
}

// Stream delivers a slot's transactions in commit order. It reads ahead by a few megabytes, and
// answers the server from goroutines of its own, however slow its consumer is.
//
// Ready and Next are for one goroutine. The other methods are safe for concurrent use.
type Stream struct {
	conn    net.Conn
	inbox   *inbox
	decoder *decoder

	received     atomic.Uint64 // the end of what the server has sent
	acknowledged atomic.Uint64
	limit        atomic.Uint64
	confirmed    atomic.Uint64 // what the server was last told
	writing      sync.Mutex
	stop         context.CancelFunc
	running      sync.WaitGroup
}

// Start streams a publication's changes from a position, until the Stream is closed, which must come
// before the Conn is. The server silently skips to the slot's confirmed position if that is later.
func (c *Conn) Start(ctx context.Context, slot, publication string, from Position) (*Stream, error) {
	// Protocol 1 sends a transaction only once it has committed, so nothing is ever taken back.
	args := []string{"proto_version '1'", "binary 'true'", "publication_names " + quoteText(quoteName(publication))}
	options := pglogrepl.StartReplicationOptions{Mode: pglogrepl.LogicalReplication, PluginArgs: args}
	if err := pglogrepl.StartReplication(ctx, c.pg, quoteName(slot), from.LSN, options); err != nil {
		return nil, fmt.Errorf("start streaming from slot %s: %w", slot, err)
	}
	s := &Stream{conn: c.pg.Conn(), inbox: newInbox(), decoder: newDecoder(from)}
	s.limit.Store(math.MaxUint64)
	ctx, s.stop = context.WithCancel(context.Background())
	s.running.Go(func() { s.inbox.fail(s.receive(c.pg.Frontend())) })
	s.running.Go(func() { s.report(ctx) })
	return s, nil
}

// FollowAddedColumns lets a consumer carry on through ADD COLUMN. Rows that are older than their leaf's last
// columns get the defaults of those, and Batch.Widened says when to read the leaves again. Call it before Next.
func (s *Stream) FollowAddedColumns() { s.decoder.followsAdded = true }

// Ready is signalled when Next has something to return.
func (s *Stream) Ready() <-chan struct{} { return s.inbox.ready }

// Next returns the next batch, or nil if there is none yet. The batch is valid until the next call.
// The leaves, by OID, say which tables to decode and how; they may differ from call to call.
func (s *Stream) Next(leaves map[uint32]*catalog.Leaf) (*Batch, error) {
	fresh := len(s.decoder.input) == 0
	if fresh {
		var err error
		if s.decoder.input, err = s.inbox.take(); len(s.decoder.input) == 0 {
			return nil, err
		}
	}
	batch, err := s.decoder.next(leaves)
	// This call may have used up a signal that was meant for what is still in the inbox.
	if !fresh || len(s.decoder.input) > 0 {
		signal(s.inbox.ready)
	}
	return batch, err
}

// Acknowledge lets the server discard the WAL before lsn. The slot can never go back there.
func (s *Stream) Acknowledge(lsn LSN) {
	s.acknowledged.Store(uint64(lsn))
	if s.confirmable() != s.confirmed.Load() {
		s.sendStatus(false)
	}
}

func (s *Stream) confirmable() uint64 { return min(s.acknowledged.Load(), s.limit.Load()) }

// Limit holds back the acknowledgement of positions after lsn. If synchronous_standby_names came to
// match this connection, an acknowledgement would release the commits that wait for a standby.
func (s *Stream) Limit(lsn LSN) { s.limit.Store(uint64(lsn)) }

// Close ends the stream and its connection.
func (s *Stream) Close() {
	s.stop()
	s.running.Wait()
}

// report keeps the server from timing out, and asks for its position, until ctx ends.
func (s *Stream) report(ctx context.Context) {
	ticker := time.NewTicker(statusInterval)
	defer ticker.Stop()
	for {
		s.sendStatus(true)
		select {
		case <-ticker.C:
		case <-ctx.Done():
			s.inbox.fail(net.ErrClosed)
			goodbye, _ := (&pgproto3.Terminate{}).Encode(nil)
			s.send(goodbye)
			s.conn.Close()
			return
		}
	}
}

// sendStatus reports the acknowledged position, and at once takes it back in favour of the received one.
// The slot keeps the first. A sender with no flush position is never chosen as a synchronous standby, and
// a server that is shutting down takes its write position instead, so it need not wait for a checkpoint.
func (s *Stream) sendStatus(askForReply bool) {
	var messages []byte
	flushed := s.confirmable()
	s.confirmed.Store(flushed)
	if flushed != 0 {
		messages = appendStatus(messages, flushed, flushed, false)
	}
	s.send(appendStatus(messages, max(s.received.Load(), flushed), 0, askForReply))
}

// appendStatus does not use pglogrepl, which would turn a flush position of zero into the write position.
func appendStatus(messages []byte, written, flushed uint64, askForReply bool) []byte {
	data := []byte{pglogrepl.StandbyStatusUpdateByteID}
	clock := time.Since(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)).Microseconds()
	for _, field := range [...]uint64{written, flushed, flushed, uint64(clock)} {
		data = binary.BigEndian.AppendUint64(data, field)
	}
	data = append(data, 0)
	if askForReply {
		data[len(data)-1] = 1
	}
	messages, _ = (&pgproto3.CopyData{Data: data}).Encode(messages)
	return messages
}

// send leaves a failure for the reader to find, after whatever the server said before it hung up.
func (s *Stream) send(message []byte) {
	const patience = 2 * time.Second
	s.writing.Lock()
	defer s.writing.Unlock()
	_ = s.conn.SetWriteDeadline(time.Now().Add(patience))
	if _, err := s.conn.Write(message); err != nil {
		_ = s.conn.SetReadDeadline(time.Now().Add(patience))
	}
}

func (s *Stream) receive(frontend *pgproto3.Frontend) error {
	for {
		if frontend.ReadBufferLen() == 0 {
			s.inbox.flush()
		}
		message, err := frontend.Receive()
		if err != nil {
			return fmt.Errorf("read the stream: %w", err)
		}
		switch message := message.(type) {
		case *pgproto3.CopyData:
			if err := s.accept(message.Data); err != nil {
				return err
			}
		case *pgproto3.ErrorResponse:
			return pgconn.ErrorResponseToPgError(message)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return fmt.Errorf("the server ended the stream: %w", io.EOF)
		}
	}
}

func (s *Stream) accept(data []byte) error {
	const dataHeader, keepaliveLength = 25, 18
	switch {
	case len(data) > dataHeader && data[0] == pglogrepl.XLogDataByteID && data[dataHeader] != tagKeepalive:
		return s.inbox.put(data[dataHeader:])
	case len(data) == keepaliveLength && data[0] == pglogrepl.PrimaryKeepaliveMessageByteID:
		s.received.Store(binary.BigEndian.Uint64(data[1:]))
		if data[keepaliveLength-1] != 0 {
			s.sendStatus(false)
		}
		return s.inbox.put(data)
	}
	return fmt.Errorf("%w: a frame of %d bytes", ErrMalformed, len(data))
}
