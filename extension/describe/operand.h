/*
 * operand.h
 *		Columns and comparisons whose meaning the sidecar can reproduce.
 */
#ifndef PGSKETCH_OPERAND_H
#define PGSKETCH_OPERAND_H

#include "level/level.h"

/* A column of a member that we ask about, perhaps under a cast that loses nothing. */
typedef struct PgsOperand
{
	PgsMember  *member;
	AttrNumber	attnum;
	PgsType		stored;
	PgsType		compared;		/* after the cast */
	Oid			type;			/* after the cast, and not a domain */
} PgsOperand;

extern bool pgs_as_operand(const PgsLevel *level, Node *expr, PgsOperand *operand);

/* The operand's slot, which is added to its member if need be. */
extern PgsColumnRef pgs_slot_of(const PgsOperand *operand);

/* The B-tree operator family that defines equality and order for the operand. */
extern Oid	pgs_family_of(const PgsOperand *operand);

/* Under this collation, are strings equal only if their bytes are? */
extern bool pgs_equality_is_bytewise(Oid collation);

/* Do equal values of the two have equal keys in the sidecar? */
extern bool pgs_keys_agree(const PgsOperand *a, const PgsOperand *b);

/* Is the clause an equality of two columns whose keys agree? */
extern bool pgs_as_equality(const PgsLevel *level, Node *clause, PgsOperand *left, PgsOperand *right);

#endif							/* PGSKETCH_OPERAND_H */
