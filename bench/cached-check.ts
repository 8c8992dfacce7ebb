import { setImmediate as letEventsIn } from "node:timers/promises";
import { createConsentdClient, Decision } from "../src/client/index.ts";
import { tokenFor } from "./deployment.ts";
import type { Plan } from "./plan.ts";
import { decisionFor, subjectOf } from "./population.ts";
import { question } from "./probes.ts";
import type { Registry } from "./registry.ts";
import { count, type Finding } from "./targets.ts";

const mostSubjects = 1000;

/** The client library's check of allows that it holds, one at a time, with its stream open and its uses reported. */
export async function benchCachedCheck({ node, callers, subjects }: Registry, { seconds }: Plan): Promise<Finding> {
  const token = await tokenFor(node, callers.partner);
  const client = createConsentdClient({ url: node.httpUrl, token: async () => token });
  const { resourceType, purpose, fields } = question;
  const checks = Array.from({ length: Math.min(subjects, mostSubjects) }, (_, n) => n)
    .filter((n) => decisionFor(n) === Decision.ALLOW)
    .map((n) => ({ subject: subjectOf(n), resourceType, purpose, requestedMask: { paths: fields } }));
  try {
    const cache = client.openCache({});
    await cache.ready();
    for (const check of checks) await cache.check(check);

    const started = performance.now();
    while (performance.now() - started < seconds * 1000) {
      for (const check of checks) {
        if ((await cache.check(check)).decision !== Decision.ALLOW) throw new Error("a cached check was wrong");
      }
      await letEventsIn();
    }
    const micros = (performance.now() - started) * 1000;
    await cache.flush();
    const { hits, misses } = cache.stats();
    const calls = hits + misses - checks.length;
    const figure = `${count((calls / micros) * 1e6)}: ${(micros / calls).toFixed(1)} µs each, ${calls - hits} misses`;
    return { measure: "Cached checks a second, client library", figure };
  } finally {
    await client.close();
  }
}
