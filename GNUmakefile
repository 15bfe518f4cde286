# Recipes keep to POSIX sh, and this file to GNU Make 3.81, which macOS ships.

# Where the programs are built, and the version that they report.
BIN ?= bin
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
# Where the archives of a release go, and the systems that they are for.
DIST ?= dist
PLATFORMS ?= linux_amd64 linux_arm64 darwin_amd64 darwin_arm64 windows_amd64 windows_arm64

GO_BUILD = tools/build.sh "$(BIN)" "$(VERSION)"
GO_TEST = go test -race -count=1 -timeout 30m $(TESTFLAGS)
LINT = .cache/bin/golangci-lint

.DEFAULT_GOAL := build
.PHONY: help build install dist demo setup test lint docs screenshot bench clean

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' GNUmakefile

build: ## Build bin/mcpgate and bin/terraform-provider-mcpgate (SYMBOLS=yes for a profiler)
	$(GO_BUILD) ./daemon/cmd/mcpgate ./provider/cmd/terraform-provider-mcpgate

install: build ## Install mcpgate (into BINDIR, or Go's), and the provider where terraform init finds it
	@tools/install.sh "$(BIN)" "$(BINDIR)"

dist: ## Build the archives of a release into dist/ (PLATFORMS=linux_amd64 builds fewer)
	@tools/dist.sh "$(DIST)" "$(VERSION)" $(PLATFORMS)

demo: build ## Apply examples/quickstart, show a call allowed and one refused, and let you sign in
	@$(GO_BUILD) ./examples/sample-server ./internal/demo
	@exec "$(BIN)/demo" examples/quickstart

setup: ## Install what the tests need
	@tools/setup.sh

test: setup ## Run every test with the race detector, and check that docs/ is current
	TF_ACC=1 $(GO_TEST) ./...
	cd tools && $(GO_TEST) ./...
	tools/gendocs.sh --check

lint: ## Run the pinned golangci-lint over both modules
	go -C tools build -o ../$(LINT) github.com/golangci/golangci-lint/v2/cmd/golangci-lint
	$(LINT) run --allow-parallel-runners ./...
	cd tools && ../$(LINT) run --allow-parallel-runners ./...

docs: ## Generate docs/ from the provider's schema, templates/ and examples/
	tools/gendocs.sh

screenshot: setup ## Take the README's picture of the consent page again
	go test -count=1 ./internal/test/e2e -run '^TestQuickstartConnectsWithOneURL$$' -readme-picture

bench: build ## Measure the daemon beside a plain reverse proxy and nginx (BENCHFLAGS=-h lists the options)
	go -C tools build -o ../.cache/bin/bench ./bench
	.cache/bin/bench --daemon "$(BIN)/mcpgate" $(BENCHFLAGS)

clean: ## Remove what was built or installed in the checkout
	rm -rf bin dist .cache tools/node/node_modules
