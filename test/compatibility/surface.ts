// What callers rely on that no proto describes, one promise to a line. `npm run baseline` writes it to surface.txt.
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { readFileSync } from "node:fs";
import { createRouterTransport } from "@connectrpc/connect";
import { apiScopes } from "../../src/catalog/clients.ts";
import { allCommands } from "../../src/cli/commands.ts";
import * as library from "../../src/client/index.ts";
import { resolveSettings } from "../../src/client/options.ts";
import { createHttpServer } from "../../src/http/server.ts";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

async function libraryLines() {
  const types = [...read("src/client/index.ts").matchAll(/^export (type )?\{([^}]*)\}/gm)].flatMap(
    ([, all, names]) => names.match(all ? /\w+/g : /(?<=type )\w+/g) ?? [],
  );
  const client = library.createConsentdClient({ transport: createRouterTransport(() => {}), token: () => "unused" });
  const cache = client.openCache({ onError() {} });
  await client.close();
  return [
    ...Object.keys(JSON.parse(read("package.json")).exports).map((path) => `package consentd${path.slice(1)}`),
    ...Object.keys(library).map((name) => `library ${name}`),
    ...types.map((name) => `library type ${name}`),
    ...Object.entries({
      ConsentdClient: client,
      DecisionCache: cache,
      CacheStats: cache.stats(),
      CacheOptions: resolveSettings({}),
    }).flatMap(([type, value]) => Object.keys(value).map((name) => `library ${type}.${name}`)),
  ];
}

/** The shortest ways to call a command, so that a new required argument or flag takes a line away. */
function callsOf({ registeredArguments: all, options }) {
  const flags = options
    .filter((option) => option.mandatory && option.defaultValue === undefined)
    .map(({ long }) => long);
  const least = all.filter(({ required }) => required).length;
  return Array.from({ length: all.length - least + 1 }, (_, more) => [
    ...Array(least + more).fill("ARGUMENT"),
    ...flags,
  ]);
}

function commandLines(command, parent = "command") {
  const path = `${parent} ${command.name()}`;
  return [
    ...callsOf(command).map((words) => [path, ...words].join(" ")),
    ...command.options.flatMap(({ envVar }) => (envVar ? `variable ${envVar}` : [])),
    ...command.registeredArguments.flatMap(({ argChoices = [] }) => argChoices.map((choice) => `${path} ${choice}`)),
    ...command.options.flatMap(({ long, short, required, argChoices }) => {
      const values = argChoices?.map((choice) => ` ${choice}`) ?? [required ? " VALUE" : ""];
      return [long, short].filter(Boolean).flatMap((flag) => values.map((value) => `${path} ${flag}${value}`));
    }),
    ...command.commands.flatMap((child) => commandLines(child, path)),
  ];
}

/** Builds the HTTP listener on a core that can do nothing, and never listens. */
async function routeLines() {
  const lines = [];
  const watch = ({ fastify }) =>
    fastify.addHook("onRoute", ({ method, url }) => {
      // A route that takes every method does so only to refuse all but POST in its own words.
      const methods = method.includes("TRACE") ? ["POST"] : [method].flat().filter((name) => name !== "HEAD");
      if (!url.includes("/assets/")) lines.push(...methods.map((name) => `route ${url.replace(/:\w+/g, ":")} ${name}`));
    });
  subscribe("fastify.initialization", watch);
  try {
    const core = { database: {}, slowReaderMs: 0 };
    await (await createHttpServer(core, [], { corsOrigins: [], trustProxy: [], metrics: {} })).close();
  } finally {
    unsubscribe("fastify.initialization", watch);
  }
  return lines;
}

export async function currentSurface() {
  return [
    ...(await libraryLines()),
    ...new Set(allCommands().flatMap((command) => commandLines(command))),
    ...(await routeLines()),
    ...apiScopes.map((scope) => `scope ${scope}`),
  ].sort();
}
