/*
 * operand.c
 *		Columns and comparisons whose meaning the sidecar can reproduce.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "nodes/nodeFuncs.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "describe/operand.h"
#include "link/types.h"

/* Does the cast keep each value distinct, in order, and under the same key? */
static bool
cast_is_exact(Oid function, PgsType from)
{
	switch (function)
	{
		case F_INT4_INT2:
		case F_INT8_INT2:
		case F_INT8_INT4:
		case F_NUMERIC_INT2:
		case F_NUMERIC_INT4:
		case F_NUMERIC_INT8:
		case F_FLOAT4_INT2:
		case F_FLOAT8_INT2:
		case F_FLOAT8_INT4:
		case F_FLOAT8_FLOAT4:
		case F_TIMESTAMP_DATE:
		case F_TEXT_BPCHAR:		/* drops the padding, as the sidecar does */
		case F_TEXT_NAME:
			return true;
		case F_FLOAT8_NUMERIC:
			return from == PGS_TYPE_DECIMAL;
		default:
			return false;
	}
}

bool
pgs_as_operand(const PgsLevel *level, Node *expr, PgsOperand *operand)
{
	PgsType		before;

	if (IsA(expr, Var))
	{
		Var		   *var = (Var *) expr;

		if (var->varlevelsup != 0 || var->varattno <= 0 || IS_SPECIAL_VARNO(var->varno))
			return false;
		operand->member = level->member_by_relid[var->varno];
		operand->attnum = var->varattno;
		operand->stored = operand->compared = pgs_type_of(var->vartype, var->vartypmod);
		operand->type = getBaseType(var->vartype);
		return operand->member && operand->member->index < level->nasked &&
			operand->stored != PGS_TYPE_UNSUPPORTED;
	}

	if (IsA(expr, RelabelType))
	{
		if (!pgs_as_operand(level, (Node *) ((RelabelType *) expr)->arg, operand))
			return false;
	}
	else if (!IsA(expr, FuncExpr) || list_length(((FuncExpr *) expr)->args) != 1 ||
			 !pgs_as_operand(level, linitial(((FuncExpr *) expr)->args), operand) ||
			 !cast_is_exact(((FuncExpr *) expr)->funcid, operand->stored))
		return false;

	before = operand->compared;
	operand->type = getBaseType(exprType(expr));
	operand->compared = pgs_type_of(operand->type, -1);

	/* A relabeling can change the rules, as from varchar to char or from int to oid. */
	return IsA(expr, FuncExpr) || operand->compared == before ||
		(before == PGS_TYPE_DECIMAL && operand->compared == PGS_TYPE_NUMERIC);
}

PgsColumnRef
pgs_slot_of(const PgsOperand *operand)
{
	PgsMember  *member = operand->member;
	PgsColumnRef column = {member->index, 0};

	while (column.slot < list_length(member->attnums) &&
		   list_nth_int(member->attnums, column.slot) != operand->attnum)
		column.slot++;
	if (column.slot == list_length(member->attnums))
	{
		member->attnums = lappend_int(member->attnums, operand->attnum);
		member->types = lappend_int(member->types, operand->stored);
	}
	return column;
}

Oid
pgs_family_of(const PgsOperand *operand)
{
	return lookup_type_cache(operand->type, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
}

bool
pgs_equality_is_bytewise(Oid collation)
{
	return !OidIsValid(collation) || get_collation_isdeterministic(collation);
}

/* Within one operator family, only a time zone can come between two types. */
bool
pgs_keys_agree(const PgsOperand *a, const PgsOperand *b)
{
	return (a->compared == PGS_TYPE_TIMESTAMPTZ) == (b->compared == PGS_TYPE_TIMESTAMPTZ);
}

bool
pgs_as_equality(const PgsLevel *level, Node *clause, PgsOperand *left, PgsOperand *right)
{
	OpExpr	   *op = (OpExpr *) clause;

	return is_opclause(clause) && list_length(op->args) == 2 &&
		pgs_as_operand(level, linitial(op->args), left) &&
		pgs_as_operand(level, lsecond(op->args), right) &&
		get_op_opfamily_strategy(op->opno, pgs_family_of(left)) == BTEqualStrategyNumber &&
		pgs_equality_is_bytewise(op->inputcollid) && pgs_keys_agree(left, right);
}
