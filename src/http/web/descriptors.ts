import { readdir, readFile } from "node:fs/promises";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { type DescriptorProto, type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";

// Generated code describes the whole API, and a bundler cannot drop a part of a descriptor. This drops the RPCs that
// a page's source never names, and the fields of the messages that it then cannot meet.

export const descriptorPattern = /fileDesc\("([\w+/=]+)"/;

async function readSources(folder: URL): Promise<string[]> {
  const names = (await readdir(folder, { recursive: true })).filter((name) => /\.tsx?$/.test(name));
  return Promise.all(names.map((name) => readFile(new URL(name, folder), "utf8")));
}

function listMessages(prefix: string, messages: DescriptorProto[]): [name: string, message: DescriptorProto][] {
  return messages.flatMap((one) => [
    [`${prefix}.${one.name}`, one],
    ...listMessages(`${prefix}.${one.name}`, one.nestedType),
  ]);
}

function prune(files: FileDescriptorProto[], words: Set<string>): void {
  const messages = new Map(files.flatMap((file) => listMessages(`.${file.package}`, file.messageType)));
  const toSchemaName = (name: string): string => `${name.split(".").slice(3).join("_")}Schema`;
  const reached = new Set([...messages.keys()].filter((name) => words.has(toSchemaName(name))));
  for (const service of files.flatMap((file) => file.service)) {
    service.method = service.method.filter(({ name }) => words.has(name.charAt(0).toLowerCase() + name.slice(1)));
    for (const { inputType, outputType } of service.method) reached.add(inputType).add(outputType);
  }
  // A loop over a set also visits what is added to it on the way.
  for (const name of reached) for (const { typeName } of messages.get(name)?.field ?? []) reached.add(typeName);
  // The message itself stays, since generated code finds its neighbours by their index.
  for (const [name, message] of messages) if (!reached.has(name)) Object.assign(message, { field: [], oneofDecl: [] });
}

/** Maps each descriptor of the API, in base64, to the part of it that the code in these folders can use. */
export async function pruneDescriptors(root: URL, folders: string[]): Promise<Map<string, string>> {
  const sources = await Promise.all(folders.map((folder) => readSources(new URL(`${folder}/`, root))));
  const originals = (await readSources(new URL("gen/consentd/", root))).flatMap(
    (text) => descriptorPattern.exec(text)?.[1] ?? [],
  );
  const files = originals.map((base64) => fromBinary(FileDescriptorProtoSchema, Buffer.from(base64, "base64")));
  prune(files, new Set(sources.flat().join(" ").match(/\w+/g)));
  const toBase64 = (file: FileDescriptorProto): string =>
    Buffer.from(toBinary(FileDescriptorProtoSchema, file)).toString("base64");
  return new Map(files.map((file, i) => [originals[i] as string, toBase64(file)]));
}
