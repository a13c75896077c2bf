/*
 * types.h
 *		Types and constants as the sidecar knows them.
 */
#ifndef PGSKETCH_TYPES_H
#define PGSKETCH_TYPES_H

#include "link/message.h"

/* Looks through domains. */
extern PgsType pgs_type_of(Oid type, int32 typmod);

/* Returns false for a type that the sidecar does not read. */
extern bool pgs_make_const(Oid type, Datum value, bool isnull, PgsConst *result);

#endif							/* PGSKETCH_TYPES_H */
