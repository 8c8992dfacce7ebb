import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkout, scratchDir } from "../support/cli.ts";

// scripts/check-package.js installs the package from a registry and calls a server. This needs neither.

const program = `
  import express, { type Request } from "express";
  import Fastify, { type FastifyRequest } from "fastify";
  import { createConsentdClient, createGuardInterceptor, guardRoute, type ServiceGuards } from "@consentd/client";
  import { RegistryService } from "@consentd/client/gen/consentd/v1/registry_service_pb.js";

  export function use(rest: ServiceGuards<typeof RegistryService>) {
    const decisions = createConsentdClient({ url: "", token: () => "" }).openCache();
    const about = (subject: string) => ({ subject, resourceType: "individual" });
    const load = () => ({});
    express().get("/:id", guardRoute<Request<{ id: string }>>(decisions, { check: ({ params }) => about(params.id), load }));
    type Route = { Params: { id: string } };
    Fastify().get("/:id", guardRoute<FastifyRequest<Route>>(decisions, { check: ({ params }) => about(params.id), load }));
    createGuardInterceptor(decisions, RegistryService, {
      ...rest,
      getIndividual: { check: ({ subject }) => about(subject), field: "individual" },
      // @ts-expect-error The reply has no such field.
      listRecords: { check: ({ subject }) => about(subject), field: "rows" },
    });
    // @ts-expect-error Every method needs an entry.
    createGuardInterceptor(decisions, RegistryService, { getIndividual: "unguarded" });
  }`;

test("`npm run pack:client` leaves a small package that needs only what it declares, and has types", () => {
  const project = scratchDir();
  const run = (command, ...args) => execFileSync(command, args, { cwd: project, encoding: "utf8" }).trim();
  const tarball = run("npm", "--prefix", checkout, "run", "--silent", "--ignore-scripts", "pack:client");
  expect(readdirSync(project)).toEqual([tarball]);

  const modules = join(project, "node_modules");
  mkdirSync(join(modules, "@consentd/client"), { recursive: true });
  run("tar", "-xzf", tarball, "--strip-components=1", "-C", join(modules, "@consentd/client"));
  const readManifest = (name) => JSON.parse(readFileSync(join(modules, name, "package.json"), "utf8"));
  const names = Object.keys(readManifest("@consentd/client").dependencies);
  for (const name of names) cpSync(join(checkout, "node_modules", name), join(modules, name), { recursive: true });
  for (const name of ["@consentd/client", ...names]) {
    const { scripts = {}, engines, dependencies, peerDependencies } = readManifest(name);
    expect(Object.keys(scripts).filter((script) => /^(pre|post)?install$/.test(script))).toEqual([]);
    expect(names).toEqual(expect.arrayContaining(Object.keys({ ...dependencies, ...peerDependencies })));
    expect(engines?.node ?? ">=20").toMatch(/^(>=\s*(1\d|20)(\.0)*$|20 \|\|)/);
  }
  const files = readdirSync(modules, { recursive: true }).map((path) => statSync(join(modules, path)));
  expect(files.reduce((sum, { size }) => sum + Math.ceil(size / 4096) * 4096, 0)).toBeLessThan(10e6);
  const use = 'import { Decision } from "@consentd/client"; console.log(String(Decision.ALLOW));';
  expect(run(process.execPath, "--input-type=module", "--eval", use)).toBe("1");

  for (const name of ["fastify", "express", "@types"])
    symlinkSync(join(checkout, "node_modules", name), join(modules, name));
  writeFileSync(join(project, "use.mts"), program);
  const tsc = join(checkout, "node_modules/typescript/bin/tsc");
  const options = ["--strict", "--noEmit", "--skipLibCheck", "--types", "node", "--module", "nodenext"];
  expect(() =>
    execFileSync(process.execPath, [tsc, ...options, "use.mts"], { cwd: project, stdio: [0, 2, 2] }),
  ).not.toThrow();
});
