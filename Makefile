VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LDFLAGS := -X github.com/diameter-slf/slf/cmd/slf/internal/cli.version=$(VERSION)
# A count, since Go can take the end of a time for a failure.
FUZZTIME ?= 50000x
# Suites that need more than Go are behind build tags.
TAGS := sctp,faults,compat,interop,browser,dist,bench
BENCH ?= .
# The last release, which 'compat' and 'bench' build from git history.
RELEASE := b2d9d3c
RELEASE_DIR := bin/release-$(RELEASE)
# These run in a network of their own, against the binary that 'build' makes.
ISOLATED := TEST_SLF_BINARY=$(CURDIR)/bin/slf TEST_SLF_RELEASE=$(CURDIR)/$(RELEASE_DIR)/slf \
	go test -count=1 -v -timeout 90m -exec $(CURDIR)/scripts/isolated

.PHONY: build demo test cover race lint fuzz sctp faults compat interop browser dist image dist-test bench clean

build:
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/slf ./cmd/slf

demo: build
	bin/slf demo

test:
	go test ./...

cover:
	scripts/cover

race:
	go build -race -o bin/slf-race ./cmd/slf
	GORACE=atexit_sleep_ms=0 TEST_SLF_BINARY=$(CURDIR)/bin/slf-race go test -race -p 1 -timeout 30m ./...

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

$(RELEASE_DIR)/slf:
	mkdir -p $(RELEASE_DIR)
	git archive -o $(RELEASE_DIR)/source.tar $(RELEASE)
	cd $(RELEASE_DIR) && tar -xf source.tar && CGO_ENABLED=0 go build -buildvcs=false -o slf ./cmd/slf

compat: build $(RELEASE_DIR)/slf
	scripts/compat/go-api $(RELEASE_DIR)
	$(ISOLATED) -tags compat ./scripts/compat
	$(ISOLATED) -tags faults,compat -run Upgrade ./scripts/faults

interop: build
	$(ISOLATED) -tags interop ./scripts/interop

browser: build
	TEST_SLF_SCREENSHOTS=$(CURDIR)/bin $(ISOLATED) -tags browser ./scripts/browser

dist:
	VERSION=$(VERSION) LDFLAGS='$(LDFLAGS)' scripts/deploy/package

image:
	VERSION=$(VERSION) LDFLAGS='$(LDFLAGS)' scripts/deploy/image

dist-test: build dist image
	$(ISOLATED) -tags dist ./scripts/deploy

bench: build $(RELEASE_DIR)/slf
	TEST_SLF_CHART=$(CURDIR)/bin/performance.svg $(ISOLATED) -tags bench -bench '$(BENCH)' -benchtime 1x ./scripts/bench

clean:
	rm -rf bin dist
