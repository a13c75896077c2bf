/*
 * settings.h
 *		The settings that steer planning.
 */
#ifndef PGSKETCH_SETTINGS_H
#define PGSKETCH_SETTINGS_H

typedef enum PgsMode
{
	PGS_MODE_OFF,
	PGS_MODE_OBSERVE,
	PGS_MODE_ON
} PgsMode;

typedef enum PgsEstimator
{
	PGS_ESTIMATOR_AUTO,
	PGS_ESTIMATOR_SKETCH
} PgsEstimator;

extern int	pgsketch_mode;
extern bool pgsketch_guard;
extern bool pgsketch_record;
extern int	pgsketch_estimator;
extern int	pgsketch_timeout_ms;
extern int	pgsketch_max_lag_ms;
extern bool pgsketch_inject_selectivity;

/* Is told the values that pgsketch.mode and pgsketch.guard are about to have. */
extern void (*pgs_settings_will_change) (int mode, bool guard);

extern void pgs_settings_init(void);

#endif							/* PGSKETCH_SETTINGS_H */
