// Package wire is the protocol between the extension and the sidecar.
//
// Numbers are little-endian, and f64 is IEEE 754. list<T> is a u32 count and then the elements.
// bytes is a u32 length and then the data; text is bytes of at most 1,000. A flag is one byte,
// 0 or 1. The codes are those of extension/link/message.h.
//
//	0      4             6       7              8        12           16
//	| PGSK | version u16 | op u8 | refused flag | id u32 | length u32 | body
//
// A response echoes op and id. The body of a refusal is one text. The header and the refusal are
// the same in every version. The version is 2.
//
// Each request's body starts with:
//
//	system_identifier u64, database u32, budget_ms u32, max_lag_ms u32
//
//	op: rest of the request -> response
//	1 estimate: problem, extras -> estimates, extras
//	2 status: nothing -> status
//	3 column: question u8, k u32, fraction f64, relation -> list<const, count f64>
//	4 sync: nothing -> status
//	5 verify: nothing -> list<table u32, equal flag, detail text>
//	6 sources: nothing -> list<source text, joins u64>
//
// pgsketch.tracked stores a problem by itself, which is why it has a version of its own.
//
//	problem   = version u8, sketch_only flag, list<relation>, classes list<list<column>>,
//	            list<special>, groups list<relation u16, list<slot u16>>
//	relation  = list<type u8>, list<leaf>, filters list<selectivity f64, expr>
//	leaf      = oid u32, filenode u32, one attnum u16 for each type
//	column    = relation u16, slot u16
//	special   = kind u8, left u64, right u64, list<column, column>
//	const     = type u8, null flag, and unless null: bytes
//
//	expr      = op u8, and then for
//	              AND, OR             list<expr>
//	              NOT                 expr
//	              IS NULL             slot u16
//	              a comparison, LIKE  slot u16, const
//	              IN                  slot u16, list<const>
//	              column = column     slot u16, slot u16
//
//	estimates = list<reason text, total_rows f64, leaf_rows list<f64>>, list<plan>, groups list<f64>,
//	            applied_lsn u64
//	plan      = relations u64, rows f64, low f64, high f64, source u8, noisy flag
//
//	status    = version text, streaming flag, detail text, settled flag, lag_microseconds i64,
//	            applied_lsn u64, memory_used i64, memory_limit i64, list<table>
//	table     = oid u32, state text, detail text, kept text, rows i64, kept_rows i64,
//	            sketches u32, memory i64, drift f64
//
// The extras run to the end of the body. Each is a u8 code and then its fields.
//
//	in, code: fields
//	request 1: xmax u32, list<u32>
//	    The statement's snapshot, with the transactions that it sees as running.
//	request 2: list<relation u16, type u32, version u64>
//	    The enum types that the problem reads. A version changes with any label.
//	request 3: column, descending flag, nulls_first flag, share f64, list<filter u16>
//	    A scan in this order stops after this share of the matches. Its index applies the filters listed.
//	response 1: list<unseen_rows f64, enum_changed flag>
//	    For each relation, the changed rows that the snapshot does not see, and whether an enum differs.
//	response 2: least f64, most f64
//	    The share of that scan that is read before it stops.
//
// In a u64 set, bit i is the problem's relation i. A constant is in its type's binary send format,
// with text in the server's encoding.
package wire
