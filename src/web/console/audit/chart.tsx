import type { JSX } from "preact";
import { Decision } from "../../../../gen/consentd/v1/access_pb.ts";
import type { DecisionBucket, DecisionCounts } from "../../../../gen/consentd/v1/tally_pb.ts";
import { ceilingOver } from "../../../common/report/chart.ts";
import { Table } from "../ui/page.tsx";
import { useWords } from "../words.ts";

/** From the bottom of a bar up. Refusals stand on the axis, where a change in them is easiest to see. */
const series = [
  { key: "denyCount", decision: Decision.DENY, class: "deny" },
  { key: "minimalCount", decision: Decision.MINIMAL, class: "minimal" },
  { key: "allowCount", decision: Decision.ALLOW, class: "allow" },
] as const;

const [top, base, height] = [20, 190, 214];

type Key = (typeof series)[number]["key"];

const sumCounts = (counts: DecisionCounts | undefined): number =>
  series.reduce((sum, { key }) => sum + Number(counts?.[key] ?? 0), 0);

// The chart is of clients' access alone: staff's views and people's views of their own data are nobody else's reads.
const sumBucket = (bucket: DecisionBucket): number => sumCounts(bucket.clients);
const countIn = (bucket: DecisionBucket, key: Key): number => Number(bucket.clients?.[key] ?? 0);

interface ChartProps {
  buckets: DecisionBucket[];
  formatLabel(bucket: DecisionBucket): string;
  /** Buckets between two labels on the axis. */
  labelEvery: number;
}

/** Stacked bars. Widths are percentages and heights are pixels, so it fits any screen without scaling its text. */
export function Chart({ buckets, formatLabel, labelEvery }: ChartProps): JSX.Element {
  const { count, decisions, audit } = useWords();
  const text = audit.chart;
  const sumBuckets = (measure: (bucket: DecisionBucket) => number): string =>
    count(buckets.reduce((sum, bucket) => sum + measure(bucket), 0));
  const tallest = buckets.reduce((most, bucket) => (sumBucket(bucket) > sumBucket(most) ? bucket : most));
  const ceiling = ceilingOver(sumBucket(tallest));
  const scale = (value: number): number => (value / ceiling) * (base - top);
  const across = (slots: number): string => `${5 + (slots / buckets.length) * 95}%`;
  const totals = series
    .map((one) => ({
      ...one,
      label: decisions[one.decision]?.[0] ?? "",
      total: sumBuckets((bucket) => countIn(bucket, one.key)),
    }))
    .reverse();
  function wordsFor(bucket: DecisionBucket): string {
    const shown = (key: Key): string => count(countIn(bucket, key));
    return text.bar(formatLabel(bucket), shown("denyCount"), shown("minimalCount"), shown("allowCount"));
  }

  function renderBar(bucket: DecisionBucket, i: number): JSX.Element {
    let y = base;
    return (
      <g key={i}>
        <title>{wordsFor(bucket)}</title>
        {series.map(({ key, class: name }) => {
          if (countIn(bucket, key) === 0) return null;
          // One refusal among a million allows must still show.
          const size = Math.max(3, scale(countIn(bucket, key)));
          y -= size;
          return (
            <rect key={key} class={name} x={across(i + 0.12)} width={`${72 / buckets.length}%`} y={y} height={size} />
          );
        })}
      </g>
    );
  }

  return (
    <>
      <dl class="totals">
        {totals.map(({ label, class: name, total }) => (
          <div key={label}>
            <dt class={name}>{label}</dt>
            <dd>{total}</dd>
          </div>
        ))}
      </dl>
      <p class="muted">
        {text.leftOut(
          sumBuckets(({ staff }) => sumCounts(staff)),
          sumBuckets(({ subjects }) => sumCounts(subjects)),
        )}
      </p>
      {buckets.some(({ incomplete }) => incomplete) && <p class="notice warning">{text.incomplete}</p>}
      {sumBucket(tallest) === 0 ? (
        <p class="empty">{text.empty}</p>
      ) : (
        <>
          <svg
            class="chart"
            height={height}
            role="img"
            aria-label={text.label(formatLabel(tallest), count(sumBucket(tallest)))}
          >
            {[0, ceiling / 2, ceiling].map((value) => (
              <g key={value}>
                <line x1="0" x2="100%" y1={base - scale(value)} y2={base - scale(value)} />
                <text y={base - scale(value) - 5}>{count(value)}</text>
              </g>
            ))}
            {buckets.map(renderBar)}
            {buckets.map(
              (bucket, i) =>
                (buckets.length - 1 - i) % labelEvery === 0 && (
                  <text
                    key={i}
                    x={across(i + (i === buckets.length - 1 ? 0.9 : 0.5))}
                    y={height - 5}
                    text-anchor={i === buckets.length - 1 ? "end" : "middle"}
                  >
                    {formatLabel(bucket)}
                  </text>
                ),
            )}
          </svg>
          <details>
            <summary>{text.showTable}</summary>
            <Table label={text.table} columns={[audit.activity.period, ...totals.map(({ label }) => label)]}>
              {buckets.filter(sumBucket).map((bucket, i) => (
                <tr key={i}>
                  <td>{formatLabel(bucket)}</td>
                  {totals.map(({ key }) => (
                    <td key={key}>{count(countIn(bucket, key))}</td>
                  ))}
                </tr>
              ))}
            </Table>
          </details>
        </>
      )}
    </>
  );
}
