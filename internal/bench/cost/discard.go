package cost

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/replication"
)

// discarder reads a slot as the sidecar does, and throws the messages away. What it costs a server is the price
// of logical decoding, which no sidecar can avoid.
type discarder struct {
	position atomic.Uint64
	cancel   context.CancelFunc
	done     chan struct{}
	err      error // set before done is closed
}

// discard publishes the tables that pgsketch would, and starts reading their changes.
func discard(ctx context.Context, conn *pgx.Conn) (*discarder, error) {
	const name = "discard"
	var tables string
	err := conn.QueryRow(ctx, `SELECT string_agg(conrelid::regclass::text, ', ') FROM pg_constraint
		WHERE contype = 'p' AND connamespace = 'public'::regnamespace`).Scan(&tables)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, "CREATE PUBLICATION "+name+" FOR TABLE "+tables); err != nil {
		return nil, err
	}
	sender, err := replication.Connect(ctx, conn.Config())
	if err != nil {
		return nil, err
	}
	var stream *replication.Stream
	from, err := sender.CreateSlot(ctx, name)
	if err == nil {
		stream, err = sender.Start(ctx, name, name, replication.Position{LSN: from})
	}
	if err != nil {
		sender.Close()
		return nil, err
	}
	d := &discarder{done: make(chan struct{})}
	ctx, d.cancel = context.WithCancel(ctx)
	go func() {
		defer close(d.done)
		defer sender.Close()
		defer stream.Close()
		d.err = d.read(ctx, stream)
	}()
	return d, nil
}

func (d *discarder) read(ctx context.Context, stream *replication.Stream) error {
	for acknowledge := time.Tick(2 * time.Second); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-acknowledge:
			stream.Acknowledge(replication.LSN(d.position.Load()))
		case <-stream.Ready():
			// With no table to decode, the stream only follows its position.
			batch, err := stream.Next(nil)
			if err != nil {
				return err
			} else if batch != nil {
				d.position.Store(uint64(batch.End.LSN))
			}
		}
	}
}

// catchUp waits until all that was committed has been read.
func (d *discarder) catchUp(ctx context.Context, conn *pgx.Conn) error {
	var end replication.LSN
	if err := conn.QueryRow(ctx, "SELECT pg_logical_emit_message(true, 'discard', '')::text").Scan(&end); err != nil {
		return err
	}
	for d.position.Load() < uint64(end) {
		select {
		case <-d.done:
			return errors.Join(errors.New("the discarding consumer ended"), d.err)
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

func (d *discarder) stop() {
	d.cancel()
	<-d.done
}
