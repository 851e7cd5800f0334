#!/bin/sh
# Compiles volur.proto to Go, with the versions of the plugins that go.mod names. `go generate` runs it in this folder.
set -e
protoc \
	--plugin=protoc-gen-go="$(go tool -n protoc-gen-go)" \
	--plugin=protoc-gen-go-grpc="$(go tool -n protoc-gen-go-grpc)" \
	--go_out=paths=source_relative:. \
	--go-grpc_out=paths=source_relative:. \
	volur.proto
