.PHONY: test-versions test-postgres-suite

# VERSIONS='17 18' picks among 15, 17, 18 and 19. It needs root and debootstrap.
test-versions:
	@TESTFLAGS='$(TESTFLAGS)' scripts/test-versions $(VERSIONS)

# Runs PostgreSQL's own regression suite with and without pgsketch. PGSOURCE is an unpacked source
# tree of the installed version, minor release included.
test-postgres-suite: deps
	go test -count=1 -timeout 1h -v -tags postgressuite -run PostgresSuite ./test/planner -source '$(abspath $(PGSOURCE))'
