import type { JSX } from "preact";
import { useEffect } from "preact/hooks";
import { dayMs, parseTime, toMs, toTimestamp } from "../../../common/time.ts";
import { serverNow } from "../../common/clock.ts";
import { useLoad } from "../../common/load.ts";
import { auditApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { address, Link, type Route } from "../router.tsx";
import { Needs, Page, Section, Show } from "../ui/page.tsx";
import { useWords } from "../words.ts";
import { Chart } from "./chart.tsx";
import { LiveEvents } from "./live.tsx";
import { Verification } from "./verify.tsx";

const refreshMs = 10_000;

const periods = [
  { key: "hour", bucketMs: 60_000, buckets: 60, labelEvery: 15 },
  { key: "day", bucketMs: 3_600_000, buckets: 24, labelEvery: 6 },
  { key: "month", bucketMs: dayMs, buckets: 30, labelEvery: 8 },
] as const;

function Decisions({ period }: { period: (typeof periods)[number] }): JSX.Element {
  const { timeZone, isoDay } = useDesk().dates;
  const { locale } = useWords();
  const { bucketMs, buckets, labelEvery } = period;
  const counts = useLoad(
    (signal) => {
      // Counted from local midnight, since not every zone is a whole number of hours from UTC.
      const midnight = parseTime("", isoDay(), "start", timeZone);
      const end = midnight + (Math.floor((serverNow() - midnight) / bucketMs) + 1) * bucketMs;
      const span = { startTime: toTimestamp(end - buckets * bucketMs), endTime: toTimestamp(end) };
      return auditApi.countDecisions({ ...span, bucketDuration: { seconds: BigInt(bucketMs / 1000) } }, { signal });
    },
    [period],
  );
  useEffect(() => {
    const timer = setTimeout(counts.reload, refreshMs);
    return () => clearTimeout(timer);
  }, [counts.value, counts.error]);

  const isDaily = bucketMs === dayMs;
  const format = new Intl.DateTimeFormat(locale, {
    timeZone,
    ...(isDaily ? { day: "numeric", month: "short" } : { timeStyle: "short" }),
  });
  // A day goes by its noon, which a change of the clocks cannot move to another date.
  const shift = isDaily ? dayMs / 2 : 0;
  return (
    <Show from={counts}>
      {({ buckets }) => (
        <Chart
          buckets={buckets}
          labelEvery={labelEvery}
          formatLabel={({ startTime }) => format.format((toMs(startTime) ?? 0) + shift)}
        />
      )}
    </Show>
  );
}

export function ActivityPage({ query }: Pick<Route, "query">): JSX.Element {
  const { can, dates } = useDesk();
  const { activity: text, live, verify } = useWords().audit;
  const period = periods.find(({ key }) => key === query.period) ?? periods[1];
  const tabs = (
    <nav class="tabs" aria-label={text.period}>
      {periods.map(({ key }) => (
        <Link
          key={key}
          to={address("/activity", { period: key })}
          aria-current={key === period.key ? "true" : undefined}
        >
          {text.periods[key]}
        </Link>
      ))}
    </nav>
  );
  return (
    <Page title={text.title} lead={text.lead(dates.timeZone)}>
      <Section title={text.decisions} card actions={can("audit:read") && tabs}>
        <Needs scope="audit:read" to={text.task}>
          <Decisions period={period} />
        </Needs>
      </Section>
      <div class="pair">
        <Section title={live.title} card>
          <Needs scope="events:watch" to={live.task}>
            <LiveEvents />
          </Needs>
        </Section>
        <Section title={verify.title} card>
          <Needs scope="audit:read" to={verify.task}>
            <Verification />
          </Needs>
        </Section>
      </div>
    </Page>
  );
}
