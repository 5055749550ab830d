# Static, reproducible binaries need no C compiler, and every target then shares one build cache.
export CGO_ENABLED := 0
export GOFLAGS += -trimpath

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LDFLAGS := -s -w -X github.com/relsync/relsync/internal/frontends/cli.version=$(VERSION)
PREFIX ?= /usr/local
IMAGE ?= relsync:local
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
GOLANGCI_LINT := .tools/golangci-lint-v2.15.0/golangci-lint
HELM := .tools/helm-v4.3.2/helm
FUZZTIME ?= 30s
RELEASES := 6c04a37 c7032c6

.PHONY: build install demo test test-postgres test-browser test-upgrade test-differential faults simulation cluster chart bench fuzz lint apidiff image stand-ins dist

build:
	go build -ldflags '$(LDFLAGS)' -o bin/relsync ./cmd/relsync

install: build
	mkdir -p $(DESTDIR)$(PREFIX)/bin
	install -m 755 bin/relsync $(DESTDIR)$(PREFIX)/bin/relsync

# The example has one bad event on purpose, so status 3 is the right result.
demo: build
	@bin/relsync dev --once --policy examples/quickstart/policy --events examples/quickstart/events.jsonl; test $$? -eq 3

# The suites run built binaries, which Go's test cache cannot see. Their tests wait a good deal, so more run at once than there may be cores.
test:
	go test -count=1 -timeout 30m -parallel 4 ./...
	@echo 'Not run: make test-postgres (needs Postgres), test-browser (Chromium), test-upgrade and test-differential (the git history), faults (Postgres, the git history, a C compiler), simulation (Postgres), cluster (Docker), chart (builds Helm).'

test-postgres:
	scripts/test-tagged postgres ./test/e2e $(ARGS)

test-browser:
	scripts/test-tagged browser ./test/e2e $(ARGS)

test-upgrade:
	scripts/test-tagged upgrade ./test/e2e $(ARGS)

test-differential:
	scripts/test-tagged upgrade ./test/differential $(ARGS)

# The faults tag gives these plain tests more rounds.
RANDOM_TESTS := TestReplayEqualsLiveProcessing TestTheFourQuestionsEqualANaiveEvaluator TestMappingsWithAnExclusionKeepThePromises

faults:
	go test -count=1 -timeout 2h -tags faults -v ./test/faults $(ARGS)
	$(if $(ARGS),,ALSO='$(RANDOM_TESTS)' scripts/test-tagged faults ./test/e2e)

simulation:
	go test -count=1 -timeout 2h -tags faults -v ./test/simulation $(ARGS)

cluster: stand-ins
	$(MAKE) image GO_IMAGE=$(or $(GO_IMAGE),relsync-stand-in/go)
	go test -count=1 -timeout 20m -tags cluster -v ./test/cluster $(ARGS)

chart: $(HELM)
	HELM=$(abspath $(HELM)) go test -count=1 -tags chart ./test/chart

$(HELM):
	GOBIN=$(abspath $(@D)) go install helm.sh/helm/v4/cmd/helm@$(patsubst helm-%,%,$(notdir $(@D)))

bench:
	go test -timeout 2h -tags bench ./test/bench -run '^$$' -bench . -benchtime 1x $(ARGS)

fuzz:
	scripts/fuzz $(FUZZTIME)

lint: $(GOLANGCI_LINT)
	$(GOLANGCI_LINT) run
	$(GOLANGCI_LINT) run --build-tags noembed ./internal/frontends/embedded

$(GOLANGCI_LINT):
	GOBIN=$(abspath $(@D)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(patsubst golangci-lint-%,%,$(notdir $(@D)))

apidiff:
	scripts/apidiff $(RELEASES)

image:
	docker build -t $(IMAGE) --build-arg VERSION='$(VERSION)' $(if $(GO_IMAGE),--build-arg GO_IMAGE=$(GO_IMAGE)) .

stand-ins:
	scripts/stand-ins

dist: build
	VERSION='$(VERSION)' LDFLAGS='$(LDFLAGS)' scripts/dist $(PLATFORMS)
