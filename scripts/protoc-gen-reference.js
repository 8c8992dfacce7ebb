// A buf plugin that writes the API reference from the protos' comments and each RPC's options.
import { getOption, ScalarType } from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import { createEcmaScriptPlugin, getComments, runNodeJs } from "@bufbuild/protoplugin";

const PACKAGE = "consentd.v1";

const opening = `<!-- Generated from proto/ by \`npm run generate\`. Edit the protos, not this page. -->

# API reference

Every RPC, message and enum of \`${PACKAGE}\`. [Calling the API](api.md) has what they share: tokens, scopes, masks, pages
and retries. Over Connect an RPC is \`POST /${PACKAGE}.SERVICE/RPC\`, and its JSON writes \`read_mask\` as \`readMask\`.

Staff may call what their controller client may. A *subject* is a [signed-in person](sign-in.md), acting on their own
affairs, and a *bound token* comes from [OAuth](oauth.md#bound-tokens).`;

const code = (text) => `\`${text}\``;
const isOurs = (file) => file.proto.package === PACKAGE;
const nameOf = (desc) => (isOurs(desc.file) ? desc.typeName.slice(PACKAGE.length + 1) : desc.typeName);
// With its service, since CreateConsentRequest is both an RPC and the message that CreateConsent takes.
const pathOf = (method) => `${method.parent.name}/${method.name}`;
const linkTo = (text, heading = text) => `[${text}](#${heading.toLowerCase().replace(/[./]/g, "")})`;
const typeLink = (desc) => (isOurs(desc.file) ? linkTo(nameOf(desc)) : code(desc.name));

/** A comment on one line. Outside its code spans, nothing is left that Markdown would take for markup. */
function comment(desc) {
  const text = (getComments(desc).leading ?? "").trim().replace(/\s+/g, " ");
  return text.replace(/`[^`]*`|[<*[]/g, (found) => (found.length > 1 ? found : `\\${found}`));
}

function table(headings, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [headings, headings.map(() => "---"), ...rows].map(line).join("\n");
}

function fieldType(field) {
  const named = field.message ?? field.enum;
  const type = named ? typeLink(named) : ScalarType[field.scalar].toLowerCase();
  if (field.fieldKind === "list") return `repeated ${type}`;
  if (field.fieldKind === "map") return `map of ${ScalarType[field.mapKey].toLowerCase()} to ${type}`;
  if (field.oneof) return `${type}, one of ${code(field.oneof.name)}`;
  return field.proto.proto3Optional ? `optional ${type}` : type;
}

/** The blocks of Markdown for a message or an enum. */
function describeType(desc, level) {
  const head = [`${level} ${nameOf(desc)}`, comment(desc)];
  if (desc.kind === "enum") {
    const rows = desc.values.map((value) => [code(value.name), comment(value)]);
    return [...head, table(["Value", "Meaning"], rows)];
  }
  if (desc.fields.length === 0) return head;
  const rows = desc.fields.map((field) => [code(field.name), fieldType(field), comment(field)]);
  const oneofs = desc.oneofs.map((oneof) => `${code(oneof.name)}: ${comment(oneof)}`);
  return [...head, table(["Field", "Type", "Meaning"], rows), ...oneofs];
}

function callers(rule) {
  const clients = `${rule.controllerOnly ? "a controller" : "a client"} with ${code(rule.scope)}`;
  return [
    rule.scope && clients,
    rule.subject && "a subject",
    rule.delegate && "a delegate",
    rule.boundToken && "a bound token",
  ]
    .filter(Boolean)
    .join("; ");
}

function describeAdmission({ priority, free, onlyWhenFalse, onlyWhenTrue, costPerItem, longList }) {
  const condition = onlyWhenFalse || onlyWhenTrue;
  const when = condition && ` when ${code(condition)} is ${onlyWhenFalse ? "false" : "true"}`;
  const limit = (text) => `[${text}](errors-and-limits.md)`;
  return [
    priority && `It is a ${limit("priority call")}${when}.`,
    free && `It does not count against the rate limit${when}.`,
    costPerItem && `Each item of ${code(costPerItem)} counts as one call.`,
    longList && `It counts as a ${limit("list with a long page")}.`,
  ];
}

function describeRpc(method, rule, admission) {
  const facts = [
    `**Callers:** ${callers(rule)}.`,
    method.methodKind === "server_streaming" && "The reply is a stream.",
    rule.decides && "Every answer is a decision in the ledger.",
    ...describeAdmission(admission),
  ];
  return [
    `### ${pathOf(method)}`,
    comment(method),
    facts.filter(Boolean).join(" "),
    ...describeType(method.input, "####"),
    ...describeType(method.output, "####"),
  ];
}

function describeService(service, options) {
  const ruleOf = (method) => getOption(method, options.auth);
  const rows = service.methods.map((method) => [linkTo(method.name, pathOf(method)), callers(ruleOf(method))]);
  return [
    `## ${service.name}`,
    comment(service),
    table(["RPC", "Callers"], rows),
    ...service.methods.flatMap((method) => describeRpc(method, ruleOf(method), getOption(method, options.admission))),
  ];
}

function generateTs(schema) {
  const files = schema.files.filter(isOurs);
  if (files.length === 0) return; // buf also runs plugins on the standard protos.

  // From the request and not from gen/, which may be stale or absent while this runs.
  const options = Object.fromEntries(files.flatMap((file) => file.extensions).map((one) => [one.name, one]));
  const byName = (a, b) => nameOf(a).localeCompare(nameOf(b), "en");
  const services = files.flatMap((file) => file.services).sort(byName);
  const shown = new Set(services.flatMap((service) => service.methods.flatMap(({ input, output }) => [input, output])));
  const types = files.flatMap((file) => [...nestedTypes(file)]).filter((desc) => !shown.has(desc));
  const ofKind = (kind) => types.filter((desc) => desc.kind === kind).sort(byName);

  const blocks = [
    opening,
    [...services.map((service) => service.name), "Messages", "Enums"].map((name) => `- ${linkTo(name)}`).join("\n"),
    ...services.flatMap((service) => describeService(service, options)),
    "## Messages",
    ...ofKind("message").flatMap((desc) => describeType(desc, "###")),
    "## Enums",
    ...ofKind("enum").flatMap((desc) => describeType(desc, "###")),
  ];
  schema.generateFile("api-reference.md").print(blocks.join("\n\n"));
}

runNodeJs(createEcmaScriptPlugin({ name: "protoc-gen-reference", version: "v1", generateTs }));
