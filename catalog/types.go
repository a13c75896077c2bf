package catalog

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/twmb/murmur3"
)

var builtinTypes = map[uint32]Type{
	pgtype.BoolOID: Bool, pgtype.Int2OID: Int2, pgtype.Int4OID: Int4, pgtype.Int8OID: Int8, pgtype.OIDOID: OID,
	pgtype.Float4OID: Float4, pgtype.Float8OID: Float8, pgtype.NumericOID: Numeric,
	pgtype.TextOID: Text, pgtype.VarcharOID: Text, pgtype.NameOID: Text, pgtype.BPCharOID: Char, pgtype.UUIDOID: UUID,
	pgtype.DateOID: Date, pgtype.TimestampOID: Timestamp, pgtype.TimestamptzOID: TimestampTZ, pgtype.TimeOID: Time,
}

// A label's xmin tells when it was renamed and then renamed back.
const typesSQL = `
SELECT t.oid, t.typtype = 'd', t.typtype = 'e', t.typtypmod, t.typsend <> 0,
       array_remove(ARRAY[t.typbasetype, t.typelem], 0::oid)
           || ARRAY(SELECT rngsubtype FROM pg_catalog.pg_range WHERE t.oid IN (rngtypid, rngmultitypid))
           || ARRAY(SELECT atttypid FROM pg_catalog.pg_attribute
                    WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
       array_to_string(ARRAY(SELECT concat(oid, ':', xmin) FROM pg_catalog.pg_enum WHERE enumtypid = t.oid ORDER BY oid), ' ')
FROM pg_catalog.pg_type t WHERE t.oid = ANY ($1)`

type typeFacts struct {
	OID              uint32
	IsDomain, IsEnum bool
	Typmod           int32 // a domain's
	HasSend          bool
	Parts            []uint32 // the base, element, subtype or field types
	Labels           string
}

type typeSet map[uint32]typeFacts

// readTypes reads some types and all that they are made of.
func readTypes(ctx context.Context, db Querier, wanted []uint32) (typeSet, error) {
	types := typeSet{}
	for len(wanted) > 0 {
		rows, _ := db.Query(ctx, typesSQL, wanted)
		found, err := pgx.CollectRows(rows, pgx.RowToStructByPos[typeFacts])
		if err != nil {
			return nil, err
		}
		wanted = nil
		for _, t := range found {
			types[t.OID] = t
			wanted = append(wanted, t.Parts...)
		}
		wanted = slices.DeleteFunc(wanted, func(oid uint32) bool { return types[oid].OID != 0 })
	}
	return types, nil
}

func (s typeSet) classify(oid uint32, typmod int32) Type {
	switch t := s[oid]; {
	case t.IsDomain:
		return s.classify(t.Parts[0], t.Typmod)
	case t.IsEnum:
		return Enum
	case oid == pgtype.NumericOID && isDecimal(typmod):
		return Decimal
	}
	return builtinTypes[oid]
}

// isDecimal reads a numeric's modifier, which is its precision and scale after a 4-byte offset.
func isDecimal(typmod int32) bool { return typmod >= 4 && (typmod-4)>>16 <= decimalDigits }

// sendFails reports whether the server would choose the binary format for a type and then fail to
// write it, which stops the stream for good.
func (s typeSet) sendFails(oid uint32) bool {
	return s[oid].HasSend && slices.ContainsFunc(s[oid].Parts, func(part uint32) bool {
		return !s[part].HasSend || s.sendFails(part)
	})
}

// version changes when stored values of a type come to be sent differently.
func (s typeSet) version(oid uint32) uint64 {
	facts := binary.BigEndian.AppendUint32([]byte(s[oid].Labels), oid)
	for _, part := range s[oid].Parts {
		facts = binary.BigEndian.AppendUint64(facts, s.version(part))
	}
	return murmur3.Sum64(facts)
}
