# `make generate` rewrites the committed *.pb.go files. The generator has the
# version of the protobuf library in go.mod.
version: v2
plugins:
  - local: [go, run, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: .
    opt: paths=source_relative
