import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { tokensOf } from "../docs/pages.ts";
import { entriesAfter, headOf } from "../guarantees/ledger.ts";
import { checkout, scratchDir } from "../support/cli.ts";
import { addPartner, addPerson, giveConsent, inMs } from "../support/fixtures.ts";
import { describeNeeding } from "../support/needs.ts";
import { startProxy } from "../support/proxy.ts";
import { useServer } from "../support/server.ts";
import { eventually, sleep } from "../support/wait.ts";

// Debian's modules are only for Debian's Python, which may not be the first on PATH.
const python = "/usr/bin/python3";
const isInstalled =
  ["/usr/bin/grpc_python_plugin", "/usr/include/google/protobuf/timestamp.proto"].every(existsSync) &&
  spawnSync(python, ["-c", "import grpc, google.protobuf"]).status === 0;
const packages = "Debian's python3-grpcio, python3-protobuf, protobuf-compiler-grpc and libprotobuf-dev";

describeNeeding(packages, isInstalled)("examples/cached_checks.py", () => {
  const server = useServer();
  const cached = "yes: identifier,active,name (cached)";
  const running = [];
  let [env, proxy] = [];

  beforeAll(async () => {
    env = { PATH: "/usr/bin:/bin", PYTHONPATH: scratchDir() };
    const lines = tokensOf("docs/api.md", "code").flatMap(({ text }) => text.replaceAll("\\\n", "").split("\n"));
    execFileSync("sh", ["-c", lines.find((line) => line.startsWith("protoc "))], { cwd: checkout, env });
    proxy = await startProxy(`http://${server.grpcAddress}`);
  });
  afterEach(() => {
    for (const child of running.splice(0)) child.kill();
    proxy.resume();
  });
  afterAll(() => proxy?.close());

  /** The example, for a new partner, once it serves a new person's allow from its cache. */
  async function start(...flags) {
    const [partner, person, other] = await Promise.all([addPartner(server), addPerson(server), addPerson(server)]);
    const [consent] = await Promise.all([person, other].map((one) => giveConsent(server, one, partner)));
    const secrets = join(scratchDir(), "secrets.json");
    writeFileSync(secrets, JSON.stringify({ [partner.clientId]: partner.clientSecret }));
    const places = ["--secrets", secrets, "--url", server.httpUrl, "--grpc", new URL(proxy.url).host];
    const args = ["examples/cached_checks.py", partner.clientId, ...places, ...flags];
    const child = spawn(python, args, { cwd: checkout, env });
    running.push(child);
    const stderr = child.stderr.toArray();
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
    const answers = [];
    async function ask({ subject }) {
      child.stdin.write(`${subject}\n`);
      answers.push((await lines.next()).value ?? `it ended: ${await stderr}`);
      return answers.at(-1);
    }
    const until = (who, answer) => eventually(async () => expect(await ask(who)).toMatch(answer));
    await until(person, cached);
    return { partner, person, other, consent, child, answers, ask, until };
  }

  test("evicts only the person who withdrew, and reports every cached use", async () => {
    const head = await headOf(server);
    const { person, other, consent, child, answers, ask, until } = await start();
    expect(await ask(await addPerson(server))).toBe("no: REASON_NO_CONSENT");
    expect(await ask({ subject: "malformed" })).toMatch(/^no: INVALID_ARGUMENT: subject: /);
    await until(other, cached);
    await server.admin.revokeConsent({ id: consent.id });
    await until(person, "no: REASON_REVOKED");
    expect(await ask(other)).toBe(cached);

    child.stdin.end();
    expect(await once(child, "exit")).toEqual([0, null]);
    const reported = (await entriesAfter(server, head)).reduce(
      (sum, { reportedUse }) => sum + (reportedUse?.count ?? 0),
      0,
    );
    expect(reported).toBe(answers.filter((answer) => answer === cached).length);
  });

  test("serves no allow past its end, even if the event does not arrive", async () => {
    const { partner, ask, until } = await start();
    const [person, expireTime] = [await addPerson(server), inMs(2000)];
    await giveConsent(server, person, partner, { expireTime });
    await until(person, cached);
    proxy.stall();
    await sleep(Date.parse(expireTime) - Date.now());
    expect(await ask(person)).toMatch("no: DEADLINE_EXCEEDED");
  });

  test("fails closed while the stream is silent, and recovers", async () => {
    const { person, until } = await start("--max-lag", "3");
    proxy.stall();
    await until(person, "no: DEADLINE_EXCEEDED");
    proxy.resume();
    await until(person, cached);
  });
});
