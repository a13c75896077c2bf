/*
 * true_rows.c
 *		Counting the true rows of a sub-plan.
 *
 * Each sub-plan is spelled as a FROM item, from those of a pair of its inputs,
 * and counted by an ordinary query.  Privileges and row security therefore
 * apply as to any other.  A join with the empty row "(SELECT)" stands in for
 * WHERE, since it keeps the aliases below it visible.
 */
#include "postgres.h"

#include "catalog/pg_collation.h"
#include "executor/spi.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"

#include "common/access.h"
#include "describe/baserel.h"
#include "estimate/estimate.h"
#include "estimate/true_rows.h"

/* Names each table r<relid>, and its columns as the catalog does. */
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
		entry->eref = makeAlias(psprintf("r%d", relid), NIL);
		statement->rtable = lappend(statement->rtable, entry);
		names = lappend(names, entry->eref->aliasname);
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

/* Points each column at its table, not at a join's alias.  True for what SQL cannot say. */
static bool
prepare_walker(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, Var))
	{
		((Var *) node)->varnosyn = ((Var *) node)->varno;
		((Var *) node)->varattnosyn = ((Var *) node)->varattno;
		return false;
	}
	spell_collations(node);
	return IsA(node, Param) || IsA(node, SubPlan) || IsA(node, AlternativeSubPlan) ||
		IsA(node, PlaceHolderVar) || IsA(node, CurrentOfExpr) ||
		expression_tree_walker(node, prepare_walker, context);
}

/* The clauses joined by AND, or NULL if one cannot be spelled over the visible members. */
static char *
spell_clauses(PgsLevel *level, List *clauses, PgsSet visible)
{
	StringInfoData sql;
	ListCell   *cell;

	if (level->namespace == NIL)
		level->namespace = make_namespace(level);
	initStringInfo(&sql);
	appendStringInfoString(&sql, "true");
	foreach(cell, clauses)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);
		Node	   *expr = (Node *) copyObjectImpl(clause->clause);

		if (!PGS_WITHIN(pgs_set_of(level, clause->clause_relids), visible) ||
			prepare_walker(expr, NULL) || contain_volatile_functions(expr))
			return NULL;
		appendStringInfo(&sql, " AND (%s)", deparse(expr, level->namespace));
	}
	return sql.data;
}

static char *
spell_filter(const char *item, PgsSet set, const char *condition)
{
	return psprintf("(%s JOIN (SELECT) f" UINT64_FORMAT " ON %s)", item, set, condition);
}

void
pgs_spell_scan(PgsLevel *level, const PgsMember *member, PgsSubplan *subplan)
{
	const RangeTblEntry *rte = member->rte;
	char	   *condition;

	if (rte->rtekind != RTE_RELATION || rte->tablesample ||
		!pgs_may_select(rte->relid, pgs_columns_read(member->rel)) ||
		(condition = spell_clauses(level, member->rel->baserestrictinfo, subplan->set)) == NULL)
		return;

	subplan->visible = subplan->set;
	subplan->from_item = spell_filter(psprintf("%s%s r%u", rte->inh ? "" : "ONLY ",
											   quote_qualified_identifier(get_namespace_name(get_rel_namespace(rte->relid)),
																		  get_rel_name(rte->relid)),
											   member->rel->relid),
									  subplan->set, condition);
}

static void
spell_pair(PgsLevel *level, PgsSubplan *subplan, const PgsSubplan *left, const PgsSubplan *right,
		   JoinType type, List *join_clauses, List *filters)
{
	bool		left_only = type == JOIN_SEMI || type == JOIN_ANTI;
	PgsSet		visible = left_only ? left->visible : left->visible | right->visible;
	char	   *on = spell_clauses(level, join_clauses, left->visible | right->visible);
	char	   *where = spell_clauses(level, filters, visible);
	char	   *item = left->from_item;

	if (on == NULL || where == NULL)
		return;
	if (left_only)
		where = psprintf("%s AND %s EXISTS (SELECT FROM %s WHERE %s)",
						 where, type == JOIN_ANTI ? "NOT" : "", right->from_item, on);
	else
		item = psprintf("(%s %s JOIN %s ON %s)", item,
						type == JOIN_LEFT ? "LEFT" : type == JOIN_FULL ? "FULL" : "INNER", right->from_item, on);
	subplan->visible = visible;
	subplan->from_item = spell_filter(item, subplan->set, where);
}

void
pgs_spell_join(PgsLevel *level, PgsSubplan *subplan, const RelOptInfo *joinrel,
			   const RelOptInfo *outer, const RelOptInfo *inner, JoinType type, List *clauses)
{
	const PgsSubplan *left = pgs_find_subplan(level, pgs_set_of(level, outer->relids));
	const PgsSubplan *right = pgs_find_subplan(level, pgs_set_of(level, inner->relids));
	List	   *join_clauses = NIL;
	List	   *filters = NIL;
	MemoryContext caller;
	ListCell   *cell;

	/* The kinds left out here are mirror images, and their originals come by as well. */
	if (type == JOIN_UNIQUE_INNER)
		type = JOIN_SEMI;
	if (type != JOIN_INNER && type != JOIN_LEFT && type != JOIN_FULL && type != JOIN_SEMI && type != JOIN_ANTI)
		return;
	if (subplan->from_item || left == NULL || right == NULL || left->from_item == NULL || right->from_item == NULL)
		return;

	foreach(cell, clauses)
	{
		if (IS_OUTER_JOIN(type) && RINFO_IS_PUSHED_DOWN(lfirst_node(RestrictInfo, cell), joinrel->relids))
			filters = lappend(filters, lfirst(cell));
		else
			join_clauses = lappend(join_clauses, lfirst(cell));
	}
	caller = MemoryContextSwitchTo(level->context);
	spell_pair(level, subplan, left, right, type, join_clauses, filters);
	MemoryContextSwitchTo(caller);
}

double
pgs_count_rows(const PgsSubplan *subplan)
{
	double		rows;
	bool		isnull;

	SPI_connect();
	if (SPI_execute(psprintf("SELECT pg_catalog.count(*) FROM %s", subplan->from_item), true, 0) != SPI_OK_SELECT)
		elog(ERROR, "could not count the rows of a sub-plan");
	rows = DatumGetInt64(SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1, &isnull));
	SPI_finish();
	return rows;
}
