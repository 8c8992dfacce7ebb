import { create, toBinary } from "@bufbuild/protobuf";
import * as search from "../gen/consentd/v1/search_pb.ts";
import type { Probe } from "./load.ts";
import { inFlight, type Plan } from "./plan.ts";
import { clinicSubjects, commonName, rareName, rareNames } from "./population.ts";
import { anyOf, checkAccess, eachOnce, type Subjects } from "./probes.ts";
import { openRegistry, type Registry } from "./registry.ts";
import { alternate, type Contender, type Load, loadOf, type Round, runRound } from "./rounds.ts";
import { warmCache } from "./speed.ts";
import { bounds, count, type Finding, ms, targets } from "./targets.ts";
import { memoryOf } from "./usage.ts";
import { messagesIn, spanOf } from "./wire.ts";

/** A kind of search. Its pages are as long in a small registry as in a large one. */
interface Search {
  name: string;
  what: string;
  nameOf(k: number): string;
  /** How many different names there are to ask for. */
  names: number;
  results: number;
  caller(registry: Registry): Contender;
}

const pageSize = 20;
const mostColdChecks = 20_000;
const partner = (registry: Registry): Contender => registry;

const searches: Search[] = [
  {
    name: "rare",
    what: "a rare name",
    nameOf: rareName,
    names: rareNames.count,
    results: rareNames.allowed,
    caller: partner,
  },
  { name: "common", what: "a common name", nameOf: commonName, names: 3, results: pageSize, caller: partner },
  {
    name: "narrow",
    what: `a caller allowed ${clinicSubjects}`,
    nameOf: commonName,
    names: 1,
    results: clinicSubjects,
    caller: (registry) => registry.asClinic,
  },
];

function searchLoad(registry: Registry, { nameOf, results, caller }: Search, names: Subjects, seconds: number): Load {
  const { SearchIndividualsRequestSchema: Request, SearchIndividualsResponseSchema: Response } = search;
  function probes(): Probe | undefined {
    const k = names();
    if (k === undefined) return undefined;
    const name = nameOf(k);
    return {
      request: toBinary(Request, create(Request, { name, pageSize })),
      isRight: (reply) =>
        messagesIn(spanOf(reply), Response.field.results.number).length === results && reply.includes(name),
    };
  }
  const path = "/consentd.v1.RegistryService/SearchIndividuals";
  return { contender: caller(registry), path, probes, decisionsPerCall: results, pace: { inFlight: 1, seconds } };
}

/** Compares two registries, which are both running, so that their rounds can alternate. */
async function* measure(plan: Plan, small: Registry, large: Registry): AsyncGenerator<Finding> {
  const { seconds } = plan;
  const each = (load: (registry: Registry) => Load): Load[] =>
    [small, large].map((registry) => ({ ...load(registry), label: count(registry.subjects) }));
  async function once(name: string | undefined, load: (registry: Registry) => Load): Promise<Round[]> {
    const rounds: Round[] = [];
    for (const one of each(load)) rounds.push(await runRound(one, name));
    return rounds;
  }
  function finding(measure: string, figure: string, times: number, isWarm: boolean): Finding {
    const judged = isWarm && { target: targets.scale.target, met: times <= bounds.timesCost };
    return {
      measure: `${measure}, ${isWarm ? "warm" : "cold"}`,
      figure: `${figure}: ${times.toFixed(2)} times the cost`,
      ...judged,
    };
  }
  function ofChecks(measure: string, rounds: Round[], isWarm: boolean): Finding {
    const [few = NaN, many = NaN] = rounds.map(({ rate }) => rate);
    return finding(measure, `${count(many)} a second against ${count(few)}`, few / many, isWarm);
  }
  function ofSearch({ what }: Search, rounds: Round[], isWarm: boolean): Finding {
    const [few = NaN, many = NaN] = rounds.map(({ p50Ms }) => p50Ms);
    return finding(`Search, ${what}`, `${ms(many)} against ${ms(few)}`, many / few, isWarm);
  }
  const checks = (registry: Registry, subjects: Subjects, limit: number = seconds): Load =>
    loadOf(registry, checkAccess, subjects, { inFlight, seconds: limit });

  // Cold is about the data, so the code is warmed first, on ten subjects and a name that no round asks for.
  const spare: Search = { ...(searches[0] as Search), nameOf: () => rareName(rareNames.count) };
  await once(undefined, (registry) => checks(registry, anyOf(10), Math.min(seconds, 3)));
  await once(undefined, (registry) => searchLoad(registry, spare, anyOf(1), 1));
  for (const kind of searches) {
    yield ofSearch(kind, await once(`${kind.name} cold`, (r) => searchLoad(r, kind, eachOnce(kind.names), 600)), false);
  }
  const coldChecks = Math.min(small.subjects, mostColdChecks);
  const cold = await once("check cold", (registry) => checks(registry, eachOnce(coldChecks, registry.subjects), 600));
  yield ofChecks("CheckAccess", cold, false);

  for (const registry of [small, large]) await warmCache(registry, small.subjects);
  const same = await alternate(
    "check same",
    each((registry) => checks(registry, anyOf(small.subjects))),
    plan,
  );
  yield ofChecks(`CheckAccess of the same ${count(small.subjects)}`, same, true);
  await warmCache(large, large.subjects);
  const all = await alternate(
    "check all",
    each((registry) => checks(registry, anyOf(registry.subjects))),
    plan,
  );
  yield ofChecks("CheckAccess of all subjects", all, true);

  const brief = { ...plan, seconds: 1 };
  for (const kind of searches) {
    const loads = each((registry) => searchLoad(registry, kind, anyOf(kind.names), brief.seconds));
    yield ofSearch(kind, await alternate(kind.name, loads, brief), true);
  }

  const { peakMb } = memoryOf(large.node.pid);
  yield {
    measure: `Server memory at ${count(large.subjects)} subjects`,
    figure: `${count(peakMb)} MB at most, against ${count(memoryOf(small.node.pid).peakMb)} MB`,
    target: `under ${bounds.memoryMb} MB`,
    met: peakMb < bounds.memoryMb,
  };
}

export async function* benchScale(plan: Plan): AsyncGenerator<Finding> {
  if (plan.largeSubjects <= plan.subjects) throw new Error("--large-subjects must be more than --subjects");
  const small = await openRegistry(plan, plan.subjects);
  let large: Registry | undefined;
  try {
    large = await openRegistry(plan, plan.largeSubjects);
    const sizes = `${count(large.subjects)} subjects against ${count(small.subjects)}`;
    console.log(`Scale: ${sizes}`);
    yield { measure: "Scale", figure: sizes };
    yield* measure(plan, small, large);
  } finally {
    await Promise.all([small.stop(), large?.stop()]);
  }
}
