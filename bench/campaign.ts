import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { type Deployment, launcher, rpc, tokenFor } from "./deployment.ts";
import type { ImportPlan } from "./import.ts";
import { personOf, subjectOf, system } from "./population.ts";
import { scratchDir } from "./scratch.ts";
import { bounds, count, type Finding, ms, targets } from "./targets.ts";

const permissions = [{ resourceType: "individual", purposes: ["research"], scope: "basic" }];

/** `consentd campaign create` on a file of enrolled people, from its start to the last request, beside revocations. */
export async function benchCampaign(deployment: Deployment, { rows }: ImportPlan): Promise<Finding> {
  const node = await deployment.startNode();
  const token = await tokenFor(node, deployment.admin());
  const call = <Reply>(method: string, request: object): Promise<Reply> => rpc(node, token, method, request);
  const dir = scratchDir();
  const [file, credentials] = [join(dir, "people.csv"), join(dir, "admin.json")];
  writeFileSync(credentials, JSON.stringify(deployment.admin()), { mode: 0o600 });
  writeFileSync(file, ["id", ...Array.from({ length: rows }, (_, n) => personOf(n).identifier[0]?.value)].join("\n"));
  async function time(...args: string[]): Promise<number> {
    const started = performance.now();
    await promisify(execFile)(process.execPath, [
      launcher,
      ...args,
      "--url",
      node.httpUrl,
      "--credentials",
      credentials,
    ]);
    return (performance.now() - started) / 1000;
  }

  console.log(`consentd campaign: ${count(rows)} people`);
  await time("import", "individuals", file, "--id-system", system);
  await call("AdminService/CreateOrganization", { organization: { id: "kitchen", type: "ngo" } });
  await call("AdminService/CreateClient", {
    client: { id: "kitchen", organizationId: "kitchen", purposes: ["service_delivery"] },
  });

  const terms = [
    "--name",
    "Bench",
    "--client",
    "kitchen",
    "--usage",
    "To deliver meals.",
    "--purposes",
    "service_delivery",
  ];
  let isRunning = true;
  const revocationsMs: number[] = [];
  // Of people on the list, for a purpose that the campaign does not ask for.
  async function revokeMeanwhile(): Promise<void> {
    for (let n = 0; isRunning; n++, await sleep(100)) {
      const sent = { subject: subjectOf(n % rows), organizationIds: ["kitchen"], permissions };
      const { consent } = await call<{ consent: { id: string } }>("ConsentService/CreateConsent", { consent: sent });
      const asked = performance.now();
      await call("ConsentService/RevokeConsent", { id: consent.id });
      revocationsMs.push(performance.now() - asked);
    }
  }
  const [seconds] = await Promise.all([
    time("campaign", "create", file, "--id-system", system, ...terms, "--scope", "contact", "--wait").finally(() => {
      isRunning = false;
    }),
    revokeMeanwhile(),
  ]);
  const [{ made, people, id }] = (
    await deployment.sql.query(
      "select count(*)::int made, count(distinct subject_id)::int people, min(campaign_id::text) id from consent_requests",
    )
  ).rows;
  if (made !== rows || people !== rows)
    throw new Error(`${rows} people were listed, but ${people} got ${made} requests`);
  revocationsMs.sort((a, b) => a - b);
  const [median = NaN, slowest = NaN] = [revocationsMs[revocationsMs.length >> 1], revocationsMs.at(-1)];
  console.log(
    `  requests  ${seconds.toFixed(1)} s   revocations meanwhile: median ${ms(median)}, slowest ${ms(slowest)}`,
  );
  console.log(`  links     ${(await time("campaign", "links", id, "--out", join(dir, "links.csv"))).toFixed(1)} s`);
  console.log(`  cancel    ${(await time("campaign", "cancel", id, "--wait")).toFixed(1)} s`);
  const met = rows === bounds.campaignRequests ? seconds < bounds.campaignSeconds : undefined;
  return { ...targets.campaign, figure: `${count(rows)} in ${seconds.toFixed(1)} s`, met };
}
