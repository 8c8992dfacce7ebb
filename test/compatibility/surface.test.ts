import { readdirSync, readFileSync } from "node:fs";
import { createFileRegistry, fromBinary, getOption } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { auth } from "../../gen/consentd/v1/auth_pb.ts";
import { currentSurface } from "./surface.ts";

// What `buf breaking` does not see. Additions pass, and `npm run baseline` pins them at the next release.

const released = (name) => readFileSync(new URL(name, import.meta.url));

function rulesOf(services) {
  const methods = services.flatMap((service) => service.methods);
  return new Map(methods.map((method) => [`${method.parent.name}/${method.name}`, getOption(method, auth)]));
}

/** How a rule lets down a caller of the one before. */
function losses(before, now) {
  if (!now) return ["is gone"];
  return [
    now.scope !== before.scope && "needs another scope",
    now.controllerOnly && !before.controllerOnly && "refuses partners",
    before.subject && !now.subject && "refuses subjects",
    before.boundToken && !now.boundToken && "refuses bound tokens",
    before.decides && !now.decides && "no longer promises a ledger entry",
  ].filter(Boolean);
}

const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, released("api.binpb")));
const before = rulesOf(
  [...registry].filter(({ kind, typeName }) => kind === "service" && /^consentd\./.test(typeName)),
);

test("no released RPC demands more of its caller than it did", async () => {
  const folder = "../../gen/consentd/v1/";
  const modules = await Promise.all(readdirSync(new URL(folder, import.meta.url)).map((name) => import(folder + name)));
  const now = rulesOf(modules.flatMap(Object.values).filter(({ kind }) => kind === "service"));
  const broken = [...before].flatMap(([name, rule]) => losses(rule, now.get(name)).map((loss) => `${name} ${loss}`));
  expect(broken).toEqual([]);
});

test.each([
  [{ scope: "admin" }, "needs another scope"],
  [{ controllerOnly: true }, "refuses partners"],
  [{ subject: false }, "refuses subjects"],
  [{ boundToken: false }, "refuses bound tokens"],
  [{ decides: false }, "no longer promises a ledger entry"],
])("a change of CheckAccess's rule to %j would be caught", (change, loss) => {
  const rule = before.get("ConsentService/CheckAccess");
  expect(losses(rule, { ...rule, ...change })).toEqual([loss]);
});

test("every released export, command, flag, variable, route and scope is still there", async () => {
  const now = new Set(await currentSurface());
  const pinned = released("surface.txt").toString().trim().split(/\r?\n/);
  expect(pinned.filter((line) => !now.has(line))).toEqual([]);
});
