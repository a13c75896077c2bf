package wire

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// Version numbers the byte formats, which doc.go draws. Each version only adds to firstVersion, and a
// response is in the version of its request.
const (
	Version      = 2
	firstVersion = 1
)

// problemVersion numbers the format of a problem, which pgsketch.tracked stores from one release to the next.
const problemVersion = 1

// The limits. extension/link/message.h has the same.
const (
	MaxMessage   = 4 << 20 // bytes in a body
	MaxRelations = 64
	MaxSlots     = 1600 // per relation
	MaxLeaves    = 8192 // per relation
	MaxDepth     = 32   // of a filter; a lone comparison has 1
	MaxInList    = 10000
	MaxItems     = 200000 // elements of all lists of a problem
	MaxTopValues = 10000
)

// HeaderSize is the length of the header that starts each message. The header and the form of a
// refusal are the same in every version, so that mismatched ends can say what is wrong.
//
//	0       4         6    7         8    12       16
//	| PGSK  | version | op | refused | id | length | body ...
const HeaderSize = 16

const magic = "PGSK"

var order = binary.LittleEndian

// ErrForeign means that the peer speaks some other protocol.
var ErrForeign = errors.New("not a pgsketch message")

// Header describes the request that follows it.
type Header struct {
	Op     Op
	ID     uint32 // echoed in the response
	Length int    // of the body

	version uint16
}

// DecodeHeader reads a request's header. Unless the error is ErrForeign, the header is still fit
// for AppendResponse.
func DecodeHeader(b *[HeaderSize]byte) (Header, error) {
	if string(b[:4]) != magic {
		return Header{}, ErrForeign
	}
	h := Header{Op: Op(b[6]), ID: order.Uint32(b[8:])}
	version := order.Uint16(b[4:])
	if version < firstVersion || version > Version {
		return h, fmt.Errorf("the extension speaks protocol %d and the sidecar %d: install the same release of both", version, Version)
	}
	h.version = version
	length := order.Uint32(b[12:])
	if length > MaxMessage {
		return h, fmt.Errorf("a request of %d bytes exceeds the limit of %d", length, MaxMessage)
	}
	h.Length = int(length)
	return h, nil
}

// DecodeRequest reads and validates a request's body. The result aliases body.
func DecodeRequest(op Op, body []byte) (*Request, error) {
	r := newReader(body)
	request := &Request{
		Op:       op,
		System:   r.uint64(),
		Database: r.uint32(),
		Budget:   time.Duration(r.uint32()) * time.Millisecond,
		MaxLag:   time.Duration(r.uint32()) * time.Millisecond,
	}
	switch op {
	case OpEstimate:
		request.Problem = r.problem()
		r.extras(request)
	case OpColumn:
		request.Column = r.columnQuery()
	case OpStatus, OpSync, OpVerify, OpSources:
	default:
		r.fail("unknown operation %d", op)
	}
	if err := r.finish(); err != nil {
		return nil, fmt.Errorf("bad request: %w", err)
	}
	return request, nil
}

// AppendResponse appends the whole message that answers the request with header h. A response that
// lacks the operation's part or is too long becomes a refusal.
func AppendResponse(dst []byte, h Header, response *Response) []byte {
	start := len(dst)
	w := writer(append(dst, magic...))
	w.uint16(cmp.Or(h.version, Version))
	w.uint8(uint8(h.Op))
	w.bool(response.Refusal != "")
	w.uint32(h.ID)
	w.uint32(0)

	switch {
	case response.Refusal != "":
		w.text(response.Refusal)
	case h.Op == OpEstimate && response.Estimates != nil:
		w.estimates(response.Estimates)
		w.uint64(response.AppliedLSN)
		w.extras(response)
	case (h.Op == OpStatus || h.Op == OpSync) && response.Status != nil:
		w.status(response.Status)
	case h.Op == OpColumn:
		w.valueCounts(response.Column)
	case h.Op == OpVerify:
		w.verdicts(response.Verdicts)
	case h.Op == OpSources:
		w.sourceCounts(response.Sources)
	default:
		return AppendResponse(dst, h, &Response{Refusal: "the sidecar gave no answer"})
	}

	length := len(w) - start - HeaderSize
	if length > MaxMessage {
		refusal := fmt.Sprintf("an answer of %d bytes exceeds the limit of %d", length, MaxMessage)
		return AppendResponse(dst, h, &Response{Refusal: refusal})
	}
	order.PutUint32(w[start+12:], uint32(length))
	return w
}
