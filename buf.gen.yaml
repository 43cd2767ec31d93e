# `buf generate` rewrites the committed *.pb.go files. It needs protoc-gen-go on the PATH.
version: v2
plugins:
  - local: protoc-gen-go
    out: .
    opt: paths=source_relative
