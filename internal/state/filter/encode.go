package filter

import (
	"encoding/binary"
	"strings"

	"github.com/pgsketch/pgsketch/internal/base/codec"
)

const maxDepth = 256

// Signature is the stored form of a predicate, and its identity: it is empty for nil.
func (p *Predicate) Signature() string {
	if p == nil {
		return ""
	}
	return string(p.append(make([]byte, 0, 64)))
}

func (p *Predicate) append(data []byte) []byte {
	negated := 0
	if p.Negated {
		negated = 1
	}
	for _, field := range [...]int{int(p.Op), negated, p.Column, p.Other, len(p.Args)} {
		data = binary.AppendUvarint(data, uint64(field))
	}
	for _, arg := range p.Args {
		data = arg.append(data)
	}
	data = binary.AppendUvarint(data, uint64(len(p.Spans)))
	for _, span := range p.Spans {
		data = binary.AppendVarint(binary.AppendVarint(data, span.Low), span.High)
	}
	data = binary.AppendUvarint(data, uint64(len(p.Keys)))
	for _, key := range p.Keys {
		data = binary.AppendUvarint(data, key)
	}
	data = binary.AppendUvarint(data, uint64(len(p.Pattern)))
	for _, token := range p.Pattern {
		data = binary.AppendVarint(data, int64(token))
	}
	return append(binary.AppendUvarint(data, uint64(len(p.Text))), p.Text...)
}

// Parse returns the predicate that has a signature, for a table of a number of columns.
func Parse(signature string, columns int) (*Predicate, error) {
	if signature == "" {
		return nil, nil
	}
	r := codec.NewReader(strings.NewReader(signature))
	p := read(r, columns, 0)
	return p, r.Err()
}

func read(r *codec.Reader, columns, depth int) *Predicate {
	p := &Predicate{Op: Op(r.Uint()), Negated: r.Bool(), Column: r.Len(), Other: r.Len()}
	r.Require(p.Op <= SameKey && p.Column < columns && p.Other < columns && depth < maxDepth, "filter")
	for range r.Each {
		p.Args = append(p.Args, read(r, columns, depth+1))
	}
	for range r.Each {
		p.Spans = append(p.Spans, Span{r.Int(), r.Int()})
	}
	for range r.Each {
		p.Keys = append(p.Keys, r.Uint())
	}
	for range r.Each {
		p.Pattern = append(p.Pattern, int16(r.Int()))
	}
	p.Text = codec.ReadSlice[byte](r)
	return p
}
