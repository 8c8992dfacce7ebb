import {
  create,
  createFileRegistry,
  type DescFile,
  type DescService,
  type FileRegistry,
  type MessageInitShape,
  toBinary,
} from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { Code } from "@connectrpc/connect";
import { file_google_rpc_error_details } from "../../gen/google/rpc/error_details_pb.ts";
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from "../../gen/grpc/reflection/v1/reflection_pb.ts";
import { ServerReflection as ServerReflectionAlpha } from "../../gen/grpc/reflection/v1alpha/reflection_pb.ts";
import { decodeRequest } from "./decoding/decode.ts";
import type { Endpoint } from "./endpoint.ts";

type Reply = MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"];

/** A file after those that it imports. */
function withImports(file: DescFile, found = new Set<DescFile>()): Set<DescFile> {
  for (const imported of file.dependencies) if (!found.has(imported)) withImports(imported, found);
  return found.add(file);
}

function fileOfSymbol(registry: FileRegistry, symbol: string): DescFile | undefined {
  // A method, a field or an enum value is found through what holds it.
  const holder = registry.get(symbol.slice(0, symbol.lastIndexOf(".")));
  const members =
    holder?.kind === "service"
      ? holder.methods
      : holder?.kind === "message"
        ? holder.fields
        : holder?.kind === "enum"
          ? holder.values
          : [];
  const isMember = members.some(({ name }) => symbol === `${holder?.typeName}.${name}`);
  return (registry.get(symbol) ?? (isMember ? holder : undefined))?.file;
}

function replyWith(file: DescFile | undefined): Reply {
  if (!file) return { case: "errorResponse", value: { errorCode: Code.NotFound, errorMessage: "not found" } };
  const fileDescriptorProto = [...withImports(file)]
    .reverse()
    .map(({ proto }) => toBinary(FileDescriptorProtoSchema, proto));
  return { case: "fileDescriptorResponse", value: { fileDescriptorProto } };
}

function answer(
  registry: FileRegistry,
  services: DescService[],
  { messageRequest: request }: ServerReflectionRequest,
): Reply {
  switch (request.case) {
    case "listServices":
      return { case: "listServicesResponse", value: { service: services.map(({ typeName }) => ({ name: typeName })) } };
    case "fileByFilename":
      return replyWith(registry.getFile(request.value));
    case "fileContainingSymbol":
      return replyWith(fileOfSymbol(registry, request.value));
    case "fileContainingExtension": {
      const extendee = registry.getMessage(request.value.containingType);
      return replyWith(extendee && registry.getExtensionFor(extendee, request.value.extensionNumber)?.file);
    }
    case "allExtensionNumbersOfType": {
      if (!registry.getMessage(request.value)) return replyWith(undefined);
      const extensionNumber = [...registry].flatMap((type) =>
        type.kind === "extension" && type.extendee.typeName === request.value ? type.number : [],
      );
      return { case: "allExtensionNumbersResponse", value: { baseTypeName: request.value, extensionNumber } };
    }
    default:
      return {
        case: "errorResponse",
        value: { errorCode: Code.InvalidArgument, errorMessage: "message_request: is required" },
      };
  }
}

/** Server reflection, v1 and v1alpha, from the generated descriptors. The two differ only in name. */
export function reflectionEndpoints(served: DescService[]): Endpoint[] {
  const versions = [ServerReflection, ServerReflectionAlpha];
  const services = [...served, ...versions];
  // ErrorInfo is in no service's imports, and clients need it to show an error's details.
  const files = new Set<DescFile>();
  for (const file of [...services.map((service) => service.file), file_google_rpc_error_details])
    withImports(file, files);
  const registry = createFileRegistry(create(FileDescriptorSetSchema, { file: [...files].map(({ proto }) => proto) }));

  return versions.map(({ method: { serverReflectionInfo: method } }) => ({
    kind: "bidi_streaming",
    method,
    async *call(requests) {
      for await (const received of requests) {
        const originalRequest = decodeRequest(method.input, received) as ServerReflectionRequest;
        const messageResponse = answer(registry, services, originalRequest);
        yield create(method.output, { validHost: originalRequest.host, originalRequest, messageResponse } as never);
      }
    },
  }));
}
