GO ?= go
GOLANGCI_LINT ?= $(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
APIDIFF ?= $(GO) run golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)

.PHONY: run build demo test released faults soak fuzz bench lint clean dist dist-check

# Flags for weir serve go in ARGS, or in their WEIR_ variables.
run: build
	exec bin/weir serve $(ARGS)

build:
	$(GO) build -ldflags '-X main.release=$(VERSION)' -o bin/weir ./cmd/weir

demo: build
	bin/weir demo

# TESTFLAGS=-race adds the race detector, and WEIR_LONG=1 the long runs. Many tests wait
# for other processes, so more tests and packages run at once than there are cores. The
# slowest package starts first, and bin/tests spares linking what has not changed.
test:
	$(GO) test -timeout 40m -o bin/tests/ -p 3 -parallel 4 $(TESTFLAGS) ./cmd/weir/internal/e2e ./...

# Fails if something that this commit released is gone or changed. Needs the git history.
RELEASED = eb7f6d6
released:
	RELEASED=$(RELEASED) APIDIFF='$(APIDIFF)' $(GO) test -count 1 -timeout 20m $(TESTFLAGS) ./cmd/weir/internal/released

# Real processes on loopback, killed and starved. See docs/internals/faults.md.
faults:
	WEIR_FAULTS=full $(GO) test -v -count 1 -timeout 30m -parallel 1 $(TESTFLAGS) -run '^TestFaults' ./cmd/weir/internal/e2e

soak:
	WEIR_SOAK=full $(GO) test -v -count 1 -timeout 20m -run '^TestFaultsSoak$$' ./cmd/weir/internal/e2e

# Every target in turn. FUZZ picks them by a pattern, and FUZZFLAGS go to go test.
FUZZTIME ?= 2m
FUZZ ?= Fuzz
fuzz:
	@grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z0-9]*' . | grep -E '$(FUZZ)' | sort | { failed=0; \
	while IFS=': ' read -r file _ name; do \
		echo "$$name in $${file%/*}"; \
		$(GO) test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 5s $(FUZZFLAGS) "$${file%/*}" || failed=1; \
	done; exit $$failed; }

# Needs redis-server, dnsperf, squid and nginx. BENCHFLAGS='-only bus' picks groups.
bench: build bin/decide-released
	$(GO) -C engine/bench build -o ../../bin/decide ./decide
	$(GO) -C engine/bench run . $(BENCHFLAGS)

# Beside it go the release's weir and its default rules.
bin/decide-released: engine/bench/decide/main.go
	set -e; tree=$$(mktemp -d); trap 'rm -rf "$$tree"' EXIT; git archive $(RELEASED) | tar -x -C "$$tree"; \
	cp -r engine/bench/decide "$$tree"; mkdir -p bin/released-rules; cp "$$tree"/rules.d/*.yaml bin/released-rules; \
	$(GO) -C "$$tree" build -o "$(CURDIR)/bin/weir-released" ./cmd/weir; $(GO) -C "$$tree" build -o "$(CURDIR)/$@" ./decide

lint:
	$(GO) vet ./...
	$(GOLANGCI_LINT) run ./...
	cd engine/bench && $(GO) vet ./... && $(GOLANGCI_LINT) run ./...

# Needs dpkg-dev. Writes a tarball, a .deb and SHA256SUMS to dist/.
dist:
	GO='$(GO)' .ci/dist/build '$(VERSION)'

dist-check: dist
	GO='$(GO)' .ci/dist/check

clean:
	rm -rf bin dist
