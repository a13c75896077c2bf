/*
 * identify.c
 *		Telling statements, their constants and their plans apart.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "common/compat.h"
#include "ledger/identify.h"

/* The start of a long value tells it from others well enough. */
#define HASHED_BYTES 256

uint64
pgs_query_id(Query *query, const char *source)
{
	int			setting = compute_query_id;
	uint64		id = query->queryId;

	if (id != 0)
		return id;

	/* Turning IDs on for good would cost every statement, and change what EXPLAIN prints. */
	compute_query_id = COMPUTE_QUERY_ID_ON;
	PG_TRY();
	{
		pgs_jumble(query, source);
	}
	PG_FINALLY();
	{
		compute_query_id = setting;
	}
	PG_END_TRY();
	id = query->queryId;
	query->queryId = 0;
	return id;
}

typedef struct Literals
{
	PgsConstants *hashed;
	int			count;
	bool		has_parameters;
} Literals;

static void
add_value(PgsConstants *hashed, int position, Datum value, bool isnull, bool by_value, int length)
{
	uint16	   *slot = &hashed->hashes[position % PGS_CONSTANTS];
	uint32		hash = 0;

	if (!isnull && by_value)
		hash = hash_bytes((const unsigned char *) &value, sizeof(value));
	else if (!isnull)
		hash = hash_bytes((const unsigned char *) DatumGetPointer(value), Min(datumGetSize(value, false, length), HASHED_BYTES));
	*slot = *slot * 31 + hash;
}

void
pgs_hash_parameters(ParamListInfo params, PgsConstants *hashed)
{
	int			count = 0;

	/* PL/pgSQL lists all of a function's variables, and gives no type for those that the statement does not use. */
	for (int i = 0; params != NULL && i < params->numParams; i++)
	{
		ParamExternData space;
		const ParamExternData *param = params->paramFetch ? params->paramFetch(params, i + 1, true, &space) : &params->params[i];
		int16		length;
		bool		by_value;

		if (!OidIsValid(param->ptype))
			continue;
		get_typlenbyval(param->ptype, &length, &by_value);
		add_value(hashed, count++, param->value, param->isnull, by_value, length);
	}
}

static bool
find_literals(Node *node, Literals *literals)
{
	if (node == NULL || IsA(node, Var))
		return false;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, find_literals, literals, QTW_IGNORE_JOINALIASES);
	if (IsA(node, Const))
	{
		const Const *constant = (Const *) node;

		add_value(literals->hashed, literals->count++, constant->constvalue, constant->constisnull, constant->constbyval, constant->constlen);
	}
	else if (IsA(node, Param))
		literals->has_parameters |= ((Param *) node)->paramkind == PARAM_EXTERN;
	return expression_tree_walker(node, find_literals, literals);
}

bool
pgs_hash_constants(Query *query, ParamListInfo params, PgsConstants *hashed)
{
	Literals	literals = {.hashed = hashed};

	memset(hashed, 0, sizeof(*hashed));
	find_literals((Node *) query, &literals);
	if (literals.has_parameters)
		pgs_hash_parameters(params, hashed);
	return !literals.has_parameters || params != NULL;
}

static void
add_detail(PgsShape *shape, uint32 value)
{
	shape->exact = hash_combine(shape->exact, murmurhash32(value));
}

static void
add(PgsShape *shape, uint32 value)
{
	add_detail(shape, value);
	shape->coarse = hash_combine(shape->coarse, murmurhash32(value));
}

static void add_plan(PgsShape *shape, const Plan *plan);

static void
add_plans(PgsShape *shape, const List *plans)
{
	ListCell   *cell;

	foreach(cell, plans)
		add_plan(shape, lfirst(cell));
}

/* The first partition stands for them all in the coarse shape. */
static void
add_partitions(PgsShape *shape, const List *plans)
{
	ListCell   *cell;

	foreach(cell, plans)
	{
		uint32		coarse = shape->coarse;

		add_plan(shape, lfirst(cell));
		if (foreach_current_index(cell) > 0)
			shape->coarse = coarse;
	}
}

static void
add_scan(PgsShape *shape, const Plan *plan, Oid index, ScanDirection direction)
{
	add(shape, ((const Scan *) plan)->scanrelid);
	add(shape, direction);
	add_detail(shape, index);
}

static void
add_plan(PgsShape *shape, const Plan *plan)
{
	check_stack_depth();
	add(shape, plan ? nodeTag(plan) * 2 + plan->parallel_aware : 0);
	if (plan == NULL)
		return;

	switch (nodeTag(plan))
	{
		case T_IndexScan:
			add_scan(shape, plan, ((IndexScan *) plan)->indexid, ((IndexScan *) plan)->indexorderdir);
			add(shape, list_length(((IndexScan *) plan)->indexqual));
			break;
		case T_IndexOnlyScan:
			add_scan(shape, plan, ((IndexOnlyScan *) plan)->indexid, ((IndexOnlyScan *) plan)->indexorderdir);
			add(shape, list_length(((IndexOnlyScan *) plan)->indexqual));
			break;
		case T_BitmapIndexScan:
			add_scan(shape, plan, ((BitmapIndexScan *) plan)->indexid, NoMovementScanDirection);
			break;
		case T_SeqScan:
		case T_FunctionScan:
		case T_ValuesScan:
		case T_CteScan:
		case T_ForeignScan:
			add_scan(shape, plan, InvalidOid, NoMovementScanDirection);
			break;
		case T_SubqueryScan:
			add_plan(shape, ((SubqueryScan *) plan)->subplan);
			break;
		case T_CustomScan:
			add_plans(shape, ((CustomScan *) plan)->custom_plans);
			break;
		case T_NestLoop:
		case T_MergeJoin:
		case T_HashJoin:
			add(shape, ((Join *) plan)->jointype);
			break;
		case T_Agg:
			add(shape, ((Agg *) plan)->aggstrategy);
			break;
		case T_SetOp:
			add(shape, ((SetOp *) plan)->strategy);
			break;
		case T_Gather:
			add(shape, ((Gather *) plan)->num_workers);
			break;
		case T_GatherMerge:
			add(shape, ((GatherMerge *) plan)->num_workers);
			break;
		case T_Append:
			add_partitions(shape, ((Append *) plan)->appendplans);
			break;
		case T_MergeAppend:
			add_partitions(shape, ((MergeAppend *) plan)->mergeplans);
			break;
		case T_BitmapAnd:
			add_plans(shape, ((BitmapAnd *) plan)->bitmapplans);
			break;
		case T_BitmapOr:
			add_plans(shape, ((BitmapOr *) plan)->bitmapplans);
			break;
		default:
			break;
	}
	add_plan(shape, plan->lefttree);
	add_plan(shape, plan->righttree);
}

PgsShape
pgs_shape_of(const PlannedStmt *plan)
{
	PgsShape	shape = {0};

	/* A higher cost can bring on JIT compilation, which may take longer than the query. */
	add(&shape, plan->jitFlags);
	add_plan(&shape, plan->planTree);
	add_plans(&shape, plan->subplans);
	return shape;
}
