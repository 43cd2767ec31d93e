# Every target needs only Go and make. The two checks against the latest release
# also need git, and a clone with its history.

# Each tool is pinned here alone. protoc-gen-go follows go.mod: see buf.gen.yaml.
GOLANGCI_LINT = go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
BUF = go run github.com/bufbuild/buf/cmd/buf@v1.76.0

.PHONY: build test lint generate bench mutants check-api check-upgrade

# Compiles every package, and writes the program to ./waypost.
build:
	go build ./...
	go build -o . ./cmd/waypost

test:
	go test ./...

lint:
	$(GOLANGCI_LINT) run
	cd testground/bench && $(GOLANGCI_LINT) run

# Rewrites the *.pb.go files from the *.proto files.
generate:
	$(BUF) generate

# Compares waypost with its peers. docs/benchmark.md lists the flags for BENCH_FLAGS.
bench:
	cd testground/bench && go run . $(BENCH_FLAGS)

# Plants bugs in a copy of the tree, and fails unless the tests catch every one.
mutants:
	go run ./internal/mutants

# Fails if a Go program written against the latest release might not compile.
check-api:
	go run ./internal/release/apicheck

# Runs the latest release and the working tree in one network, through a rolling upgrade.
check-upgrade:
	go test -tags upgrade ./internal/release
	go test -tags upgrade -count=1 -v -run '^TestUpgrade' ./cmd/waypost
