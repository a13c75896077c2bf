/*
 * comparison.h
 *		Translating the comparison of a column with constants.
 */
#ifndef PGSKETCH_COMPARISON_H
#define PGSKETCH_COMPARISON_H

#include "describe/operand.h"

/* Makes a node of an operator that takes other nodes, with room for them. */
extern PgsExpr pgs_make_logic(PgsExprOp op, int nargs);
extern PgsExpr pgs_make_not(PgsExpr arg);

/* Makes "column op value", or "column IS NULL" without a value. */
extern PgsExpr pgs_make_test(PgsExprOp op, const PgsOperand *column, const PgsConst *value);

/* Each returns false where the sidecar might not agree with the executor. */
extern bool pgs_translate_operator(const PgsLevel *level, const OpExpr *clause, PgsExpr *result);
extern bool pgs_translate_array_operator(const PgsLevel *level, const ScalarArrayOpExpr *clause, PgsExpr *result);

#endif							/* PGSKETCH_COMPARISON_H */
