version: v2
# No `clean`: it empties every `out`, docs/ included. `npm run generate` empties gen/ alone.
plugins:
  - local: protoc-gen-es
    out: gen
    opt:
      - target=ts
      - import_extension=ts
      - erasable_syntax=true
      - json_types=true
  - local: [node, scripts/protoc-gen-reference.js]
    out: docs
    strategy: all
    opt: target=ts
  - local: [node, scripts/protoc-gen-config-schema.js]
    out: gen
    strategy: all
    opt: target=ts
inputs:
  - directory: proto
  # The standard protos come from their npm packages, so generating needs no schema registry.
  - directory: node_modules/@grpc/reflection/build/proto
    paths:
      - node_modules/@grpc/reflection/build/proto/grpc
  - directory: node_modules/grpc-health-check/proto
  - directory: node_modules/google-proto-files
    paths:
      - node_modules/google-proto-files/google/rpc/status.proto
      - node_modules/google-proto-files/google/rpc/error_details.proto
