/*
 * encode.c
 *		Requests, as bytes.  internal/protocol/wire/doc.go draws them.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "link/encode.h"

enum
{
	SNAPSHOT_EXTRA = 1,
	ENUM_EXTRA,
	EARLY_STOP_EXTRA
};

/* Once a limit is exceeded, a Writer writes nothing more. */
typedef struct Writer
{
	StringInfo	out;
	int64		items;
	const char *exceeded;
} Writer;

static void
store(char *at, uint64 value, int size)
{
	for (int i = 0; i < size; i++)
		at[i] = (char) (value >> (8 * i));
}

static bool
within(Writer *w, int64 amount, int limit, const char *what)
{
	if (w->exceeded == NULL && amount > limit)
		w->exceeded = psprintf("over the limit of %d %s", limit, what);
	return w->exceeded == NULL;
}

static void
put_bytes(Writer *w, const char *data, int length)
{
	if (within(w, (int64) w->out->len + length, PGS_MAX_MESSAGE, "bytes in a request"))
		appendBinaryStringInfo(w->out, data, length);
}

static void
put(Writer *w, uint64 value, int size)
{
	char		bytes[8];

	store(bytes, value, size);
	put_bytes(w, bytes, size);
}

static void
put_fraction(Writer *w, double value)
{
	uint64		bits;

	value = value > 0 ? Min(value, 1) : 0;
	memcpy(&bits, &value, sizeof(bits));
	put(w, bits, 8);
}

/* Accounts for n list elements, and returns how many of them to write. */
static int
spend(Writer *w, int n)
{
	w->items += n;
	return within(w, w->items, PGS_MAX_ITEMS, "list elements in a request") ? n : 0;
}

/* Starts a list, and returns how many elements to write. */
static int
put_limited_count(Writer *w, int n, int limit, const char *what)
{
	within(w, n, limit, what);
	put(w, n, 4);
	return spend(w, n);
}

static int
put_count(Writer *w, int n)
{
	put(w, n, 4);
	return spend(w, n);
}

static void
put_const(Writer *w, const PgsConst *value)
{
	put(w, value->type, 1);
	put(w, value->isnull, 1);
	if (value->isnull)
		return;
	put(w, value->length, 4);
	if (value->length > 0)
		put_bytes(w, value->data, value->length);
}

static void
put_expr(Writer *w, const PgsExpr *expr, int depth)
{
	int			nargs = 0;
	int			nvalues = 0;

	if (!within(w, depth, PGS_MAX_DEPTH, "levels in a filter"))
		return;
	put(w, expr->op, 1);
	switch (expr->op)
	{
		case PGS_EXPR_AND:
		case PGS_EXPR_OR:
			nargs = put_count(w, expr->nargs);
			break;
		case PGS_EXPR_NOT:
			nargs = spend(w, 1);
			break;
		case PGS_EXPR_IS_NULL:
			put(w, expr->slot, 2);
			break;
		case PGS_EXPR_EQUAL_COLUMN:
			put(w, expr->slot, 2);
			put(w, expr->other_slot, 2);
			break;
		case PGS_EXPR_IN:
			put(w, expr->slot, 2);
			nvalues = put_limited_count(w, expr->nvalues, PGS_MAX_IN_LIST, "values in an IN list");
			break;
		default:
			put(w, expr->slot, 2);
			nvalues = spend(w, 1);
			break;
	}
	for (int i = 0; i < nargs; i++)
		put_expr(w, &expr->args[i], depth + 1);
	for (int i = 0; i < nvalues; i++)
		put_const(w, &expr->values[i]);
}

static void
put_relation(Writer *w, const PgsRelation *relation)
{
	int			n;

	n = put_limited_count(w, relation->nslots, PGS_MAX_SLOTS, "columns of a table");
	for (int i = 0; i < n; i++)
		put(w, relation->types[i], 1);

	n = put_limited_count(w, relation->nleaves, PGS_MAX_LEAVES, "partitions of a table");
	for (int i = 0; i < n; i++)
	{
		const PgsLeaf *leaf = &relation->leaves[i];
		int			nslots = spend(w, relation->nslots);

		put(w, leaf->oid, 4);
		put(w, leaf->filenode, 4);
		for (int slot = 0; slot < nslots; slot++)
			put(w, leaf->attnums[slot], 2);
	}

	n = put_count(w, relation->nfilters);
	for (int i = 0; i < n; i++)
	{
		put_fraction(w, relation->filters[i].selectivity);
		put_expr(w, &relation->filters[i].expr, 1);
	}
}

static void
put_column_ref(Writer *w, PgsColumnRef column)
{
	put(w, column.relation, 2);
	put(w, column.slot, 2);
}

static void
put_class(Writer *w, const PgsClass *equal)
{
	int			n = put_count(w, equal->nmembers);

	for (int i = 0; i < n; i++)
		put_column_ref(w, equal->members[i]);
}

static void
put_special(Writer *w, const PgsSpecial *special)
{
	int			n;

	put(w, special->kind, 1);
	put(w, special->left, 8);
	put(w, special->right, 8);
	n = put_count(w, special->non);
	for (int i = 0; i < n; i++)
	{
		put_column_ref(w, special->on[i].left);
		put_column_ref(w, special->on[i].right);
	}
}

static void
put_group(Writer *w, const PgsGroup *group)
{
	int			n;

	put(w, group->relation, 2);
	n = put_limited_count(w, group->nslots, PGS_MAX_SLOTS, "grouped columns");
	for (int i = 0; i < n; i++)
		put(w, group->slots[i], 2);
}

const char *
pgs_encode_problem(StringInfo out, const PgsProblem *problem)
{
	Writer		w = {.out = out};
	int			n;

	put(&w, PGS_PROBLEM_VERSION, 1);
	put(&w, problem->sketch_only, 1);
	n = put_limited_count(&w, problem->nrelations, PGS_MAX_RELATIONS, "tables in a join");
	for (int i = 0; i < n; i++)
		put_relation(&w, &problem->relations[i]);
	n = put_count(&w, problem->nclasses);
	for (int i = 0; i < n; i++)
		put_class(&w, &problem->classes[i]);
	n = put_count(&w, problem->nspecials);
	for (int i = 0; i < n; i++)
		put_special(&w, &problem->specials[i]);
	n = put_count(&w, problem->ngroups);
	for (int i = 0; i < n; i++)
		put_group(&w, &problem->groups[i]);
	return w.exceeded;
}

static void
put_snapshot(Writer *w, const PgsSnapshot *snapshot)
{
	int			n;

	put(w, SNAPSHOT_EXTRA, 1);
	put(w, snapshot->xmax, 4);
	n = put_count(w, snapshot->nrunning);
	for (int i = 0; i < n; i++)
		put(w, snapshot->running[i], 4);
}

static void
put_enums(Writer *w, const PgsEnum *enums, int n)
{
	put(w, ENUM_EXTRA, 1);
	n = put_count(w, n);
	for (int i = 0; i < n; i++)
	{
		put(w, enums[i].relation, 2);
		put(w, enums[i].type, 4);
		put(w, enums[i].version, 8);
	}
}

static void
put_early_stop(Writer *w, const PgsEarlyStop *stop)
{
	int			n;

	put(w, EARLY_STOP_EXTRA, 1);
	put_column_ref(w, stop->column);
	put(w, stop->descending, 1);
	put(w, stop->nulls_first, 1);
	put_fraction(w, stop->share);
	n = put_count(w, stop->nbounds);
	for (int i = 0; i < n; i++)
		put(w, stop->bounds[i], 2);
}

const char *
pgs_encode_extras(StringInfo out, const PgsProblem *problem)
{
	Writer		w = {.out = out};

	store(out->data + strlen(PGS_MAGIC), PGS_PROTOCOL_VERSION, 2);
	if (problem->snapshot)
		put_snapshot(&w, problem->snapshot);
	if (problem->enums)
		put_enums(&w, problem->enums, problem->nenums);
	if (problem->early_stop)
		put_early_stop(&w, problem->early_stop);
	return w.exceeded;
}

const char *
pgs_encode_column_query(StringInfo out, const PgsColumnQuery *query)
{
	Writer		w = {.out = out};

	put(&w, query->question, 1);
	put(&w, query->k, 4);
	put_fraction(&w, query->fraction);
	put_relation(&w, &query->relation);
	return w.exceeded;
}

void
pgs_begin_request(StringInfo out, PgsOp op, uint32 id, int budget_ms, int max_lag_ms)
{
	Writer		w = {.out = out};

	initStringInfo(out);
	appendStringInfoString(out, PGS_MAGIC);
	put(&w, PGS_FIRST_VERSION, 2);
	put(&w, op, 1);
	put(&w, false, 1);
	put(&w, id, 4);
	put(&w, 0, 4);

	put(&w, GetSystemIdentifier(), 8);
	put(&w, MyDatabaseId, 4);
	put(&w, budget_ms, 4);
	put(&w, max_lag_ms, 4);
}

void
pgs_end_request(StringInfo out)
{
	store(out->data + PGS_HEADER_SIZE - 4, out->len - PGS_HEADER_SIZE, 4);
}
