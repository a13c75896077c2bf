/*
 * sub_selects.c
 *		Finding the sub-select that a SubPlan was made from.
 *
 * The planner rewrites a copy of each sub-select and drops the original.  The
 * copy keeps its query ID, which is unused below a statement's top.  So before
 * planning, each sub-select gets its place in a list as that ID.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"

#include "describe/sub_selects.h"

static bool
number_walker(Node *node, void *sub_selects)
{
	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, number_walker, sub_selects, QTW_IGNORE_JOINALIASES);
	if (IsA(node, SubLink))
	{
		Query	   *select = castNode(Query, ((SubLink *) node)->subselect);
		List	  **list = sub_selects;

		*list = lappend(*list, select);
		select->queryId = list_length(*list);
	}
	return expression_tree_walker(node, number_walker, sub_selects);
}

void
pgs_number_sub_selects(PgsStatement *statement, Query *query)
{
	if (query->hasSubLinks || query->cteList != NIL || list_length(query->rtable) > 1 ||
		(query->rtable != NIL && linitial_node(RangeTblEntry, query->rtable)->rtekind != RTE_RELATION))
		number_walker((Node *) query, &statement->sub_selects);
}

/* The search for a sub-select's references to columns outside it. */
typedef struct Outside
{
	List	   *passed;			/* what the planner passes to the SubPlan */
	Index		depth;
} Outside;

/* True for one that the level knows by another number, as after a view was pulled up, or not at all. */
static bool
is_stale_walker(Node *node, void *context)
{
	Outside    *outside = context;
	bool		stale;
	ListCell   *cell;

	if (node == NULL)
		return false;
	if (IsA(node, Var) && ((Var *) node)->varlevelsup >= outside->depth)
	{
		const Var  *var = (Var *) node;

		foreach(cell, outside->passed)
		{
			const Var  *passed = lfirst(cell);

			if (IsA(passed, Var) && passed->varno == var->varno && passed->varattno == var->varattno)
				return var->varlevelsup > outside->depth;
		}
		return true;
	}
	if (!IsA(node, Query))
		return expression_tree_walker(node, is_stale_walker, context);
	outside->depth++;
	stale = query_tree_walker((Query *) node, is_stale_walker, context, QTW_IGNORE_JOINALIASES);
	outside->depth--;
	return stale;
}

/* Does the test of an ANY or ALL still have the form that the parser gave it? */
static bool
is_comparison(Node *test)
{
	ListCell   *cell;

	if (!is_andclause(test))
		return is_opclause(test);
	foreach(cell, ((BoolExpr *) test)->args)
		if (!is_opclause(lfirst(cell)))
			return false;
	return true;
}

SubLink *
pgs_sub_select_of(const PgsLevel *level, const SubPlan *plan)
{
	const PlannerInfo *root = list_nth(level->root->glob->subroots, plan->plan_id - 1);
	uint64		number = root ? root->parse->queryId : 0;
	bool		compares = plan->subLinkType == ANY_SUBLINK || plan->subLinkType == ALL_SUBLINK;
	Outside		outside = {.passed = plan->args};
	SubLink    *link = makeNode(SubLink);

	if (number == 0 || number > list_length(level->statement->sub_selects) ||
		(compares ? !is_comparison(plan->testexpr) :
		 plan->subLinkType != EXISTS_SUBLINK && plan->subLinkType != EXPR_SUBLINK && plan->subLinkType != ARRAY_SUBLINK))
		return NULL;
	link->subLinkType = plan->subLinkType;
	link->subselect = list_nth(level->statement->sub_selects, number - 1);
	link->testexpr = plan->testexpr;
	link->location = -1;
	return is_stale_walker(link->subselect, &outside) ? NULL : link;
}

SubLink *
pgs_sub_select_behind(const PgsLevel *level, const Param *result)
{
	ListCell   *cell;

	foreach(cell, level->root->init_plans)
	{
		const SubPlan *plan = lfirst_node(SubPlan, cell);

		if (list_member_int(plan->setParam, result->paramid))
			return pgs_sub_select_of(level, plan);
	}
	return NULL;
}
