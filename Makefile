# PG_CONFIG picks the PostgreSQL to build for and test on. The default is the newest installed.

GOLANGCI_LINT_VERSION := 2.15.0
# For example: make test TESTFLAGS='-race -run Drop' PACKAGES=./test/cli
TESTFLAGS ?=
PACKAGES ?= ./...

.DEFAULT_GOAL := build
.PHONY: build deps demo test test-race lint cross clean

build:
	CGO_ENABLED=0 go build -o bin/pgsketch ./cmd/pgsketch

deps:
	@scripts/install-deps

# FROM=DIR runs it on a clone of the STATS benchmark.
demo: deps build
	@bin/pgsketch demo $(if $(FROM),--from '$(FROM)')

# The Go tests start real servers of their own, and run the extension's regression tests on one.
# No result is cached, since go test cannot see what goes into the binary that they build.
test:
	@scripts/install-deps --test
	go test -count=1 -timeout=30m $(TESTFLAGS) $(PACKAGES)

test-race:
	$(MAKE) test TESTFLAGS='-race $(TESTFLAGS)'

lint: deps
	go vet -tags realdata ./...
	@PATH="$(CURDIR)/bin:$$PATH"; \
	golangci-lint version 2>/dev/null | grep -qF 'version $(GOLANGCI_LINT_VERSION) ' || \
		GOBIN='$(CURDIR)/bin' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(GOLANGCI_LINT_VERSION) || exit; \
	hash -r; set -x; golangci-lint run
	COPT=-Werror go run ./cmd/pgsketch install-extension --destdir bin/lint >/dev/null
	@rm -rf bin/lint

cross:
	CGO_ENABLED=0 GOARCH=arm64 go build -o bin/pgsketch-arm64 ./cmd/pgsketch

clean:
	rm -rf bin dist

-include make/*.mk
