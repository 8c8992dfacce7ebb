import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { build } from "esbuild";
import { checkout, launch, scratchDir } from "../support/cli.ts";
import { describeNeeding, findProgram } from "../support/needs.ts";
import { useServer } from "../support/server.ts";
import { tokensOf } from "./pages.ts";

const blocks = tokensOf("README.md", "code");
const [opening, story, overGrpc, program] = blocks.map(({ text }) => text);

test("the README has no example but the four that are tested here", () => {
  expect(blocks.map(({ lang }) => lang)).toEqual(["sh", "sh", "sh", "ts"]);
});

test("the README opens with the scripts that start the demo and test", () => {
  const { scripts } = JSON.parse(readFileSync(join(checkout, "package.json"), "utf8"));
  expect(opening).toBe("npm start\nnpm test");
  expect(scripts).toMatchObject({ start: expect.stringMatching(/ serve --demo$/), test: expect.any(String) });
});

test("no command has a comment, which zsh would take for arguments when it is pasted", () => {
  expect([opening, story, overGrpc].filter((block) => /(^|\s)#/.test(block))).toEqual([]);
});

const grpcurl = findProgram("grpcurl");

/** A folder with a stand-in, for a machine that has no grpcurl. */
function shimDir() {
  const dir = scratchDir();
  const script = `#!/bin/sh\nexec "${process.execPath}" "${join(checkout, "test/docs/grpcurl-shim.js")}" "$@"\n`;
  writeFileSync(join(dir, "grpcurl"), script, { mode: 0o755 });
  return dir;
}

describe("the README's examples, beside the demo", () => {
  // To npm this folder is the checkout, but it has a data directory of its own.
  const cwd = scratchDir();
  for (const name of ["package.json", "bin", "scripts"]) symlinkSync(join(checkout, name), join(cwd, name));
  const server = useServer({ fromSource: true, args: ["--demo"], dataDir: join(cwd, ".consentd") });

  function withAddresses(example) {
    const text = example
      .replaceAll("localhost:8080", new URL(server.httpUrl).host)
      .replaceAll("localhost:50051", server.grpcAddress);
    expect(text).not.toContain("localhost");
    return text;
  }

  function paste(commands) {
    const PATH = [process.env.PATH, ...(grpcurl ? [] : [join(checkout, "node_modules/.bin"), shimDir()])].join(
      delimiter,
    );
    const env = { PATH, no_proxy: "*", npm_config_update_notifier: "false" };
    return launch("sh", ["-c", withAddresses(commands)], { cwd, env }).exited;
  }

  test("the commands check, read, revoke, are refused and say why", async () => {
    const [define, ...commands] = story.split("\n");
    const results = [];
    for (const command of commands) results.push(await paste(`${define}\n${command}`));
    expect(results.map(({ status }) => status)).toEqual([0, 0, 0, 2, 0]);
    const [checked, read, revoked, refused, explained] = results;
    expect(checked.stdout).toMatch(/^ALLOW \(consent\)\n +Allowed +name\n +Withheld +telecom\n/);
    expect(read.stdout).toMatch(/name\.given +Ada\n/);
    expect(read.stdout).not.toContain("telecom.value");
    const [, id] = /^Revoked (\S+) \(demo-pantry\)/.exec(revoked.stdout);
    expect(checked.stdout).toContain(id);
    expect(refused).toMatchObject({ stdout: "", stderr: expect.stringContaining("the consent was revoked") });
    expect(explained.stdout).toMatch(new RegExp(`^DENY \\(revoked\\)\n[^]*\n${id} +revoked +yes `));
  }, 120_000);

  describeNeeding("curl", findProgram("curl"))("over gRPC", () => {
    test(`${grpcurl ? "grpcurl" : "a shim for grpcurl"} checks with a token`, async () => {
      const { status, stdout, stderr } = await paste(overGrpc);
      expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
      expect(JSON.parse(stdout).access).toMatchObject({ decision: "DECISION_ALLOW", scope: "contact" });
    });

    (grpcurl ? test : test.skip)("grpcurl lists and describes the API, as the manual says", async () => {
      const commands = tokensOf("docs/api.md", "code").filter(({ text }) => text.startsWith("grpcurl"));
      const { status, stdout, stderr } = await paste(commands.map(({ text }) => text).join("\n"));
      expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
      expect(stdout).toMatch(/^consentd\.v1\.RegistryService$/m);
      expect(stdout).toContain('scope: "access:check"');
      expect(stdout).toContain('"requestedMask": {');
    });
  });

  test("the TypeScript program prints what its comment says", async () => {
    const outfile = join(cwd, "try.mjs");
    // Against the library's source, and not an old build.
    await build({
      stdin: { contents: withAddresses(program), loader: "ts", resolveDir: checkout },
      alias: { "consentd/client": join(checkout, "src/client/index.ts") },
      outfile,
      bundle: true,
      platform: "node",
      format: "esm",
    });
    const [, printed] = /; \/\/ (.+)/.exec(program);
    const result = await launch(process.execPath, [outfile], { cwd, env: { FORCE_COLOR: "0" } }).exited;
    expect(result).toEqual({ status: 0, stdout: `${printed}\n`, stderr: "" });
  });
});
