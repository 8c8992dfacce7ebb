import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createApi } from "./api.ts";
import { launchConsentd, scratchDir } from "./cli.ts";
import { createDatabase, dropDatabase, query } from "./database.ts";
import { createTransport } from "./transports.ts";

export const secret = "a secret that is for tests and nothing else";

/** Waits for the banner of a launched `serve`, and returns the addresses in it. */
export function whenReady({ child, output, exited }) {
  return new Promise((resolve, reject) => {
    child.stdout.on("data", () => {
      const [, grpcAddress, httpUrl] = /gRPC +(\S+)\n +HTTP +(\S+)\n/.exec(output.stdout) ?? [];
      if (httpUrl) resolve({ grpcAddress, httpUrl });
    });
    exited.then(({ status, stderr }) => reject(new Error(`consentd exited with ${status}: ${stderr}`)), reject);
  });
}

/** A form posted to an OAuth endpoint with a client's secret: `{ status, headers, body }`. */
export async function postForm({ httpUrl }, path, { clientId, clientSecret }, form) {
  const response = await fetch(httpUrl + path, {
    method: "POST",
    headers: { authorization: `Basic ${btoa(`${clientId}:${clientSecret}`)}` },
    body: new URLSearchParams(form),
  });
  const text = await response.text();
  return { status: response.status, headers: response.headers, body: text ? JSON.parse(text) : undefined };
}

export async function getToken(server, credentials, form = {}) {
  const { status, body } = await postForm(server, "/oauth/token", credentials, {
    grant_type: "client_credentials",
    ...form,
  });
  if (status !== 200) throw new Error(`no token: ${status} ${JSON.stringify(body)}`);
  return body.access_token;
}

/**
 * Runs the real command on free ports, with a new database. `beside` makes it another node of that server's
 * deployment; `embedded` leaves the database to the server itself. With `fromSource`, `root` is another checkout to run.
 */
export async function startServer({
  args = [],
  env = {},
  beside = undefined,
  embedded = false,
  fromSource = false,
  root = undefined,
  databaseUrl = beside?.databaseUrl,
  dataDir = scratchDir(),
} = {}) {
  const ownDatabase = embedded || databaseUrl ? undefined : await createDatabase();
  const url = databaseUrl ?? ownDatabase;
  const flags = [
    "--data-dir",
    dataDir,
    "--grpc-port",
    "0",
    "--http-port",
    "0",
    ...(url ? ["--database-url", url] : []),
  ];
  const running = launchConsentd(["serve", ...flags, ...args], {
    // Deletions reach the ledger a moment after an ending, when a test may be counting entries. A suite asks for them.
    // So it is with the notice that a consent ends soon.
    env: { CONSENTD_SECRET: secret, CONSENTD_DELETION_DAYS: "0", CONSENTD_EXPIRY_NOTICE_DAYS: "0", ...env },
    fromSource,
    root,
  });
  const transports = new Map();

  const server = {
    ...(await whenReady(running)),
    dataDir,
    databaseUrl: url,
    pid: running.child.pid,
    /** `stdout` and `stderr`, so far. */
    output: running.output,
    sql: (text, values = []) => query(url, text, values),
    /** The RPCs, called with a token. */
    as(token, protocol = "grpc", headers = {}) {
      if (!transports.has(protocol)) transports.set(protocol, createTransport(protocol, server));
      return createApi(transports.get(protocol), token, headers);
    },
    /** Ends the process and leaves its data: `{ status, stdout, stderr }`. */
    async halt(signal = "SIGTERM") {
      running.child.kill(signal);
      const result = await running.exited;
      for (const transport of transports.values()) transport.close();
      return result;
    },
    async stop() {
      await server.halt();
      if (ownDatabase) await dropDatabase(ownDatabase);
    },
  };

  const adminFile = join(dataDir, "admin.json");
  const adminCredentials = existsSync(adminFile)
    ? JSON.parse(readFileSync(adminFile, "utf8"))
    : beside?.adminCredentials;
  const admin = adminCredentials && server.as(await getToken(server, adminCredentials));
  return Object.assign(server, { adminCredentials, admin });
}

/** A server for the enclosing suite; its fields are there once the tests run. An internal error in its log fails the suite. */
export function useServer(options = {}) {
  const server = {};
  beforeAll(async () => {
    Object.assign(server, await startServer(typeof options === "function" ? await options() : options));
  });
  afterAll(async () => {
    await server.stop?.();
    expect(server.output?.stderr.split("\n").filter((line) => line.includes("failed unexpectedly")) ?? []).toEqual([]);
  });
  return server;
}
