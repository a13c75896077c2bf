/*
 * spell.c
 *		A sub-plan as a query of its own.
 *
 * Each sub-plan is spelled as a FROM item, from those of a pair of its inputs.
 * The text is parsed like any other, so the role's privileges and row security
 * apply to it.  A join with the empty row "(SELECT)" stands in for WHERE, since
 * it keeps the aliases below it visible.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/restrictinfo.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "common/access.h"
#include "describe/baserel.h"
#include "describe/deparse.h"
#include "describe/spell.h"

const PgsRecipe *
pgs_recipe_of(const PgsLevel *level, PgsSet set)
{
	return pgs_map_get(level->recipes, set);
}

static void
add_recipe(PgsLevel *level, PgsRecipe recipe)
{
	PgsRecipe  *kept = MemoryContextAlloc(level->context, sizeof(PgsRecipe));

	*kept = recipe;
	pgs_map_put(level->recipes, recipe.set, kept);
}

void
pgs_note_scan(PgsLevel *level, const PgsMember *member)
{
	PgsSet		set = PGS_ONLY(member->index);
	PgsSet		needed = member->rte->rtekind == RTE_RELATION ? 0 : pgs_set_of(level, member->rel->lateral_relids);

	add_recipe(level, (PgsRecipe) {.set = set, .visible = set, .preserved = set, .needed = needed});
}

/* Sorts the clauses into the join's own and those that follow it.  False if one reads what the inputs do not show. */
static bool
take_clauses(const PgsLevel *level, const PgsPair *pair, PgsRecipe *recipe)
{
	ListCell   *cell;

	foreach(cell, pair->clauses)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);
		PgsSet		read = pgs_set_of(level, clause->clause_relids);
		bool		follows = IS_OUTER_JOIN(recipe->type) && RINFO_IS_PUSHED_DOWN(clause, pair->joinrel->relids);

		if (!PGS_WITHIN(read, follows ? recipe->visible : recipe->left->visible | recipe->right->visible))
			return false;
		if (follows)
			recipe->filters = lappend(recipe->filters, clause->clause);
		else
			recipe->on = lappend(recipe->on, clause->clause);
	}
	return true;
}

void
pgs_note_join(PgsLevel *level, const PgsPair *pair)
{
	PgsRecipe	recipe = {.set = pgs_set_of(level, pair->joinrel->relids), .type = pair->join->jointype};
	const PgsRecipe *outer = pgs_recipe_of(level, pgs_set_of(level, pair->outer->relids));
	const PgsRecipe *inner = pgs_recipe_of(level, pgs_set_of(level, pair->inner->relids));
	MemoryContext caller;
	bool		mirrored;

	if (outer == NULL || inner == NULL || pgs_recipe_of(level, recipe.set) != NULL)
		return;
	mirrored = recipe.type == JOIN_INNER ? (outer->needed & inner->set) != 0 :
		!bms_is_subset(pair->join->min_righthand, pair->inner->relids);
	recipe.left = mirrored ? inner : outer;
	recipe.right = mirrored ? outer : inner;
	recipe.needed = recipe.left->needed | (recipe.right->needed & ~recipe.left->visible);
	recipe.visible = recipe.left->visible | (recipe.type == JOIN_SEMI || recipe.type == JOIN_ANTI ? 0 : recipe.right->visible);
	if (recipe.type != JOIN_FULL)
		recipe.preserved = recipe.left->preserved | (recipe.type == JOIN_INNER ? recipe.right->preserved : 0);

	caller = MemoryContextSwitchTo(level->context);
	if (take_clauses(level, pair, &recipe))
		add_recipe(level, recipe);
	MemoryContextSwitchTo(caller);
}

/* The clauses joined by AND, or NULL if one cannot be spelled. */
static char *
spell_clauses(PgsSpelling *spelling, List *clauses)
{
	return pgs_deparse_clause(spelling, (Node *) make_ands_explicit(clauses));
}

typedef enum Place
{
	ELSEWHERE,
	BELOW,
	BELOW_OUTER_JOIN			/* on its nullable side, where the conditions above it do not filter the scan */
} Place;

/* Adds the conditions of a join tree that filter one relation. */
static Place
find_filters(PlannerInfo *root, const RelOptInfo *rel, Node *tree, List **filters)
{
	Place		place = ELSEWHERE;
	Node	   *conditions;
	bool		nullable = false;
	ListCell   *cell;

	if (IsA(tree, RangeTblRef))
		return ((RangeTblRef *) tree)->rtindex == rel->relid ? BELOW : ELSEWHERE;
	if (IsA(tree, FromExpr))
	{
		foreach(cell, ((FromExpr *) tree)->fromlist)
			if (place == ELSEWHERE)
				place = find_filters(root, rel, lfirst(cell), filters);
		conditions = ((FromExpr *) tree)->quals;
	}
	else
	{
		JoinExpr   *join = castNode(JoinExpr, tree);

		place = find_filters(root, rel, join->larg, filters);
		nullable = IS_OUTER_JOIN(join->jointype) && (place == ELSEWHERE || join->jointype == JOIN_FULL);
		conditions = IS_OUTER_JOIN(join->jointype) && (place != ELSEWHERE || join->jointype == JOIN_FULL) ? NULL : join->quals;
		if (place == ELSEWHERE)
			place = find_filters(root, rel, join->rarg, filters);
	}
	if (place != BELOW)
		return place;
	foreach(cell, (List *) conditions)
		if (bms_equal(pull_varnos(root, lfirst(cell)), rel->relids))
			*filters = lappend(*filters, lfirst(cell));
	return nullable ? BELOW_OUTER_JOIN : BELOW;
}

/* The equality with a constant that a class implies for a relation, or NULL. */
static Expr *
implied_filter(const EquivalenceClass *class, const RelOptInfo *rel)
{
	const EquivalenceMember *column = NULL;
	const EquivalenceMember *constant = NULL;
	Oid			operator;
	ListCell   *cell;

	foreach(cell, class->ec_members)
	{
		const EquivalenceMember *member = lfirst(cell);

		if (member->em_is_const)
			constant = member;
		else if (bms_equal(member->em_relids, rel->relids))
			column = member;
	}
	if (column == NULL || constant == NULL)
		return NULL;
	operator = get_opfamily_member(linitial_oid(class->ec_opfamilies), column->em_datatype, constant->em_datatype, BTEqualStrategyNumber);
	return OidIsValid(operator) ?
		make_opclause(operator, BOOLOID, false, column->em_expr, constant->em_expr, InvalidOid, class->ec_collation) : NULL;
}

/* The planner has moved some of a sub-select's filters into it, and no longer lists them. */
static List *
add_moved_filters(List *filters, PlannerInfo *root, const RelOptInfo *rel)
{
	ListCell   *cell;

	find_filters(root, rel, (Node *) root->parse->jointree, &filters);
	foreach(cell, root->eq_classes)
	{
		Expr	   *filter = implied_filter(lfirst(cell), rel);

		if (filter != NULL)
			filters = lappend(filters, filter);
	}
	return filters;
}

static List *
filters_of(const PgsLevel *level, const PgsMember *member)
{
	List	   *filters = NIL;
	ListCell   *cell;

	foreach(cell, member->rel->baserestrictinfo)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);

		/* The parser adds the policies again.  An equality of their rank may come from another table's. */
		if (clause->security_level >= list_length(member->rte->securityQuals) ||
			(clause->mergeopfamilies != NIL && !list_member(linitial(member->rte->securityQuals), clause->clause)))
			filters = lappend(filters, clause->clause);
	}
	return member->rte->rtekind == RTE_SUBQUERY && !member->rte->inh ? add_moved_filters(filters, level->root, member->rel) : filters;
}

static char *
spell_names(List *names)
{
	StringInfoData sql;
	ListCell   *cell;

	initStringInfo(&sql);
	foreach(cell, names)
		appendStringInfo(&sql, "%s%s", sql.len > 0 ? ", " : "(", quote_identifier(strVal(lfirst(cell))));
	appendStringInfoString(&sql, names != NIL ? ")" : "");
	return sql.data;
}

static char *
spell_member(PgsSpelling *spelling, const PgsMember *member)
{
	const RangeTblEntry *rte = member->rte;
	const Alias *alias = pgs_alias_of(member);
	char	   *input;

	if (rte->rtekind == RTE_RELATION)
	{
		if (rte->tablesample || !pgs_may_select(rte->relid, pgs_columns_read(member->rel)))
			return NULL;
		return psprintf("%s%s %s", rte->inh ? "" : "ONLY ",
						quote_qualified_identifier(get_namespace_name(get_rel_namespace(rte->relid)), get_rel_name(rte->relid)),
						alias->aliasname);
	}
	input = spelling->tables_only ? NULL : pgs_deparse_input(spelling, member);
	return input ? psprintf("LATERAL %s %s %s", input, alias->aliasname, spell_names(alias->colnames)) : NULL;
}

static char *spell_item(PgsSpelling *spelling, const PgsRecipe *recipe);

/* Returns a join's FROM item.  A semi or anti join adds to *condition instead. */
static char *
spell_join(PgsSpelling *spelling, const PgsRecipe *recipe, char **condition)
{
	char	   *left = spell_item(spelling, recipe->left);
	char	   *right = left ? spell_item(spelling, recipe->right) : NULL;
	char	   *on = right ? spell_clauses(spelling, recipe->on) : NULL;

	if (on == NULL)
		return NULL;
	if (recipe->type != JOIN_SEMI && recipe->type != JOIN_ANTI)
		return psprintf("(%s %s JOIN %s ON %s)", left,
						recipe->type == JOIN_LEFT ? "LEFT" : recipe->type == JOIN_FULL ? "FULL" : "INNER", right, on);
	*condition = psprintf("%s AND %s EXISTS (SELECT FROM %s WHERE %s)", *condition, recipe->type == JOIN_ANTI ? "NOT" : "", right, on);
	return left;
}

static char *
spell_item(PgsSpelling *spelling, const PgsRecipe *recipe)
{
	const PgsMember *member = recipe->left ? NULL : &spelling->level->members[PGS_FIRST(recipe->set)];
	char	   *condition = spell_clauses(spelling, member ? filters_of(spelling->level, member) : recipe->filters);
	char	   *item;

	if (condition == NULL)
		return NULL;
	item = member ? spell_member(spelling, member) : spell_join(spelling, recipe, &condition);
	if (item == NULL || strcmp(condition, "true") == 0)
		return item;
	return psprintf("(%s JOIN (SELECT) f" UINT64_FORMAT " ON %s)", item, recipe->set, condition);
}

/* Puts a query below the CTEs of a level and of those around it.  The planner drops those that it does not read. */
static char *
add_ctes(PgsSpelling *spelling, char *query)
{
	bool		wrapped = false;

	for (const PlannerInfo *root = spelling->level->root; root != NULL; root = root->parent_root)
	{
		StringInfoData sql;
		ListCell   *cell;

		/* Inside a recursive CTE, its name stands for the rows of one step. */
		if (root->hasRecursion)
			return NULL;
		if (root->parse->cteList == NIL)
			continue;
		initStringInfo(&sql);
		appendStringInfoString(&sql, root->parse->hasRecursive ? "WITH RECURSIVE" : "WITH");
		foreach(cell, root->parse->cteList)
		{
			const CommonTableExpr *cte = lfirst(cell);
			char	   *body = pgs_deparse_cte(spelling, cte);

			if (body == NULL)
				return NULL;
			appendStringInfo(&sql, "%s %s %s AS %s %s", foreach_current_index(cell) > 0 ? "," : "", quote_identifier(cte->ctename),
							 spell_names(cte->aliascolnames), cte->ctematerialized == CTEMaterializeAlways ? "MATERIALIZED" : "", body);
		}
		appendStringInfo(&sql, wrapped ? " SELECT * FROM (%s) w" : " %s", query);
		query = sql.data;
		wrapped = true;
	}
	return query;
}

char *
pgs_spell_query(const PgsLevel *level, PgsSet set, const char *columns, bool tables_only)
{
	const PgsRecipe *recipe = pgs_recipe_of(level, set);
	PgsSpelling spelling = {level, tables_only};
	char	   *item = recipe && recipe->needed == 0 ? spell_item(&spelling, recipe) : NULL;
	char	   *query = item ? psprintf("SELECT %s FROM %s", columns, item) : NULL;

	return query && spelling.reads_cte ? add_ctes(&spelling, query) : query;
}
