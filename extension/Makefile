MODULE_big = pgsketch
PGFILEDESC = "pgsketch - join cardinalities from a sidecar"

here := $(dir $(firstword $(MAKEFILE_LIST)))
OBJS = $(sort $(patsubst $(here)%.c,%.o,$(wildcard $(here)*.c $(here)*/*.c)))
# A build in another directory lacks the folders, and VPATH would hide that from a rule.
$(shell mkdir -p $(sort $(dir $(OBJS))))
SHLIB_LINK += $(filter -lssl -lcrypto,$(LIBS)) -lm

VERSION_IN_CONTROL := $(shell sed -n "s/^default_version *= *'\(.*\)'/\1/p" $(here)../sql/pgsketch.control)
PG_CPPFLAGS = -iquote $(here) -DPGSKETCH_VERSION='"$(VERSION_IN_CONTROL)"'

MODULEDIR = extension
DATA = ../sql/pgsketch.control $(addprefix ../sql/,$(notdir $(wildcard $(here)../sql/pgsketch--*.sql)))

REGRESS = $(sort $(basename $(notdir $(wildcard $(here)test/sql/*.sql))))
REGRESS_OPTS = --inputdir=$(here)test --load-extension=pgsketch

# Bitcode would need clang, and JIT has nothing to inline from a planner hook.
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

$(OBJS): $(wildcard $(here)*/*.h)
