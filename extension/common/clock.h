/*
 * clock.h
 *		Measuring time.
 */
#ifndef PGSKETCH_CLOCK_H
#define PGSKETCH_CLOCK_H

#include <time.h>

/* Milliseconds on a clock that never steps, and that all backends share. */
static inline double
pgs_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

#endif							/* PGSKETCH_CLOCK_H */
