# Static binaries need no C compiler, and every target then shares one build cache.
export CGO_ENABLED := 0

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LDFLAGS := -X github.com/relsync/relsync/internal/cli.version=$(VERSION)
PREFIX ?= /usr/local

.PHONY: build install demo test

build:
	go build -ldflags '$(LDFLAGS)' -o bin/relsync ./cmd/relsync

install: build
	mkdir -p $(DESTDIR)$(PREFIX)/bin
	install -m 755 bin/relsync $(DESTDIR)$(PREFIX)/bin/relsync

# The example has one bad event on purpose, so status 3 is the right result.
demo: build
	bin/relsync dev --once --policy examples/quickstart/policy --events examples/quickstart/events.jsonl; test $$? -eq 3

test:
	go test -timeout 20m ./...
