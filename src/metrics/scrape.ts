import { collectDefaultMetrics, Registry } from "prom-client";
import { DecisionSchema } from "../../gen/consentd/v1/access_pb.ts";
import { byDeadline } from "../common/batcher.ts";
import type { Spread, Stats } from "../common/stats.ts";
import type { Core } from "../core/core.ts";
import { type Backlogs, readBacklogs } from "./backlogs.ts";

export const contentType = Registry.PROMETHEUS_CONTENT_TYPE;

type Labels = Record<string, string | number>;
type Sample = { value: number; labels?: Labels; metricName?: string };

const databaseMs = 2000;
const decisionNames = DecisionSchema.values.filter(({ number }) => number > 0).map(({ name }) => name);

function histogram(name: string, { bounds, counts, sum }: Spread, labels: Labels = {}): Sample[] {
  let total = 0;
  const buckets = counts.map((count, i) => {
    total += count;
    return { metricName: `${name}_bucket`, labels: { ...labels, le: bounds[i] ?? "+Inf" }, value: total };
  });
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: sum },
    { metricName: `${name}_count`, labels, value: total },
  ];
}

/** prom-client's histogram cannot take counts made elsewhere, so the registry is given finished samples. */
function buildRegistry(stats: Stats, backlogs: Backlogs | undefined): Registry {
  const registry = new Registry();
  function add(type: string, suffix: string, help: string, samples: (name: string) => Sample[]): void {
    const name = `consentd_${suffix}`;
    registry.registerMetric({ name, get: () => ({ name, help, type, values: samples(name) }) } as never);
  }
  // A gauge that could not be read is left out, since 0 would say that all is well.
  const gauge = (suffix: string, help: string, value: number | undefined): void =>
    add("gauge", suffix, help, () => (value === undefined ? [] : [{ value }]));
  const calls = Object.entries(stats.calls).flatMap(([surface, byName]) =>
    [...byName].map(([call, counted]) => ({ labels: { surface, call }, ...counted })),
  );

  add("counter", "decisions_total", "Decisions recorded in the ledger.", () =>
    decisionNames.map((name) => ({
      labels: { outcome: name.replace("DECISION_", "").toLowerCase() },
      value: stats.decisions.get(name) ?? 0,
    })),
  );
  add("counter", "calls_total", "Calls that have ended.", () =>
    calls.flatMap(({ labels, outcomes }) =>
      [...outcomes].map(([outcome, value]) => ({ labels: { ...labels, outcome }, value })),
    ),
  );
  add("histogram", "call_duration_seconds", "How long calls other than streams took.", (name) =>
    calls.flatMap(({ labels, seconds }) => (seconds.sum > 0 ? histogram(name, seconds, labels) : [])),
  );
  add("histogram", "ledger_batch_size", "Entries that shared one append.", (name) => histogram(name, stats.batchSizes));
  add("counter", "ledger_batch_failures_total", "Shared appends that failed.", () => [{ value: stats.batchFailures }]);
  gauge("open_streams", "Event streams open on this node.", stats.watchers.size);
  gauge("database_up", "Whether the database answered this scrape.", backlogs ? 1 : 0);
  gauge("sealer_lag_entries", "Entries that no checkpoint covers yet.", backlogs?.unsealedEntries);
  gauge("sealer_lag_seconds", "Age of the oldest entry that no checkpoint covers.", backlogs?.sealerSeconds);
  gauge("stream_lag_seconds", "Age of the oldest event that an open stream has yet to pass.", backlogs?.streamSeconds);
  gauge("webhook_backlog_events", "Events that enabled webhooks have yet to take.", backlogs?.webhookEvents);
  return registry;
}

let processMetrics: Registry | undefined;

/** Returns a function that gives this node's metrics in Prometheus's text format, with or without a database. */
export function createScraper(core: Core): () => Promise<string> {
  if (!processMetrics) {
    processMetrics = new Registry();
    collectDefaultMetrics({ register: processMetrics, eventLoopMonitoringPrecision: 20 });
  }
  const own = processMetrics;
  // Scrapes share a reading, so that they cannot pile up on a database that has stalled.
  let reading: Promise<Backlogs> | undefined;
  return async () => {
    reading ??= readBacklogs(core).finally(() => {
      reading = undefined;
    });
    const backlogs = await byDeadline(reading, performance.now() + databaseMs).catch(() => undefined);
    return Registry.merge([buildRegistry(core.stats, backlogs), own]).metrics();
  };
}
