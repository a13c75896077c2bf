/*
 * settings.c
 *		The settings that steer planning.
 */
#include "postgres.h"

#include "utils/guc.h"

#include "common/settings.h"

#define DEFAULT_TIMEOUT_MS	250
#define MAX_TIMEOUT_MS		(60 * 60 * 1000)
#define DEFAULT_MAX_LAG_MS	(30 * 1000)

int			pgsketch_mode = PGS_MODE_ON;
bool		pgsketch_guard = true;
bool		pgsketch_record = true;
int			pgsketch_estimator = PGS_ESTIMATOR_AUTO;
int			pgsketch_timeout_ms = DEFAULT_TIMEOUT_MS;
int			pgsketch_max_lag_ms = DEFAULT_MAX_LAG_MS;
bool		pgsketch_inject_selectivity = true;

void		(*pgs_settings_will_change) (int mode, bool guard);

static char *version;

static const struct config_enum_entry modes[] = {
	{"on", PGS_MODE_ON, false},
	{"observe", PGS_MODE_OBSERVE, false},
	{"off", PGS_MODE_OFF, false},
	{"true", PGS_MODE_ON, true},
	{"false", PGS_MODE_OFF, true},
	{NULL, 0, false}
};

static const struct config_enum_entry estimators[] = {
	{"auto", PGS_ESTIMATOR_AUTO, false},
	{"sketch", PGS_ESTIMATOR_SKETCH, false},
	{NULL, 0, false}
};

static void
assign_mode(int mode, void *extra)
{
	if (pgs_settings_will_change)
		pgs_settings_will_change(mode, pgsketch_guard);
}

static void
assign_guard(bool guard, void *extra)
{
	if (pgs_settings_will_change)
		pgs_settings_will_change(pgsketch_mode, guard);
}

void
pgs_settings_init(void)
{
	DefineCustomEnumVariable("pgsketch.mode",
							 "Selects whether the planner uses pgsketch's estimates.",
							 "\"observe\" records misestimates and leaves plans alone.",
							 &pgsketch_mode, PGS_MODE_ON, modes,
							 PGC_USERSET, GUC_EXPLAIN, NULL, assign_mode, NULL);
	DefineCustomBoolVariable("pgsketch.guard",
							 "Asks for estimates only where they pay, and withdraws plans that prove slower.",
							 "Turning it off is for benchmarks.",
							 &pgsketch_guard, true,
							 PGC_USERSET, GUC_EXPLAIN, NULL, assign_guard, NULL);
	DefineCustomBoolVariable("pgsketch.record",
							 "Enters this session's runs in pgsketch.statements.",
							 "Turning it off keeps experiments out of the verdicts and the report.",
							 &pgsketch_record, true,
							 PGC_USERSET, 0, NULL, NULL, NULL);
	DefineCustomEnumVariable("pgsketch.estimator",
							 "Selects what estimates are made from.",
							 "\"sketch\" uses standing sketches only, and no kept rows.",
							 &pgsketch_estimator, PGS_ESTIMATOR_AUTO, estimators,
							 PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomIntVariable("pgsketch.timeout",
							"Sets the longest that a statement waits for the sidecar.",
							NULL,
							&pgsketch_timeout_ms, DEFAULT_TIMEOUT_MS, 1, MAX_TIMEOUT_MS,
							PGC_USERSET, GUC_UNIT_MS, NULL, NULL, NULL);
	DefineCustomIntVariable("pgsketch.max_lag",
							"Sets how far the sidecar may lag and still be believed.",
							NULL,
							&pgsketch_max_lag_ms, DEFAULT_MAX_LAG_MS, 0, PG_INT32_MAX,
							PGC_USERSET, GUC_UNIT_MS, NULL, NULL, NULL);
	DefineCustomBoolVariable("pgsketch.inject_selectivity",
							 "Makes join costs follow the estimates, as well as row counts.",
							 "Turning it off is for benchmarks.",
							 &pgsketch_inject_selectivity, true,
							 PGC_SUSET, GUC_EXPLAIN | GUC_NOT_IN_SAMPLE, NULL, NULL, NULL);
	DefineCustomStringVariable("pgsketch.version",
							   "Shows the version of the loaded library.",
							   NULL,
							   &version, PGSKETCH_VERSION,
							   PGC_INTERNAL, GUC_NOT_IN_SAMPLE | GUC_DISALLOW_IN_FILE, NULL, NULL, NULL);
}
