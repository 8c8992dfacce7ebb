import { join } from "node:path";
import { launch, scratchDir } from "../support/cli.ts";
import { startServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

test("the demo's commands, pasted in another folder, check, read, revoke, explain, list and watch", async () => {
  const dataDir = join(scratchDir(), "Ada's $data");
  const server = await startServer({ fromSource: true, args: ["--demo"], dataDir });
  const commands = server.output.stdout.split("Paste these into another terminal:")[1].trim();
  // The last command is the watch, which would wait for Ctrl-C.
  const { output, exited } = launch("sh", ["-c", `${commands} --limit 1`]);
  try {
    await eventually(() => expect(output.stderr).toContain("Stopped."), 100_000);
  } finally {
    await server.stop();
  }
  const { status, stdout, stderr } = await exited;
  expect(status).toBe(0);
  expect(stdout).toMatch(/^ALLOW \(consent\)\n +Allowed +name\n +Withheld +telecom\n/);
  expect(stdout.match(/name\.given +Ada\n/g)).toHaveLength(1);
  expect(stdout).not.toContain("+1-555");
  const [, id] = /^Revoked (\S+)/m.exec(stdout);
  expect(stderr).toMatch(/^consentd: access denied: the consent was revoked.*\nWatching .*\nStopped.*\n$/);
  expect(stdout).toContain("\nDENY (revoked)\n");
  expect(stdout).toMatch(new RegExp(`^${id} +revoked +demo-pantry `, "m"));
  expect(stdout).toMatch(new RegExp(`consent_revoked +consent=${id} .*\n$`));
}, 150_000);
