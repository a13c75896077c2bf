/*
 * graph.c
 *		Describing how a level's relations are joined.
 *
 * The sidecar is told the equalities between columns.  Every other join clause
 * is kept here with PostgreSQL's selectivity, for unsent.c to apply.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_attribute.h"
#include "optimizer/optimizer.h"
#include "utils/syscache.h"

#include "common/compat.h"
#include "describe/graph.h"
#include "describe/operand.h"

/* The members that a clause has to wait for, with those of outer joins that it follows. */
static PgsSet
members_needed(const PgsLevel *level, Relids relids)
{
	PgsSet		set = pgs_set_of(level, relids);
	ListCell   *cell;

	foreach(cell, level->root->join_info_list)
	{
		SpecialJoinInfo *join = lfirst(cell);

		if (pgs_outer_join_relid(join) != 0 && bms_is_member(pgs_outer_join_relid(join), relids))
			set |= pgs_set_of(level, join->min_lefthand) | pgs_set_of(level, join->min_righthand);
	}
	return set;
}

/* The share of all pairs of rows that pass a clause.  Its cache is left as it was. */
static double
pair_selectivity(PlannerInfo *root, RestrictInfo *clause)
{
	SpecialJoinInfo *join;
	double		cached = clause->norm_selec;
	double		selectivity;

	join = makeNode(SpecialJoinInfo);
	join->jointype = JOIN_INNER;
	join->min_lefthand = join->syn_lefthand = clause->left_relids;
	join->min_righthand = join->syn_righthand = clause->right_relids;
	selectivity = clause_selectivity(root, (Node *) clause, 0, JOIN_INNER, join);
	clause->norm_selec = cached;
	return selectivity;
}

static void
add_residual(PgsLevel *level, PgsSet all_of, PgsSet any_of, RestrictInfo *clause)
{
	PgsResidual *residual;

	if (!PGS_WITHIN(all_of, PGS_ASKED(level)) || !(any_of & PGS_ASKED(level)))
		return;
	residual = palloc(sizeof(PgsResidual));
	*residual = (PgsResidual) {all_of, any_of, pair_selectivity(level->root, clause)};
	level->residuals = lappend(level->residuals, residual);
}

/* A clause of the query that put an expression into its class. */
static RestrictInfo *
source_of(const EquivalenceClass *class, const EquivalenceMember *expression)
{
	ListCell   *cell;

	foreach(cell, class->ec_sources)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);

		if (clause->left_em == expression || clause->right_em == expression)
			return clause;
	}
	return linitial(class->ec_sources);
}

static void
describe_class(PgsLevel *level, const EquivalenceClass *class, PgsProblem *problem)
{
	bool		bytewise = !class->ec_broken && pgs_equality_is_bytewise(class->ec_collation);
	PgsOperand *columns = palloc(list_length(class->ec_members) * sizeof(PgsOperand));
	int			ncolumns = 0;
	PgsSet		linked = 0;
	List	   *others = NIL;
	ListCell   *cell;

	foreach(cell, class->ec_members)
	{
		EquivalenceMember *expression = lfirst(cell);
		PgsOperand *column = &columns[ncolumns];

		if (expression->em_is_child)
			continue;
		if (bytewise && pgs_as_operand(level, (Node *) expression->em_expr, column) &&
			list_member_oid(class->ec_opfamilies, pgs_family_of(column)) && pgs_keys_agree(column, &columns[0]))
		{
			linked |= PGS_ONLY(column->member->index);
			ncolumns++;
		}
		else
			others = lappend(others, expression);
	}

	if (PGS_SEVERAL(linked))
	{
		PgsClass   *sent = &problem->classes[problem->nclasses++];

		sent->members = palloc(ncolumns * sizeof(PgsColumnRef));
		for (; sent->nmembers < ncolumns; sent->nmembers++)
			sent->members[sent->nmembers] = pgs_slot_of(&columns[sent->nmembers]);
	}

	/* Each other expression adds one equality, unless a filter of its relation already has it. */
	foreach(cell, others)
	{
		PgsSet		needed = members_needed(level, ((EquivalenceMember *) lfirst(cell))->em_relids);

		if (PGS_SEVERAL(needed) || !(needed & linked))
			add_residual(level, needed, linked, source_of(class, lfirst(cell)));
		linked |= needed;
	}
}

/* The join clauses that are in no class, once each. */
static List *
loose_clauses(const PgsLevel *level)
{
	List	   *clauses = NIL;

	for (int i = 0; i < level->nasked; i++)
	{
		ListCell   *cell;

		foreach(cell, level->members[i].rel->joininfo)
		{
			RestrictInfo *clause = lfirst_node(RestrictInfo, cell);

			if (PGS_FIRST(pgs_set_of(level, clause->required_relids)) == i && !pgs_is_clone(clause))
				clauses = lappend(clauses, clause);
		}
	}
	return clauses;
}

static bool
belongs_to(const PgsLevel *level, const PgsSpecialJoin *special, const RestrictInfo *clause)
{
	PgsSet		needed = members_needed(level, clause->required_relids);

	if (special->type == JOIN_SEMI)
		return (needed & special->right) && !PGS_WITHIN(needed, special->right) &&
			PGS_WITHIN(needed, special->min_left | special->right) && clause->is_pushed_down;
	return !clause->is_pushed_down &&
		pgs_set_of(level, clause->required_relids) == (special->min_left | special->min_right);
}

static bool
is_declared_not_null(Oid table, AttrNumber attnum)
{
	HeapTuple	tuple = SearchSysCacheAttNum(table, attnum);
	bool		not_null = tuple && ((Form_pg_attribute) GETSTRUCT(tuple))->attnotnull;

	if (tuple)
		ReleaseSysCache(tuple);
	return not_null;
}

/*
 * Is this "LEFT JOIN r ... WHERE r.id IS NULL", for a column that is never
 * null?  That is an anti join, but the planner sees it only for a join column.
 */
static bool
keeps_only_unmatched(const PgsLevel *level, const PgsSpecialJoin *special, const RestrictInfo *clause)
{
	NullTest   *test = (NullTest *) clause->clause;
	PgsOperand	column;

	return special->type == JOIN_LEFT && clause->is_pushed_down && !PGS_SEVERAL(special->right) &&
		IsA(test, NullTest) && test->nulltesttype == IS_NULL &&
		pgs_as_operand(level, (Node *) test->arg, &column) && special->right == PGS_ONLY(column.member->index) &&
		members_needed(level, clause->required_relids) == (special->min_left | special->min_right) &&
		is_declared_not_null(column.member->rte->relid, column.attnum);
}

static bool
add_equality(const PgsLevel *level, const RestrictInfo *clause, PgsSpecial *sent)
{
	PgsOperand	sides[2];
	int			right;

	if (!pgs_as_equality(level, (Node *) clause->clause, &sides[0], &sides[1]))
		return false;
	right = (sent->right & PGS_ONLY(sides[0].member->index)) ? 0 : 1;
	if (!(sent->right & PGS_ONLY(sides[right].member->index)) ||
		!(sent->left & PGS_ONLY(sides[1 - right].member->index)))
		return false;
	sent->on[sent->non].left = pgs_slot_of(&sides[1 - right]);
	sent->on[sent->non++].right = pgs_slot_of(&sides[right]);
	return true;
}

/* Does a clause compare a row with another of the same table, by the same columns? */
static bool
compares_like_with_like(const PgsLevel *level, const PgsSpecialJoin *special, const RestrictInfo *clause)
{
	const PgsMember *left = &level->members[PGS_FIRST(special->min_left)];
	const PgsMember *right = &level->members[PGS_FIRST(special->right)];
	Bitmapset  *left_columns = NULL;
	Bitmapset  *right_columns = NULL;

	if (PGS_SEVERAL(special->min_left) || PGS_SEVERAL(special->right) || left->rte->relid != right->rte->relid)
		return false;
	pull_varattnos((Node *) clause->clause, left->rel->relid, &left_columns);
	pull_varattnos((Node *) clause->clause, right->rel->relid, &right_columns);
	return bms_equal(left_columns, right_columns);
}

/* Asks how many keys a join's right side has. */
static int
add_key_group(const PgsSpecial *sent, PgsProblem *problem)
{
	PgsGroup   *group = &problem->groups[problem->ngroups];

	*group = (PgsGroup) {sent->on[0].right.relation, sent->non, palloc(sent->non * sizeof(int))};
	for (int i = 0; i < sent->non; i++)
		group->slots[i] = sent->on[i].right.slot;
	return problem->ngroups++;
}

/* Describes a join, and returns the clauses less those that it has accounted for. */
static List *
describe_special(PgsLevel *level, PgsSpecialJoin *special, List *clauses, PgsProblem *problem)
{
	static const PgsJoinKind kinds[] = {
		[JOIN_LEFT] = PGS_JOIN_LEFT, [JOIN_FULL] = PGS_JOIN_FULL, [JOIN_SEMI] = PGS_JOIN_SEMI, [JOIN_ANTI] = PGS_JOIN_ANTI
	};
	PgsSpecial *sent = &problem->specials[problem->nspecials];
	bool		anti = false;
	bool		ranks_rows = true;	/* as in "no later row has this key" */
	int			nunsent = 0;
	ListCell   *cell;

	*sent = (PgsSpecial) {.left = special->min_left, .right = special->min_right};
	sent->on = palloc(list_length(clauses) * sizeof(PgsEquality));
	foreach(cell, clauses)
	{
		RestrictInfo *clause = lfirst(cell);

		if (keeps_only_unmatched(level, special, clause))
			anti = true;
		else if (!belongs_to(level, special, clause))
			continue;
		else
		{
			ranks_rows = ranks_rows && compares_like_with_like(level, special, clause);
			if (!add_equality(level, clause, sent))
			{
				nunsent++;
				special->unsent_selectivity *= pair_selectivity(level->root, clause);
			}
		}
		clauses = foreach_delete_current(clauses, cell);
	}
	if (anti)
		special->type = JOIN_ANTI;
	special->partly_sent = nunsent > 0;
	if (special->type == JOIN_ANTI && ranks_rows && nunsent == 1 && sent->non > 0)
		special->key_group = add_key_group(sent, problem);

	sent->kind = kinds[special->type];
	special->sent = sent->non > 0 || special->type == JOIN_SEMI;
	if (special->sent)
		problem->nspecials++;
	return clauses;
}

void
pgs_describe_joins(PgsLevel *level, PgsProblem *problem)
{
	PlannerInfo *root = level->root;
	List	   *clauses = loose_clauses(level);
	ListCell   *cell;

	problem->classes = palloc0(list_length(root->eq_classes) * sizeof(PgsClass));
	foreach(cell, root->eq_classes)
	{
		EquivalenceClass *class = lfirst(cell);

		if (!class->ec_has_const && class->ec_sources != NIL && PGS_SEVERAL(pgs_set_of(level, class->ec_relids)))
			describe_class(level, class, problem);
	}

	problem->specials = palloc(list_length(root->join_info_list) * sizeof(PgsSpecial));
	foreach(cell, root->join_info_list)
	{
		SpecialJoinInfo *join = lfirst(cell);
		PgsSpecialJoin *special = palloc(sizeof(PgsSpecialJoin));

		*special = (PgsSpecialJoin) {
			.type = join->jointype,
			.min_left = pgs_set_of(level, join->min_lefthand),
			.min_right = pgs_set_of(level, join->min_righthand),
			.left = pgs_set_of(level, join->syn_lefthand),
			.right = pgs_set_of(level, join->syn_righthand),
			.unsent_selectivity = 1,
			.key_group = -1,
		};
		level->specials = lappend(level->specials, special);
		if (special->min_left != 0 && special->min_right != 0 &&
			PGS_WITHIN(special->min_left | special->min_right, PGS_ASKED(level)))
			clauses = describe_special(level, special, clauses, problem);
	}

	foreach(cell, clauses)
	{
		PgsSet		needed = members_needed(level, lfirst_node(RestrictInfo, cell)->required_relids);

		add_residual(level, needed, needed, lfirst(cell));
	}
}
