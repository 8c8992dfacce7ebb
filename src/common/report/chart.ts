import type { Chart } from "./document.ts";
import { type Element, element } from "./element.ts";

const [top, base, height] = [20, 170, 194];
const mostLabels = 6;

/** A round number at or above the tallest bar, whose half is whole too. */
export function ceilingOver(tallest: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(tallest / 2, 1)));
  return 2 * unit * Math.max(1, Math.ceil(tallest / 2 / unit));
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** Widths are percentages and heights are pixels, so it fits any page without scaling its text. */
export function toChartElement({ title, labels, series }: Chart, formatNumber: (value: number) => string): Element {
  const valuesAt = (i: number): number[] => series.map(({ values }) => values[i] ?? 0);
  const ceiling = ceilingOver(Math.max(0, ...labels.map((_, i) => sum(valuesAt(i)))));
  const scale = (value: number): number => Math.round((value / ceiling) * (base - top));
  const percent = (slots: number, from = 0): string => `${(from + (slots / labels.length) * 88).toFixed(2)}%`;

  const grid = [0, ceiling / 2, ceiling].flatMap((value) => [
    element("line", { x1: 0, x2: "100%", y1: base - scale(value), y2: base - scale(value) }),
    element("text", { y: base - scale(value) - 5 }, [formatNumber(value)]),
  ]);
  const bars = labels.map((label, i) => {
    let y = base;
    const parts = valuesAt(i).flatMap((value, n) => {
      if (value === 0) return [];
      // One among a million must still show.
      const size = Math.max(2, scale(value));
      y -= size;
      const box = { x: percent(i + 0.12, 8), width: percent(0.76), y, height: size };
      return element("rect", { class: `series-${n}`, ...box });
    });
    const counts = valuesAt(i).map((value, n) => `${series[n]?.name} ${formatNumber(value)}`);
    return element("g", {}, [element("title", {}, [`${label}: ${counts.join(", ")}`]), ...parts]);
  });
  const axis = labels.flatMap((label, i) =>
    i % Math.ceil(labels.length / mostLabels) === 0
      ? element("text", { x: percent(i + 0.5, 8), y: height - 5, "text-anchor": "middle" }, [label])
      : [],
  );
  const legend = series.map(({ name, values }, n) =>
    element("li", { class: `series-${n}` }, [`${name} (${formatNumber(sum(values))})`]),
  );
  return element("figure", {}, [
    element("figcaption", {}, [title]),
    element("svg", { width: "100%", height, role: "img", "aria-label": title }, [...grid, ...bars, ...axis]),
    element("ul", { class: "legend" }, legend),
  ]);
}
