/*
 * deparse.c
 *		Turning the planner's expressions back into SQL.
 *
 * The relation with the number 3 is called r3.  A table's columns have their
 * own names, and those of any other relation are c1, c2 and so on.
 */
#include "postgres.h"

#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteManip.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/ruleutils.h"

#include "describe/deparse.h"
#include "describe/sub_selects.h"

typedef struct Restoring
{
	PgsSpelling *spelling;
	const PgsLevel *level;
	Index		depth;			/* of sub-selects */
	List	   *compared;		/* the parameters that stand for the columns of an ANY's sub-select */
	bool		failed;
} Restoring;

Alias *
pgs_alias_of(const PgsMember *member)
{
	Alias	   *alias = makeAlias(psprintf("r%u", member->rel->relid), NIL);

	for (int i = 1; member->rte->rtekind != RTE_RELATION && i <= list_length(member->rte->eref->colnames); i++)
		alias->colnames = lappend(alias->colnames, makeString(psprintf("c%d", i)));
	return alias;
}

static List *
make_namespace(const PgsLevel *level)
{
	PlannedStmt *statement = makeNode(PlannedStmt);
	List	   *names = NIL;

	for (int relid = 1; relid < level->root->simple_rel_array_size; relid++)
	{
		const PgsMember *member = level->member_by_relid[relid];
		RangeTblEntry *entry = makeNode(RangeTblEntry);

		entry->rtekind = member && member->rte->rtekind == RTE_RELATION ? RTE_RELATION : RTE_RESULT;
		entry->relid = member ? member->rte->relid : InvalidOid;
		entry->eref = member ? pgs_alias_of(member) : makeAlias("unused", NIL);
		statement->rtable = lappend(statement->rtable, entry);
		names = lappend(names, member ? entry->eref->aliasname : NULL);
	}
	return deparse_context_for_plan_tree(statement, names);
}

static Node *
collated(Node *expr, Oid collation)
{
	CollateExpr *result;

	/* The deparser knows the operand of a simple CASE by its shape. */
	if (expr == NULL || !type_is_collatable(exprType(expr)) || IsA(strip_implicit_coercions(expr), CaseTestExpr))
		return expr;
	result = makeNode(CollateExpr);
	result->arg = (Expr *) expr;
	result->collOid = OidIsValid(collation) ? collation : DEFAULT_COLLATION_OID;
	result->location = -1;
	return (Node *) result;
}

static void
collate_all(List *args, Oid collation)
{
	ListCell   *cell;

	foreach(cell, args)
		lfirst(cell) = collated(lfirst(cell), collation);
}

/*
 * The planner has folded COLLATE clauses into nodes that do not print them.
 * So each input is given the collation that it is used with, and the same as
 * its siblings, since two explicit ones must not differ.
 */
static void
spell_collations(Node *node)
{
	ListCell   *left;
	ListCell   *right;
	ListCell   *cell;

	switch (nodeTag(node))
	{
		case T_OpExpr:
		case T_DistinctExpr:
		case T_NullIfExpr:
			collate_all(((OpExpr *) node)->args, exprInputCollation(node));
			break;
		case T_ScalarArrayOpExpr:
			collate_all(((ScalarArrayOpExpr *) node)->args, exprInputCollation(node));
			break;
		case T_FuncExpr:
			/* The deparser takes the arguments of forms such as EXTRACT for bare constants. */
			if (((FuncExpr *) node)->funcformat == COERCE_SQL_SYNTAX)
				((FuncExpr *) node)->funcformat = COERCE_EXPLICIT_CALL;
			collate_all(((FuncExpr *) node)->args, exprInputCollation(node));
			break;
		case T_MinMaxExpr:
			collate_all(((MinMaxExpr *) node)->args, exprInputCollation(node));
			break;
		case T_CoalesceExpr:
			collate_all(((CoalesceExpr *) node)->args, exprCollation(node));
			break;
		case T_ArrayExpr:
			collate_all(((ArrayExpr *) node)->elements, exprCollation(node));
			break;
		case T_CaseExpr:
			foreach(cell, ((CaseExpr *) node)->args)
				lfirst_node(CaseWhen, cell)->result = (Expr *) collated((Node *) lfirst_node(CaseWhen, cell)->result, exprCollation(node));
			((CaseExpr *) node)->defresult = (Expr *) collated((Node *) ((CaseExpr *) node)->defresult, exprCollation(node));
			break;
		case T_RowExpr:
			foreach(cell, ((RowExpr *) node)->args)
				lfirst(cell) = collated(lfirst(cell), exprCollation(lfirst(cell)));
			break;
		case T_RowCompareExpr:
			forthree(left, ((RowCompareExpr *) node)->largs, right, ((RowCompareExpr *) node)->rargs,
					 cell, ((RowCompareExpr *) node)->inputcollids)
			{
				lfirst(left) = collated(lfirst(left), lfirst_oid(cell));
				lfirst(right) = collated(lfirst(right), lfirst_oid(cell));
			}
			break;
		default:
			break;
	}
}

/* Prints constants in forms that read back the same under any of the session's settings. */
static char *
deparse(Node *expr, List *namespace)
{
	static const char *const settings[][2] = {{"datestyle", "ISO"}, {"intervalstyle", "postgres"}, {"extra_float_digits", "3"}};
	int			nest_level = NewGUCNestLevel();
	char	   *text;

	for (size_t i = 0; i < lengthof(settings); i++)
		(void) set_config_option(settings[i][0], settings[i][1], PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	text = deparse_expression(expr, namespace, true, true);
	AtEOXact_GUC(true, nest_level);
	return text;
}

static Node *restore(Node *node, void *context);

static Node *
give_up(Restoring *restoring, Node *node)
{
	restoring->failed = true;
	return node;
}

/* Points a column at its table, not at a join's alias. */
static Node *
restore_column(const Var *original, Restoring *restoring)
{
	Var		   *var = copyObjectImpl(original);

	if (var->varlevelsup < restoring->depth)
		return (Node *) var;
	if (var->varlevelsup > restoring->depth || var->varno >= restoring->level->root->simple_rel_array_size ||
		restoring->level->member_by_relid[var->varno] == NULL)
		return give_up(restoring, (Node *) var);
	var->varnosyn = var->varno;
	var->varattnosyn = var->varattno;
	return (Node *) var;
}

static Node *
restore_sub_select(SubLink *link, Node *planned, Restoring *restoring)
{
	if (link == NULL || restoring->spelling->tables_only)
		return give_up(restoring, planned);
	if (IsA(planned, SubPlan))
		restoring->compared = list_concat(restoring->compared, ((SubPlan *) planned)->paramIds);
	return restore((Node *) link, restoring);
}

static Node *
restore_parameter(Param *parameter, Restoring *restoring)
{
	Node	   *value;

	if (parameter->paramkind == PARAM_SUBLINK ||
		(parameter->paramkind == PARAM_EXEC && list_member_int(restoring->compared, parameter->paramid)))
		return (Node *) parameter;
	if (parameter->paramkind == PARAM_EXEC)
		return restore_sub_select(pgs_sub_select_behind(restoring->level, parameter), (Node *) parameter, restoring);
	value = eval_const_expressions(restoring->level->root, (Node *) parameter);
	return IsA(value, Const) ? value : give_up(restoring, value);
}

static Node *
restore_query(Query *query, Restoring *restoring)
{
	ListCell   *cell;

	restoring->depth++;
	query = query_tree_mutator(query, restore, restoring, 0);
	restoring->depth--;
	foreach(cell, query->rtable)
	{
		RangeTblEntry *rte = lfirst(cell);

		/* A view or an inlined CTE has become a sub-select, which needs a name. */
		if (rte->rtekind == RTE_SUBQUERY)
			rte->alias = rte->eref;
		/* Through a view, the statement may read rows that the role's own query would not. */
		if (rte->rtekind == RTE_NAMEDTUPLESTORE ||
			(rte->rtekind == RTE_RELATION && rte->securityQuals == NIL && check_enable_rls(rte->relid, InvalidOid, true) == RLS_ENABLED))
			restoring->failed = true;
		restoring->spelling->reads_cte |= rte->rtekind == RTE_CTE;
	}
	return (Node *) query;
}

/* Copies an expression in the form that the parser gave it, as far as the deparser needs that. */
static Node *
restore(Node *node, void *context)
{
	Restoring  *restoring = context;

	if (node == NULL || restoring->failed)
		return node;
	switch (nodeTag(node))
	{
		case T_Var:
			return restore_column((Var *) node, restoring);
		case T_Param:
			return restore_parameter((Param *) node, restoring);
		case T_AlternativeSubPlan:
			return restore(linitial(((AlternativeSubPlan *) node)->subplans), restoring);
		case T_SubPlan:
			return restore_sub_select(pgs_sub_select_of(restoring->level, (SubPlan *) node), node, restoring);
		case T_Query:
			return restore_query((Query *) node, restoring);
		case T_PlaceHolderVar:
		case T_CurrentOfExpr:
			return give_up(restoring, node);
		default:
			node = expression_tree_mutator(node, restore, restoring);
			if (restoring->depth == 0 && !restoring->failed)
				spell_collations(node);
			return node;
	}
}

char *
pgs_deparse_clause(PgsSpelling *spelling, Node *clause)
{
	Restoring	restoring = {spelling, spelling->level};

	clause = restore(clause, &restoring);
	if (restoring.failed || contain_volatile_functions(clause))
		return NULL;
	return deparse(copyObjectImpl(clause), make_namespace(spelling->level));
}

/* The deparser takes a query with references to the outside only as part of an expression. */
static char *
deparse_in_parentheses(const PgsLevel *level, const Query *query)
{
	SubLink    *link = makeNode(SubLink);

	link->subLinkType = EXPR_SUBLINK;
	link->subselect = copyObjectImpl(query);
	return deparse((Node *) link, make_namespace(level));
}

char *
pgs_deparse_cte(PgsSpelling *spelling, const CommonTableExpr *cte)
{
	Restoring	restoring = {spelling, spelling->level};
	Query	   *query = castNode(Query, cte->ctequery);

	if (query->commandType != CMD_SELECT || cte->search_clause || cte->cycle_clause || contain_vars_of_level((Node *) query, 1))
		return NULL;
	query = (Query *) restore((Node *) query, &restoring);
	return restoring.failed ? NULL : deparse_in_parentheses(spelling->level, query);
}

char *
pgs_deparse_input(PgsSpelling *spelling, const PgsMember *member)
{
	Restoring	restoring = {spelling, spelling->level};
	Query	   *query = makeNode(Query);
	RangeTblRef *input = makeNode(RangeTblRef);
	RangeTblEntry *rte;
	ListCell   *cell;

	query->rtable = range_table_mutator(list_make1(member->rte), restore, &restoring, 0);
	if (restoring.failed || member->rte->rtekind == RTE_NAMEDTUPLESTORE)
		return NULL;
	query->rtable = copyObjectImpl(query->rtable);
	IncrementVarSublevelsUp_rtable(query->rtable, 1, 0);
	rte = linitial(query->rtable);
	rte->alias = rte->eref;
	rte->inFromCl = true;
	spelling->reads_cte |= rte->rtekind == RTE_CTE;

	input->rtindex = 1;
	query->commandType = CMD_SELECT;
	query->jointree = makeFromExpr(list_make1(input), NULL);
	foreach(cell, rte->eref->colnames)
	{
		int			number = foreach_current_index(cell) + 1;
		bool		dropped = strVal(lfirst(cell))[0] == '\0';

		/* Only the column's name will be printed, so any type will do. */
		Expr	   *column = dropped ? (Expr *) makeNullConst(INT4OID, -1, InvalidOid) : (Expr *) makeVar(1, number, INT4OID, -1, InvalidOid, 0);

		query->targetList = lappend(query->targetList, makeTargetEntry(column, number, psprintf("c%d", number), false));
	}
	return deparse_in_parentheses(spelling->level, query);
}
