VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LDFLAGS := -X github.com/diameter-slf/slf/cmd/slf/internal/cli.version=$(VERSION)
FUZZTIME ?= 10s
# Suites that need more than Go are behind build tags.
TAGS := sctp,faults,interop,browser,dist,bench
BENCH ?= .
# These run in a network of their own, against the binary that 'build' makes.
ISOLATED := TEST_SLF_BINARY=$(CURDIR)/bin/slf go test -count=1 -v -timeout 90m -exec $(CURDIR)/scripts/isolated

.PHONY: build demo test race lint fuzz sctp faults interop browser dist dist-test bench clean

build:
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/slf ./cmd/slf

demo: build
	bin/slf demo

test:
	go test ./...

race:
	go build -race -o bin/slf-race ./cmd/slf
	TEST_SLF_BINARY=$(CURDIR)/bin/slf-race go test -race -p 1 -timeout 30m ./...

lint:
	go vet -tags $(TAGS) ./...
	golangci-lint run --build-tags $(TAGS) ./...

fuzz:
	go test -run '^$$' -fuzz FuzzScanner -fuzztime $(FUZZTIME) ./peering/wire
	go test -run '^$$' -fuzz FuzzCanonical -fuzztime $(FUZZTIME) ./locator/identity
	go test -run '^$$' -fuzz FuzzReader -fuzztime $(FUZZTIME) ./locator/mapfile

sctp:
	CGO_ENABLED=0 go test -c -tags sctp -o bin/sctp.test ./peering
	scripts/sctp-vm bin/sctp.test -test.run SCTP -test.v -test.timeout 8m

faults: build
	$(ISOLATED) -tags faults ./scripts/faults

interop: build
	$(ISOLATED) -tags interop ./scripts/interop

browser: build
	TEST_SLF_SCREENSHOTS=$(CURDIR)/bin $(ISOLATED) -tags browser ./scripts/browser

dist:
	VERSION=$(VERSION) LDFLAGS='$(LDFLAGS)' scripts/deploy/package

dist-test: build dist
	$(ISOLATED) -tags dist ./scripts/deploy

bench: build
	TEST_SLF_CHART=$(CURDIR)/bin/performance.svg $(ISOLATED) -tags bench -bench '$(BENCH)' -benchtime 1x ./scripts/bench

clean:
	rm -rf bin dist
