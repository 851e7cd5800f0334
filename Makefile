VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
export CGO_ENABLED := 0

.PHONY: build demo test bench lint generate clean

build:
	go build -trimpath -ldflags '-X volur/internal/machine.version=$(VERSION)' -o bin/volur ./cmd/volur

demo: build
	$(SUDO) bin/volur demo

# The kernel tests run as root in namespaces of their own, one package at a time.
test:
	scripts/need test
	go test -count=1 -p 1 -timeout 12m $(if $(SUDO),-exec 'sudo -E env PATH=$(PATH):/usr/sbin') ./...

# The comparison that docs/performance.md reports. It takes about 20 minutes on an idle machine.
bench: build
	scripts/need bench
	mkdir -p bench-results
	$(SUDO) bin/volur bench suite --repeat 9 --duration 1s --save bench-results/suite.json --plot bench-results/suite.svg

lint:
	scripts/need lint
	go vet ./...
	bin/golangci-lint run

generate:
	scripts/need generate
	BPF2GO_CC=clang-14 BPF2GO_STRIP=llvm-strip-14 \
	BPF2GO_CFLAGS='-O2 -g -Wall -Werror -I/usr/include/$(shell uname -m)-linux-gnu' go generate ./...

clean:
	rm -rf bin
