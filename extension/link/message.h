/*
 * message.h
 *		What the extension and the sidecar say to each other.
 *
 * The structs mirror those of internal/protocol/wire, which explains each field, and
 * internal/protocol/wire/doc.go draws the bytes.  Nothing here depends on the backend, so
 * that the decoder can be fuzzed on its own.
 */
#ifndef PGSKETCH_MESSAGE_H
#define PGSKETCH_MESSAGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PGS_PROTOCOL_VERSION 2	/* which adds the extras of an estimate */
#define PGS_FIRST_VERSION	1
#define PGS_PROBLEM_VERSION 1
#define PGS_MAGIC			"PGSK"
#define PGS_HEADER_SIZE		16

/* The limits.  The sidecar enforces the same. */
#define PGS_MAX_MESSAGE		(4 * 1024 * 1024)	/* bytes in a body */
#define PGS_MAX_RELATIONS	64
#define PGS_MAX_SLOTS		1600	/* per relation */
#define PGS_MAX_LEAVES		8192	/* per relation */
#define PGS_MAX_DEPTH		32		/* of a filter; a lone comparison has 1 */
#define PGS_MAX_IN_LIST		10000
#define PGS_MAX_ITEMS		200000	/* elements of all lists of a problem */
#define PGS_MAX_TOP_VALUES	10000

/* catalog.Type */
typedef enum PgsType
{
	PGS_TYPE_UNSUPPORTED,
	PGS_TYPE_BOOL,
	PGS_TYPE_INT2,
	PGS_TYPE_INT4,
	PGS_TYPE_INT8,
	PGS_TYPE_OID,
	PGS_TYPE_FLOAT4,
	PGS_TYPE_FLOAT8,
	PGS_TYPE_DECIMAL,
	PGS_TYPE_NUMERIC,
	PGS_TYPE_TEXT,
	PGS_TYPE_CHAR,
	PGS_TYPE_UUID,
	PGS_TYPE_ENUM,
	PGS_TYPE_DATE,
	PGS_TYPE_TIMESTAMP,
	PGS_TYPE_TIMESTAMPTZ,
	PGS_TYPE_TIME
} PgsType;

typedef enum PgsExprOp
{
	PGS_EXPR_AND = 1,
	PGS_EXPR_OR,
	PGS_EXPR_NOT,
	PGS_EXPR_IS_NULL,
	PGS_EXPR_EQUAL,
	PGS_EXPR_LESS,
	PGS_EXPR_LESS_OR_EQUAL,
	PGS_EXPR_GREATER,
	PGS_EXPR_GREATER_OR_EQUAL,
	PGS_EXPR_IN,
	PGS_EXPR_LIKE,
	PGS_EXPR_LIKE_BYTES,
	PGS_EXPR_EQUAL_COLUMN
} PgsExprOp;

typedef enum PgsJoinKind
{
	PGS_JOIN_LEFT = 1,
	PGS_JOIN_FULL,
	PGS_JOIN_SEMI,
	PGS_JOIN_ANTI
} PgsJoinKind;

typedef enum PgsSource
{
	PGS_SOURCE_EXACT = 1,
	PGS_SOURCE_SAMPLE,
	PGS_SOURCE_SKETCH,
	PGS_SOURCE_SKETCH_FFT,
	PGS_SOURCE_SCALED,
	PGS_SOURCE_COMBINED
} PgsSource;

/* A value in its type's binary send format, text in the server's encoding. */
typedef struct PgsConst
{
	PgsType		type;
	bool		isnull;
	int			length;
	const char *data;
} PgsConst;

typedef struct PgsExpr
{
	PgsExprOp	op;
	int			slot;
	int			other_slot;
	int			nargs;
	struct PgsExpr *args;
	int			nvalues;
	PgsConst   *values;
} PgsExpr;

typedef struct PgsFilter
{
	PgsExpr		expr;
	double		selectivity;
} PgsFilter;

typedef struct PgsLeaf
{
	uint32_t	oid;
	uint32_t	filenode;
	int16_t    *attnums;		/* one for each slot of the relation */
} PgsLeaf;

typedef struct PgsRelation
{
	int			nslots;
	PgsType    *types;
	int			nleaves;
	PgsLeaf    *leaves;
	int			nfilters;
	PgsFilter  *filters;
} PgsRelation;

typedef struct PgsColumnRef
{
	int			relation;
	int			slot;
} PgsColumnRef;

typedef struct PgsClass
{
	int			nmembers;
	PgsColumnRef *members;
} PgsClass;

typedef struct PgsEquality
{
	PgsColumnRef left;
	PgsColumnRef right;
} PgsEquality;

typedef struct PgsSpecial
{
	PgsJoinKind kind;
	uint64_t	left;			/* neither is empty, and they do not overlap */
	uint64_t	right;
	int			non;
	PgsEquality *on;
} PgsSpecial;

typedef struct PgsGroup
{
	int			relation;
	int			nslots;
	int		   *slots;
} PgsGroup;

typedef struct PgsSnapshot
{
	uint32_t	xmax;
	int			nrunning;
	const uint32_t *running;
} PgsSnapshot;

typedef struct PgsEnum
{
	int			relation;
	uint32_t	type;
	uint64_t	version;
} PgsEnum;

typedef struct PgsEarlyStop
{
	PgsColumnRef column;
	bool		descending;
	bool		nulls_first;
	double		share;
	int			nbounds;
	int		   *bounds;
} PgsEarlyStop;

typedef struct PgsProblem
{
	bool		sketch_only;
	int			nrelations;
	PgsRelation *relations;
	int			nclasses;
	PgsClass   *classes;
	int			nspecials;
	PgsSpecial *specials;
	int			ngroups;
	PgsGroup   *groups;

	/* The extras, which a stored problem lacks.  Each may be NULL. */
	PgsSnapshot *snapshot;
	int			nenums;
	PgsEnum    *enums;
	PgsEarlyStop *early_stop;
} PgsProblem;

typedef struct PgsRelationAnswer
{
	const char *reason;			/* NULL unless the sidecar abstains */
	double		total_rows;
	int			nleaves;		/* 0, or as many as the relation has */
	double	   *leaf_rows;
} PgsRelationAnswer;

/* Every figure is finite and not negative, and low <= high. */
typedef struct PgsPlan
{
	uint64_t	relations;		/* not empty, and within the problem's */
	double		rows;
	double		low;
	double		high;
	PgsSource	source;
	bool		noisy;
} PgsPlan;

typedef struct PgsMismatch
{
	double		unseen_rows;
	bool		enum_changed;
} PgsMismatch;

/* 0 <= least <= most <= 1 */
typedef struct PgsShare
{
	double		least;
	double		most;
} PgsShare;

typedef struct PgsEstimates
{
	int			nrelations;		/* as many as the problem has */
	PgsRelationAnswer *relations;
	int			nplans;
	PgsPlan    *plans;
	int			ngroups;		/* as many as the problem has */
	double	   *groups;			/* negative where there is no answer */
	uint64_t	applied_lsn;	/* the answer reflects every commit up to here */
	PgsMismatch *mismatches;	/* NULL, or one for each relation */
	PgsShare	share_read;		/* from 0 to 1 where it is not known */
} PgsEstimates;

typedef enum PgsOp
{
	PGS_OP_ESTIMATE = 1,
	PGS_OP_STATUS,
	PGS_OP_COLUMN,
	PGS_OP_SYNC,
	PGS_OP_VERIFY,
	PGS_OP_SOURCES
} PgsOp;

typedef enum PgsQuestion
{
	PGS_QUESTION_TOP_VALUES = 1,
	PGS_QUESTION_TOP_CHANGED,
	PGS_QUESTION_TOP_STAYING,
	PGS_QUESTION_TOP_PARTNERS,
	PGS_QUESTION_DISTINCT,
	PGS_QUESTION_QUANTILE
} PgsQuestion;

typedef struct PgsColumnQuery
{
	PgsQuestion question;
	int			k;
	double		fraction;
	PgsRelation relation;
} PgsColumnQuery;

typedef struct PgsValueCount
{
	PgsConst	value;
	double		count;			/* finite */
} PgsValueCount;

typedef struct PgsColumnAnswer
{
	int			nrows;
	PgsValueCount *rows;
} PgsColumnAnswer;

typedef struct PgsTableStatus
{
	uint32_t	oid;
	const char *state;
	const char *detail;
	const char *kept;
	int64_t		rows;
	int64_t		kept_rows;
	int32_t		sketches;
	int64_t		memory;
	double		drift;
} PgsTableStatus;

typedef struct PgsStatus
{
	const char *version;
	bool		streaming;
	const char *detail;
	bool		settled;
	int64_t		lag_us;
	uint64_t	applied_lsn;
	int64_t		memory_used;
	int64_t		memory_limit;
	int			ntables;
	PgsTableStatus *tables;
} PgsStatus;

typedef struct PgsVerdict
{
	uint32_t	oid;
	bool		equal;
	const char *detail;
} PgsVerdict;

typedef struct PgsVerification
{
	int			nverdicts;
	PgsVerdict *verdicts;
} PgsVerification;

typedef struct PgsSourceCount
{
	const char *source;
	int64_t		joins;
} PgsSourceCount;

typedef struct PgsSourceCounts
{
	int			ncounts;
	PgsSourceCount *counts;
} PgsSourceCounts;

#endif							/* PGSKETCH_MESSAGE_H */
