GO ?= go
GOLANGCI_LINT ?= $(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)

.PHONY: run build demo test bench lint clean

# Flags for weir serve go in ARGS, or in their WEIR_ variables.
run: build
	exec bin/weir serve $(ARGS)

build:
	$(GO) build -ldflags '-X main.release=$(VERSION)' -o bin/weir ./cmd/weir

demo: build
	bin/weir demo

# TESTFLAGS=-race adds the race detector.
test:
	$(GO) test -timeout 40m $(TESTFLAGS) ./...

# Needs redis-server and dnsperf. BENCHFLAGS='-only bus' picks groups.
bench: build
	$(GO) -C engine/bench run . $(BENCHFLAGS)

lint:
	$(GO) vet ./...
	$(GOLANGCI_LINT) run ./...
	cd engine/bench && $(GO) vet ./... && $(GOLANGCI_LINT) run ./...

clean:
	rm -rf bin dist
