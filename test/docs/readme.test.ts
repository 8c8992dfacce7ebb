import { readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { checkout, launch, scratchDir } from "../support/cli.ts";
import { describeNeeding, findProgram } from "../support/needs.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";
import { tokensOf } from "./pages.ts";

const blocks = tokensOf("README.md", "code")
  .filter(({ lang }) => lang === "sh")
  .map(({ text }) => text);
const [opening, ...walks] = blocks;
const firstGrpc = walks.findIndex((block) => block.includes("grpcurl"));

test("the README opens with the scripts that start the demo and test", () => {
  const { scripts } = JSON.parse(readFileSync(join(checkout, "package.json"), "utf8"));
  expect(opening).toBe("npm start\nnpm test");
  expect(scripts).toMatchObject({ start: expect.stringMatching(/ serve --demo$/), test: expect.any(String) });
});

test("no command has a comment, which zsh would take for arguments when it is pasted", () => {
  expect(blocks.filter((block) => /(^|\s)#/.test(block))).toEqual([]);
});

const grpcurl = findProgram("grpcurl");

/** A folder with a stand-in, for a machine that has no grpcurl. */
function shimDir() {
  const dir = scratchDir();
  const script = `#!/bin/sh\nexec "${process.execPath}" "${join(checkout, "test/docs/grpcurl-shim.js")}" "$@"\n`;
  writeFileSync(join(dir, "grpcurl"), script, { mode: 0o755 });
  return dir;
}

describeNeeding("curl", findProgram("curl"))("the README's commands, pasted beside the demo", () => {
  const cwd = scratchDir();
  const server = useServer({ fromSource: true, args: ["--demo"], dataDir: join(cwd, ".consentd") });

  function paste(commands) {
    const script = commands
      .join("\n")
      .replaceAll("localhost:8080", new URL(server.httpUrl).host)
      .replaceAll("localhost:50051", server.grpcAddress);
    expect(script).not.toContain("localhost");
    const PATH = [process.env.PATH, ...(grpcurl ? [] : [join(checkout, "node_modules/.bin"), shimDir()])].join(
      delimiter,
    );
    return launch("sh", ["-c", script], { cwd, env: { PATH, no_proxy: "*" } });
  }

  test("with curl, they check, read, revoke and are refused", async () => {
    const { status, stdout, stderr } = await paste(walks.slice(0, firstGrpc)).exited;
    expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
    const [checked, read, revoked, refused, audited, ...others] = stdout.trim().split("\n").map(JSON.parse);
    expect(checked.access).toMatchObject({ decision: "DECISION_ALLOW", allowedMask: "name", withheldMask: "telecom" });
    expect(read.individual.name).toMatchObject({ given: "Ada" });
    expect(read.individual.telecom).toBeUndefined();
    expect(revoked.consent.state).toBe("CONSENT_STATE_REVOKED");
    expect(refused.code).toBe("permission_denied");
    expect(audited.entries).toMatchObject([
      { decision: "DECISION_DENY", reason: "REASON_REVOKED" },
      { eventType: "EVENT_TYPE_CONSENT_REVOKED" },
      { decision: "DECISION_ALLOW" },
    ]);
    expect(others).toEqual([]);
  });

  (grpcurl ? test : test.skip)("grpcurl lists and describes the API, as the manual says", async () => {
    const commands = tokensOf("docs/api.md", "code").filter(({ text }) => text.startsWith("grpcurl"));
    const { status, stdout, stderr } = await paste(commands.map(({ text }) => text)).exited;
    expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
    expect(stdout).toMatch(/^consentd\.v1\.RegistryService$/m);
    expect(stdout).toContain('scope: "access:check"');
    expect(stdout).toContain('"requestedMask": {');
  });

  test(`with ${grpcurl ? "grpcurl" : "a shim for grpcurl"}, they read, hear of a revocation and are refused`, async () => {
    // With no time limit, a busy machine cannot end the watch before the event. Stopping the server ends it.
    const commands = [walks[0], ...walks.slice(firstGrpc)].map((block) => block.replace(" -max-time 10 ", " "));
    const { output, exited } = paste(commands);
    try {
      await eventually(() => {
        expect(output.stdout).toMatch(/"given": "Ben"/);
        expect(output.stdout).toMatch(/"state": "CONSENT_STATE_REVOKED"/);
        expect(output.stdout).toMatch(/"type": "EVENT_TYPE_CONSENT_REVOKED"/);
        expect(output.stderr).toMatch(/permission_?denied/i);
      }, 45_000);
      expect(output.stdout.match(/"given": "Ben"/g)).toHaveLength(1);
      expect(output.stdout).not.toContain("1972-11-02");
    } finally {
      await server.halt();
      await exited;
    }
  });
});
