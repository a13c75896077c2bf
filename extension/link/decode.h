/*
 * decode.h
 *		Responses, from bytes that are not trusted.
 *
 * Nothing here depends on the backend.  A function that returns false leaves
 * its result meaningless and the cause in the reader's error.
 */
#ifndef PGSKETCH_DECODE_H
#define PGSKETCH_DECODE_H

#include "link/message.h"

typedef struct PgsReader
{
	const char *data;			/* what is left of the message */
	size_t		length;
	/* Returns zeroed memory, never NULL, that the caller frees in bulk. */
	void	   *(*allocate) (size_t size);
	/* If not NULL, is given each string to repair in place. */
	void		(*clean_text) (char *text);
	const char *error;
} PgsReader;

typedef struct PgsHeader
{
	bool		refused;		/* the body is for pgs_decode_refusal */
	int			version;
	uint32_t	length;			/* at most PGS_MAX_MESSAGE */
} PgsHeader;

/* Accepts only the header of the response to the request with this op and id. */
extern bool pgs_decode_header(PgsReader *r, PgsOp op, uint32_t id, PgsHeader *header);

extern bool pgs_decode_refusal(PgsReader *r, const char **reason);
extern bool pgs_decode_estimates(PgsReader *r, const PgsProblem *problem, PgsEstimates *estimates);
extern bool pgs_decode_status(PgsReader *r, PgsStatus *status);
extern bool pgs_decode_source_counts(PgsReader *r, PgsSourceCounts *sources);
extern bool pgs_decode_verification(PgsReader *r, PgsVerification *verification);

/* The values point into the message. */
extern bool pgs_decode_column_answer(PgsReader *r, PgsColumnAnswer *answer);

#endif							/* PGSKETCH_DECODE_H */
