import { launch } from "../support/cli.ts";
import { describeNeeding, findProgram } from "../support/needs.ts";
import { startServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

const messagesIn = (text) =>
  text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));

for (const shell of ["sh", "bash"]) {
  describeNeeding(`curl and ${shell}`, findProgram("curl") && findProgram(shell))(`pasted into ${shell}`, () => {
    test("the demo's commands check, read, watch and revoke, printing one JSON message a line", async () => {
      const server = await startServer({ fromSource: true, args: ["--demo"] });
      const commands = server.output.stdout.split("Paste these into another terminal:")[1];
      // With no time limit on the watch, an event can show only by streaming, and a busy machine cannot miss it.
      expect(commands).toContain(" -m 10 ");
      const pasted = launch(shell, ["-c", commands.replace(" -m 10 ", " ")], { env: { no_proxy: "*" } });
      try {
        await eventually(() => {
          const messages = messagesIn(pasted.output.stdout);
          const [checked, read, revoked, refused] = messages.filter((message) => !message.resumeToken);
          expect(checked.access).toMatchObject({ decision: "DECISION_ALLOW", allowedMask: "name" });
          expect(checked.access.withheldMask).toBe("telecom");
          expect(read.individual.name).toMatchObject({ given: "Ada" });
          expect(read.individual.telecom).toBeUndefined();
          expect(revoked.consent.state).toBe("CONSENT_STATE_REVOKED");
          expect(refused.code).toBe("permission_denied");
          expect(messages.flatMap((message) => message.events ?? [])).toMatchObject([
            { type: "EVENT_TYPE_CONSENT_REVOKED", consentId: revoked.consent.id },
          ]);
        });
      } finally {
        await server.stop(); // Which ends the watch.
      }
      const { status, stdout, stderr } = await pasted.exited;
      expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
      expect(stdout).toMatch(/^(\{[ -~]*\}\n)+$/);
    });
  });
}
