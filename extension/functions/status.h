/*
 * status.h
 *		Questions that SQL functions pass on to the sidecar.
 */
#ifndef PGSKETCH_STATUS_H
#define PGSKETCH_STATUS_H

#include "link/decode.h"

/*
 * Asks on a connection of its own, which leaves the planner's undisturbed.
 * query is for PGS_OP_COLUMN.  Returns NULL, or why there is no response.
 */
extern const char *pgs_relay(PgsOp op, const PgsColumnQuery *query, int budget_ms, PgsReader *response);

#endif							/* PGSKETCH_STATUS_H */
