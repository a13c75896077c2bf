package link

import (
	"sync/atomic"
	"testing"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

func TestSidecarOfTheFirstVersionIsStillUsed(t *testing.T) {
	db := newDB(t)
	const versionAt = 4
	var refused atomic.Int32
	listenRaw(t, socketPath(db), func(h wire.Header, r *wire.Request) []byte {
		message := wire.AppendResponse(nil, h, estimate(r, scriptedRows))
		if message[versionAt] == 1 {
			if r.Snapshot != nil {
				t.Error("a request of version 1 has a snapshot")
			}
			return message
		}
		refused.Add(1)
		message = wire.AppendResponse(nil, h, &wire.Response{Refusal: "install the same release of both"})
		message[versionAt] = 1
		return message
	})
	wantScripted(t, db)
	wantEqual(t, "refusals", refused.Load(), 1)
}
