/*
 * query_text.h
 *		A statement's text without its constants.
 */
#ifndef PGSKETCH_QUERY_TEXT_H
#define PGSKETCH_QUERY_TEXT_H

/*
 * Writes as much as fits, with $n in place of each constant.  The source may
 * be NULL.  Location and length are as in a Query: -1 and 0 stand for all.
 */
extern void pgs_text_without_constants(char *buffer, int size, const char *source, int location, int length);

#endif							/* PGSKETCH_QUERY_TEXT_H */
