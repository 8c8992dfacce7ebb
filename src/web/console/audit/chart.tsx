import type { JSX } from "preact";
import type { DecisionBucket } from "../../../../gen/consentd/v1/tally_pb.ts";
import { Table } from "../ui/page.tsx";
import { count } from "../words.ts";

/** From the bottom of a bar up. Refusals stand on the axis, where a change in them is easiest to see. */
const series = [
  { key: "denyCount", label: "Refused", class: "deny" },
  { key: "minimalCount", label: "Existence only", class: "minimal" },
  { key: "allowCount", label: "Allowed", class: "allow" },
] as const;

const [top, base, height] = [20, 190, 214];

const totalOf = (bucket: DecisionBucket): number => series.reduce((sum, { key }) => sum + Number(bucket[key]), 0);

/** A round number at or above the tallest bar, whose half is whole too. */
function ceilingOver(tallest: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(tallest / 2, 1)));
  return 2 * unit * Math.max(1, Math.ceil(tallest / 2 / unit));
}

interface ChartProps {
  buckets: DecisionBucket[];
  labelOf(bucket: DecisionBucket): string;
  /** Buckets between two labels on the axis. */
  labelEvery: number;
}

/** Stacked bars. Widths are percentages and heights are pixels, so it fits any screen without scaling its text. */
export function Chart({ buckets, labelOf, labelEvery }: ChartProps): JSX.Element {
  const tallest = buckets.reduce((most, bucket) => (totalOf(bucket) > totalOf(most) ? bucket : most));
  const ceiling = ceilingOver(totalOf(tallest));
  const scale = (value: number): number => (value / ceiling) * (base - top);
  const across = (slots: number): string => `${5 + (slots / buckets.length) * 95}%`;
  const totals = series
    .map((one) => ({ ...one, total: buckets.reduce((sum, bucket) => sum + bucket[one.key], 0n) }))
    .reverse();
  const wordsFor = (bucket: DecisionBucket): string =>
    `${labelOf(bucket)}: ${series.map(({ key, label }) => `${count(bucket[key])} ${label.toLowerCase()}`).join(", ")}`;

  function barOf(bucket: DecisionBucket, i: number): JSX.Element {
    let y = base;
    return (
      <g key={i}>
        <title>{wordsFor(bucket)}</title>
        {series.map(({ key, class: name }) => {
          if (bucket[key] === 0n) return null;
          // One refusal among a million allows must still show.
          const size = Math.max(3, scale(Number(bucket[key])));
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
            <dd>{count(total)}</dd>
          </div>
        ))}
      </dl>
      {buckets.some(({ incomplete }) => incomplete) && (
        <p class="notice warning">The server is still counting, so the latest figures are too low.</p>
      )}
      {totalOf(tallest) === 0 ? (
        <p class="empty">No decisions were made in this period.</p>
      ) : (
        <>
          <svg
            class="chart"
            height={height}
            role="img"
            aria-label={`Decisions over time. The most were at ${wordsFor(tallest)}. A table follows.`}
          >
            {[0, ceiling / 2, ceiling].map((value) => (
              <g key={value}>
                <line x1="0" x2="100%" y1={base - scale(value)} y2={base - scale(value)} />
                <text y={base - scale(value) - 5}>{count(value)}</text>
              </g>
            ))}
            {buckets.map(barOf)}
            {buckets.map(
              (bucket, i) =>
                (buckets.length - 1 - i) % labelEvery === 0 && (
                  <text
                    key={i}
                    x={across(i + (i === buckets.length - 1 ? 0.9 : 0.5))}
                    y={height - 5}
                    text-anchor={i === buckets.length - 1 ? "end" : "middle"}
                  >
                    {labelOf(bucket)}
                  </text>
                ),
            )}
          </svg>
          <details>
            <summary>Show as a table</summary>
            <Table
              label="Decisions in each period that had any"
              columns={["Period", ...totals.map(({ label }) => label)]}
            >
              {buckets.filter(totalOf).map((bucket, i) => (
                <tr key={i}>
                  <td>{labelOf(bucket)}</td>
                  {totals.map(({ key }) => (
                    <td key={key}>{count(bucket[key])}</td>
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
