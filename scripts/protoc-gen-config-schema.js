// A buf plugin that writes the JSON Schema of a configuration file from the message Config, for editors.
import { ScalarType } from "@bufbuild/protobuf";
import { createEcmaScriptPlugin, getComments, runNodeJs } from "@bufbuild/protoplugin";

const scalars = {
  [ScalarType.STRING]: { type: "string" },
  [ScalarType.BOOL]: { type: "boolean" },
  [ScalarType.INT32]: { type: "integer" },
};

const wellKnown = {
  "google.protobuf.Timestamp": {
    type: "string",
    pattern: String.raw`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$`,
  },
  "google.protobuf.FieldMask": { type: "string", pattern: "^[A-Za-z0-9.,]*$" },
};

const comment = (desc) => (getComments(desc).leading ?? "").trim().replace(/\s+/g, " ");

function describeValue(field) {
  if (field.enum) return { type: "string", enum: field.enum.values.map(({ name }) => name) };
  if (field.message) return wellKnown[field.message.typeName] ?? describeMessage(field.message);
  if (!scalars[field.scalar]) throw new Error(`the schema has no type for ${field}`);
  return scalars[field.scalar];
}

function describeField(field) {
  if (field.fieldKind === "map") throw new Error(`the schema has no type for ${field}`);
  const value = describeValue(field);
  const description = comment(field);
  if (field.fieldKind !== "list") return { ...value, description };
  // The API makes up some ids, but a file needs them all to find its items again.
  const items = field.parent.name === "Config" ? { ...value, required: ["id", ...value.required] } : value;
  return { description, type: "array", items };
}

function describeMessage(message) {
  return {
    description: comment(message),
    type: "object",
    properties: Object.fromEntries(message.fields.map((field) => [field.jsonName, describeField(field)])),
    required: message.fields.filter((field) => comment(field).startsWith("Required.")).map(({ jsonName }) => jsonName),
    additionalProperties: false,
  };
}

function generateTs(schema) {
  const config = schema.files
    .flatMap((file) => file.messages)
    .find(({ typeName }) => typeName === "consentd.v1.Config");
  if (!config) return; // buf also runs plugins on the standard protos.
  const root = { $schema: "http://json-schema.org/draft-07/schema#", title: "consentd", ...describeMessage(config) };
  root.properties.$schema = { description: "Where an editor finds this schema.", type: "string" };
  schema.generateFile("config.schema.json").print(JSON.stringify(root, null, 2));
}

runNodeJs(createEcmaScriptPlugin({ name: "protoc-gen-config-schema", version: "v1", generateTs }));
