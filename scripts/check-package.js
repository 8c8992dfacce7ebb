// Installs `consentd` and `@consentd/client` outside the checkout and uses them: `node scripts/check-package.js [SPEC]`.
// SPEC is anything that npm installs as `consentd`, such as a git URL. Without it, the checkout is packed.
import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

const checkout = fileURLToPath(new URL("../", import.meta.url));
const project = mkdtempSync(join(tmpdir(), "consentd-package-"));
// Apart from the other, so that nothing resolves through the server's dependencies.
const clientProject = mkdtempSync(join(tmpdir(), "consentd-client-package-"));

function run(program, args, cwd = project) {
  return execFileSync(program, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", 2], timeout: 600_000 }).trim();
}

function pack() {
  return join(
    project,
    run("npm", ["pack", "--loglevel=error", "--pack-destination", project], checkout).split("\n").at(-1),
  );
}

function compile(name, program, cwd) {
  writeFileSync(join(cwd, `${name}.mts`), program);
  const tsc = join(checkout, "node_modules/typescript/bin/tsc");
  run(process.execPath, [tsc, "--strict", "--module", "nodenext", `${name}.mts`], cwd);
}

function demoSecret() {
  return JSON.parse(readFileSync(join(project, ".consentd/demo.json"), "utf8"))["demo-pantry-app"];
}

function checkGeneratedCode(name, cwd) {
  const program = `
    import { ConsentService } from "${name}/gen/consentd/v1/consent_service_pb.js";
    import { Decision } from "${name}/gen/consentd/v1/access_pb";
    // @ts-expect-error Only real types know that there is no such method.
    ConsentService.method.missing;
    console.log(ConsentService.method.checkAccess.name, Decision.ALLOW);`;
  compile("use", program, cwd);
  assert.match(run(process.execPath, ["use.mjs"], cwd), /^CheckAccess \d$/);
}

/** The Node that runs this, and each other version on PATH: the library must not need the server's. */
function nodes() {
  const found = process.env.PATH.split(delimiter).map((dir) => join(dir, "node"));
  return new Map([...found.filter(existsSync), process.execPath].map((node) => [run(node, ["--version"]), node]));
}

function checkClientLibrary(url, name, cwd) {
  const program = `
    import { ConnectError, createConsentdClient, guardRoute, releaseObject } from "${name}";
    declare const process: { argv: string[] };
    const [url, clientSecret] = process.argv.slice(2);
    const consentd = createConsentdClient({ url, clientId: "demo-pantry-app", clientSecret });
    // @ts-expect-error Only real types know that there is no such method.
    consentd.registry.missing;
    const cache = consentd.openCache();
    await cache.ready();
    const check = { subject: "urn:example:demo|D-1", resourceType: "individual" };
    await cache.check(check);
    const released = releaseObject(await cache.check(check), { name: { given: "Ada" }, birthDate: "1985-03-15" });
    const many = await cache.checkMany([{ ...check, subject: "urn:example:demo|D-2" }, { ...check, purpose: "none" }]);
    const purposes = many.map((one) => (one instanceof ConnectError ? one.code : one.purpose));
    // @ts-expect-error Only real types know that a guard's check needs a subject.
    guardRoute(cache, { check: () => ({ resourceType: "individual" }), load: () => ({}) });
    await consentd.close();
    const { hits, unreported } = cache.stats();
    console.log(JSON.stringify([released, purposes, hits, unreported]));`;
  compile("client", program, cwd);
  for (const [version, node] of nodes()) {
    assert.equal(
      run(node, ["client.mjs", url, demoSecret()], cwd),
      '[{"name":{"given":"Ada"}},["service_delivery",3],1,0]',
    );
    console.log(`${name} works under Node ${version}.`);
  }
}

function installClient() {
  writeFileSync(join(clientProject, "package.json"), "{}");
  const tarball = run("npm", ["--prefix", checkout, "run", "--silent", "pack:client"], clientProject);
  const args = ["install", "--engine-strict", "--prefer-offline", "--no-audit", "--no-fund", "--loglevel=warn"];
  const { status, stderr } = spawnSync("npm", [...args, `./${tarball}`], { cwd: clientProject, encoding: "utf8" });
  assert.deepEqual([status, stderr], [0, ""]);

  const { packages } = JSON.parse(readFileSync(join(clientProject, "package-lock.json"), "utf8"));
  const installed = Object.entries(packages).filter(([path]) => path !== "");
  for (const [path, { hasInstallScript }] of installed) assert.ok(!hasInstallScript, `${path} has an install script`);
  const folder = join(clientProject, "node_modules");
  const files = readdirSync(folder, { recursive: true }).map((path) => statSync(join(folder, path)));
  const megabytes = files.reduce((sum, { size, blocks }) => sum + Math.max(size, blocks * 512), 0) / 1e6;
  assert.ok(megabytes < 10, `@consentd/client takes ${megabytes} MB`);
  console.log(`@consentd/client is ${installed.length} packages and ${megabytes.toFixed(1)} MB on disk.`);
}

async function checkServer() {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("CONSENTD_"));
  const args = ["serve", "--demo", "--grpc-port", "0", "--http-port", "0"];
  const server = spawn(join(project, "node_modules/.bin/consentd"), args, {
    cwd: project,
    env: Object.fromEntries(inherited),
    stdio: ["ignore", "pipe", 2],
    timeout: 120_000,
  });
  const exited = once(server, "exit");
  try {
    const [banner] = await Promise.race([once(server.stdout, "data"), exited]);
    const url = /HTTP +(\S+)/.exec(banner)?.[1];
    assert.ok(url, "the server did not start");
    const post = async (path, headers, body) => (await fetch(url + path, { method: "POST", headers, body })).json();

    const token = await post(
      "/oauth/token",
      { authorization: `Basic ${btoa(`demo-pantry-app:${demoSecret()}`)}` },
      new URLSearchParams({ grant_type: "client_credentials" }),
    );
    const { individual } = await post(
      "/consentd.v1.RegistryService/GetIndividual",
      { authorization: `Bearer ${token.access_token}`, "content-type": "application/json" },
      JSON.stringify({ subject: "urn:example:demo|D-1" }),
    );
    assert.deepEqual([individual.name.given, individual.telecom], ["Ada", undefined]);
    for (const app of ["portal", "console", "answer"]) {
      const script = /<script[^>]* src="([^"]+)"/.exec(await (await fetch(`${url}/${app}`)).text())?.[1];
      assert.ok(script && (await fetch(url + script)).ok, `the ${app} is not served`);
    }
    checkClientLibrary(url, "consentd/client", project);
    checkClientLibrary(url, "@consentd/client", clientProject);
  } finally {
    server.kill("SIGTERM");
    await exited;
  }
  assert.equal(server.exitCode, 0);
  assert.ok(!existsSync(join(project, ".consentd/postgres/postmaster.pid")), "PostgreSQL was left running");
}

try {
  writeFileSync(join(project, "package.json"), "{}");
  run("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error", process.argv[2] ?? pack()]);
  installClient();
  checkGeneratedCode("consentd", project);
  checkGeneratedCode("@consentd/client", clientProject);
  assert.ok(existsSync(join(project, "node_modules/consentd/gen/config.schema.json")), "the JSON Schema is missing");
  await checkServer();
  console.log("The installed package serves, and its generated code and client library import with types.");
} finally {
  for (const folder of [project, clientProject]) rmSync(folder, { recursive: true, force: true });
}
