VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
PREFIX ?= /usr/local
FUZZTIME ?= 20s
SOAKTIME ?= 30m
TRIALS ?= 20
FIRST_TRIAL ?= 1001
# Debian's flake8 and mypy are installed for its own Python, which need not be the first on PATH.
PYTHON ?= /usr/bin/python3
export CGO_ENABLED := 0

BUILD := go build -trimpath -ldflags '-X volur/internal/machine.version=$(VERSION)'
AS_ROOT := $(if $(SUDO),-exec 'sudo -E env "PATH=$(PATH):/usr/sbin"')
TEST := go test -count=1 -p 1 -timeout 20m $(AS_ROOT)
# The source files that have one of the given extensions.
sources = $(wildcard $(shell git ls-files --cached --others --exclude-standard $(foreach extension,$(1),'*.$(extension)')))

.PHONY: build build-all install dist demo quick test test-vm test-localiser soak fuzz bench lint generate clean

build:
	$(BUILD) -o bin/volur ./cmd/volur

# `volur up --machines` finds these beside itself.
build-all: build
	for arch in amd64 arm64; do GOARCH=$$arch $(BUILD) -o bin/volur-linux-$$arch ./cmd/volur || exit; done

# Under sudo there may be no Go, so it takes the binary that is there.
install: $(if $(shell command -v go),build)
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' scripts/install

dist: build-all
	scripts/dist '$(VERSION)'

demo: build
	$(SUDO) bin/volur demo

# The tests that need neither root nor any tool but Go.
quick:
	go test -short ./...

# These end-to-end tests run only once, with the default host port. They have no lab, bring up their own, or are slow.
ONCE := Generator|Bench|Experiment|Example|Sweep|Demo|Replica|Etcd|Page|Usage|Unusable|BadTunnel|ThreeMachines|ADownload
ONCE := $(ONCE)|FRR|AwayFromItsToR|HostNames|OnlyWhatTheKernel|WhereverItMoves|RouterOnThePath|StartsOnClsact
ONCE := $(ONCE)|EachNodeCanHave|TestFramesCross|Memlock|DoctorDescribes|LosesJumbo|TunnelsAreChecked|TestTrial
ONCE := $(ONCE)|PlainHostsWith|HostsArePaused|HostsThatCannotRun|TakesItsImages|NamesTheRightLink

# The kernel tests run as root in namespaces of their own, one package at a time.
# The labs of the end-to-end tests then run again, with the other kind of host port.
test:
	scripts/need test
	$(TEST) ./...
	$(TEST) ./e2e -skip '$(ONCE)' -args -host-port offload

# QEMU guests with Debian's kernels run whole labs, and join a lab from outside.
test-vm:
	scripts/need vm
	$(TEST) -timeout 1h -tags vm -run TestVM -v ./e2e

# The localiser on many seeds of networks that are not clean: first simulated, and then live.
test-localiser:
	scripts/need test
	$(TEST) -timeout 0 -run 'TestFlock|TestTrial' -v ./service/localize ./e2e -trials $(TRIALS) -first-trial $(FIRST_TRIAL)

soak:
	$(TEST) -timeout 0 -tags soak -run TestSoak -v ./e2e -soak $(SOAKTIME)

fuzz:
	scripts/fuzz $(FUZZTIME) $(AS_ROOT)

# The comparison that docs/performance.md reports. It takes about 50 minutes on an idle machine.
bench: build
	scripts/need bench
	mkdir -p bench-results
	$(SUDO) bin/volur bench suite --repeat 9 --duration 1s --keep-awake \
		--save bench-results/suite.json --plot bench-results/suite.svg

lint:
	scripts/need lint
	go vet -tags vm,soak ./...
	GOARCH=arm64 go build -o /dev/null ./cmd/volur
	bin/golangci-lint run --build-tags vm,soak
	scripts/check-layers
	@echo go run ./scripts/style SOURCES
	@go run ./scripts/style $(call sources,go c h py js css lua sh proto)
	$(PYTHON) -m flake8 --max-line-length 120 $(call sources,py)
	$(PYTHON) -m mypy --strict --ignore-missing-imports --cache-dir bin/mypy-cache $(call sources,py)

generate:
	scripts/need generate
	BPF2GO_CC=clang-14 BPF2GO_STRIP=llvm-strip-14 \
	BPF2GO_CFLAGS='-O2 -g -Wall -Werror -I/usr/include/$(shell uname -m)-linux-gnu' go generate ./...

clean:
	rm -rf bin dist
