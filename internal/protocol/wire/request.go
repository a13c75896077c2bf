package wire

import (
	"time"

	"github.com/pgsketch/pgsketch/catalog"
)

// Op is what a request asks for.
type Op uint8

// The operations.
const (
	OpEstimate Op = iota + 1
	OpStatus
	OpColumn
	OpSync
	OpVerify
	OpSources
)

// Request is one message from the extension. Only the part that belongs to Op is set.
type Request struct {
	Op Op
	// System and Database identify the cluster and the database that ask.
	System   uint64
	Database uint32
	// Budget is how long the extension will wait.
	Budget time.Duration
	// MaxLag is the oldest state that may be served.
	MaxLag time.Duration

	Problem *Problem
	// Snapshot, Enums and EarlyStop may come with a Problem.
	Snapshot  *Snapshot
	Enums     []Enum
	EarlyStop *EarlyStop

	Column *ColumnQuery
}

// Snapshot says which transactions a statement sees: those before Xmax that are not among Running.
type Snapshot struct {
	Xmax    uint32
	Running []uint32
}

// Enum is an enum type whose labels a relation's filters or keys depend on.
type Enum struct {
	Relation int
	Type     uint32
	// Version is the sum of xmin over its rows in pg_enum, as the planning backend sees them.
	Version uint64
}

// EarlyStop describes a plan that reads one relation in the order of a column, and stops once it has a share of
// the whole join's rows. A request with one is answered with ShareRead, and with no Plans.
type EarlyStop struct {
	Column                 ColumnRef
	Descending, NullsFirst bool
	Share                  float64
	// Bounds are the positions of the relation's filters that the index applies. Rows that fail one are not read.
	Bounds []int
}

// Problem is one join problem: the base relations of one query level. It may hold a single relation.
type Problem struct {
	// Encoded is the problem as it arrived. Equal bytes mean an equal problem.
	Encoded []byte
	// SketchOnly is pgsketch.estimator = sketch.
	SketchOnly bool
	// Relations lists those that the extension may ask about. Bit i of any set means Relations[i].
	Relations []Relation
	// Classes are the planner's equivalence classes, which hold the equalities of inner and semi
	// joins. A class pinned to a constant is not sent: its members are filtered instead.
	Classes [][]ColumnRef
	// Specials are the outer, semi and anti joins both of whose sides lie within Relations.
	Specials []Special
	// Groups ask how many distinct values some columns of one filtered relation have. NULL is a value.
	Groups []Group
}

// Relation is one base relation with its filters.
type Relation struct {
	// Types has the type of each column slot. Filters and classes name columns by slot.
	Types []catalog.Type
	// Leaves are the table itself, or its partitions that survived pruning.
	Leaves []Leaf
	// Filters are ANDed. A clause that cannot be expressed is not sent: the extension multiplies our
	// answers by PostgreSQL's selectivity for it.
	Filters []Filter
}

// Leaf is one heap of a relation, as the planning backend sees it.
type Leaf struct {
	OID uint32
	// Filenode is 0 for a leaf that is not to be checked against ours.
	Filenode uint32
	Attnums  []int16 // by slot
}

// Filter is one conjunct of a relation's WHERE clause.
type Filter struct {
	Expr Expr
	// Selectivity is PostgreSQL's, for when the sidecar cannot evaluate Expr.
	Selectivity float64
}

// ExprOp is a kind of filter node.
type ExprOp uint8

// The filter nodes. They follow SQL's three-valued logic.
const (
	And ExprOp = iota + 1 // any number of Args; none is true
	Or                    // any number of Args; none is false
	Not                   // one Arg
	IsNull
	Equal // comparisons have the column on the left and one of Values
	Less
	LessOrEqual
	Greater
	GreaterOrEqual
	In          // any number of Values
	Like        // one Text value whose escape character is a backslash, and `_` is one UTF-8 character
	LikeBytes   // the same where `_` is one byte
	EqualColumn // Slot = OtherSlot
)

// Expr is a filter over the columns of one relation.
type Expr struct {
	Op              ExprOp
	Slot, OtherSlot int
	Args            []Expr
	Values          []Const
}

// Const is a constant in its type's binary send format, with text in the server's encoding. Its Type
// may differ from the column's where a cross-type operator or an exact numeric cast compares them.
type Const struct {
	Type catalog.Type
	Null bool
	Data []byte
}

// ColumnRef names a column slot of a relation.
type ColumnRef struct{ Relation, Slot int }

// JoinKind is a kind of join other than inner.
type JoinKind uint8

// A RIGHT JOIN is a LEFT JOIN with its sides swapped.
const (
	LeftJoin JoinKind = iota + 1
	FullJoin
	SemiJoin
	AntiJoin
)

// Special is an outer, semi or anti join.
type Special struct {
	Kind JoinKind
	// Left is the least that the left side needs, and Right is the least that the right side needs:
	// the planner's min_lefthand and min_righthand.
	Left, Right uint64
	// On pairs a left column with a right column for each equality of the join. For a semi join it
	// holds those that are not already in Classes.
	On [][2]ColumnRef
}

// Group names columns of one relation.
type Group struct {
	Relation int
	Slots    []int
}

// Question is a kind of ColumnQuery.
type Question uint8

// The questions about one column.
const (
	TopValues   Question = iota + 1 // the K most frequent
	TopChanged                      // those that changed most lately
	TopStaying                      // those that stay hot
	TopPartners                     // those with the most distinct partners
	Distinct
	Quantile
)

// ColumnQuery asks about the only slot of an unfiltered relation.
type ColumnQuery struct {
	Question Question
	Relation Relation
	K        int
	Fraction float64
}
