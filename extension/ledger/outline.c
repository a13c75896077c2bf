/*
 * outline.c
 *		A plan's nodes and row counts, without its expressions and so without constants.
 */
#include "postgres.h"

#include "executor/instrument.h"
#include "mb/pg_wchar.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"

#include "ledger/outline.h"

/* A few partitions show what happens to all, and leave room for the rest of the plan. */
#define SHOWN_BRANCHES 4

static const struct
{
	NodeTag		tag;
	const char *name;
	bool		scan;
}			kinds[] = {
	{T_SeqScan, "Seq Scan", true}, {T_IndexScan, "Index Scan", true}, {T_IndexOnlyScan, "Index Only Scan", true},
	{T_BitmapHeapScan, "Bitmap Heap Scan", true}, {T_SampleScan, "Sample Scan", true}, {T_TidScan, "Tid Scan", true},
	{T_TidRangeScan, "Tid Range Scan", true}, {T_SubqueryScan, "Subquery Scan", true}, {T_CteScan, "CTE Scan", true},
	{T_FunctionScan, "Function Scan", true}, {T_TableFuncScan, "Table Function Scan", true}, {T_ValuesScan, "Values Scan", true},
	{T_WorkTableScan, "WorkTable Scan", true}, {T_NamedTuplestoreScan, "Named Tuplestore Scan", true},
	{T_ForeignScan, "Foreign Scan", true}, {T_CustomScan, "Custom Scan", true},
	{T_BitmapIndexScan, "Bitmap Index Scan"}, {T_BitmapAnd, "BitmapAnd"}, {T_BitmapOr, "BitmapOr"},
	{T_NestLoop, "Nested Loop"}, {T_HashJoin, "Hash"}, {T_MergeJoin, "Merge"}, {T_Hash, "Hash"},
	{T_Append, "Append"}, {T_MergeAppend, "Merge Append"}, {T_RecursiveUnion, "Recursive Union"},
	{T_Material, "Materialize"}, {T_Memoize, "Memoize"}, {T_Sort, "Sort"}, {T_IncrementalSort, "Incremental Sort"},
	{T_Agg, "Aggregate"}, {T_Group, "Group"}, {T_WindowAgg, "WindowAgg"}, {T_Unique, "Unique"}, {T_SetOp, "SetOp"},
	{T_Gather, "Gather"}, {T_GatherMerge, "Gather Merge"}, {T_Limit, "Limit"}, {T_LockRows, "LockRows"},
	{T_Result, "Result"}, {T_ProjectSet, "ProjectSet"}, {T_ModifyTable, "ModifyTable"},
};

static const char *
join_suffix(const Plan *plan)
{
	switch (((const Join *) plan)->jointype)
	{
		case JOIN_INNER:
			return IsA(plan, NestLoop) ? "" : " Join";
		case JOIN_LEFT:
			return " Left Join";
		case JOIN_RIGHT:
			return " Right Join";
		case JOIN_FULL:
			return " Full Join";
		case JOIN_SEMI:
			return " Semi Join";
		case JOIN_ANTI:
			return " Anti Join";
		default:
			return " Right Semi or Anti Join";
	}
}

static void
name_table(PgsOutlineNode *node, const PlannedStmt *statement, Index relid)
{
	const RangeTblEntry *entry = rt_fetch(relid, statement->rtable);
	const char *alias = entry->eref->aliasname;

	node->table = entry->rtekind == RTE_RELATION ? entry->relid : InvalidOid;
	memcpy(node->alias, alias, pg_mbcliplen(alias, strlen(alias), sizeof(node->alias) - 1));
}

static void
describe_node(PgsOutlineNode *node, const PlannedStmt *statement, const Plan *plan)
{
	const char *prefix = plan->parallel_aware ? "Parallel " : "";
	const char *name = "Other";
	bool		join = IsA(plan, NestLoop) || IsA(plan, HashJoin) || IsA(plan, MergeJoin);

	for (size_t i = 0; i < lengthof(kinds); i++)
	{
		if (kinds[i].tag != nodeTag(plan))
			continue;
		name = kinds[i].name;
		if (kinds[i].scan && ((const Scan *) plan)->scanrelid > 0)
			name_table(node, statement, ((const Scan *) plan)->scanrelid);
	}
	if (IsA(plan, Agg) && ((const Agg *) plan)->aggstrategy != AGG_PLAIN)
		prefix = ((const Agg *) plan)->aggstrategy == AGG_SORTED ? "Group" : "Hash";
	snprintf(node->kind, sizeof(node->kind), "%s%s%s", prefix, name, join ? join_suffix(plan) : "");

	if (IsA(plan, IndexScan))
		node->index = ((const IndexScan *) plan)->indexid;
	else if (IsA(plan, IndexOnlyScan))
		node->index = ((const IndexOnlyScan *) plan)->indexid;
	else if (IsA(plan, BitmapIndexScan))
		node->index = ((const BitmapIndexScan *) plan)->indexid;
}

static List *
branches_of(const Plan *plan)
{
	switch (nodeTag(plan))
	{
		case T_Append:
			return ((const Append *) plan)->appendplans;
		case T_MergeAppend:
			return ((const MergeAppend *) plan)->mergeplans;
		case T_BitmapAnd:
			return ((const BitmapAnd *) plan)->bitmapplans;
		case T_BitmapOr:
			return ((const BitmapOr *) plan)->bitmapplans;
		case T_CustomScan:
			return ((const CustomScan *) plan)->custom_plans;
		case T_SubqueryScan:
			return list_make1(((const SubqueryScan *) plan)->subplan);
		default:
			return list_make2(plan->lefttree, plan->righttree);
	}
}

static void
add_node(PgsOutline *outline, const PlannedStmt *statement, const Plan *plan, int depth, bool subplan)
{
	PgsOutlineNode *node;
	ListCell   *cell;

	if (plan == NULL)
		return;
	if (outline->count == PGS_OUTLINE_NODES)
	{
		outline->cut = true;
		return;
	}
	node = &outline->nodes[outline->count++];
	*node = (PgsOutlineNode) {.id = plan->plan_node_id, .depth = depth, .subplan = subplan, .planned_rows = plan->plan_rows};
	describe_node(node, statement, plan);
	foreach(cell, branches_of(plan))
	{
		if (foreach_current_index(cell) == SHOWN_BRANCHES)
		{
			outline->cut = true;
			break;
		}
		add_node(outline, statement, lfirst(cell), depth + 1, false);
	}
}

PgsOutline *
pgs_outline_plan(const PlannedStmt *plan)
{
	PgsOutline *outline = palloc0(sizeof(PgsOutline));
	ListCell   *cell;

	add_node(outline, plan, plan->planTree, 0, false);
	foreach(cell, plan->subplans)
		add_node(outline, plan, lfirst(cell), 0, true);
	return outline;
}

static bool
add_counts(PlanState *state, void *context)
{
	PgsOutline *outline = context;

	for (PgsOutlineNode *node = outline->nodes; node < outline->nodes + outline->count; node++)
	{
		if (node->id != state->plan->plan_node_id || state->instrument == NULL)
			continue;
		/* A node that was not read to its end has its last loop still open. */
		node->loops = state->instrument->nloops + state->instrument->running;
		node->actual_rows = (state->instrument->ntuples + state->instrument->tuplecount) / Max(node->loops, 1);
	}
	return planstate_tree_walker(state, add_counts, outline);
}

PgsOutline *
pgs_outline_run(const QueryDesc *query)
{
	PgsOutline *outline = pgs_outline_plan(query->plannedstmt);

	outline->counted = true;
	(void) add_counts(query->planstate, outline);
	return outline;
}
