/** A line of the closing table. */
export interface Finding {
  measure: string;
  figure: string;
  target?: string;
  /** Undefined when there is nothing to judge by. */
  met?: boolean;
}

export const count = (value: number): string => Math.round(value).toLocaleString("en");
export const ms = (value: number): string => `${value.toFixed(1)} ms`;

/** Each target, with the scenario that measures it. */
export const targets = {
  check: { measure: "CheckAccess a second, 64 in flight", target: "1.3 times Cerbos or more" },
  batch: { measure: "Decisions a second, batches of 50", target: "1.3 times Cerbos or more" },
  latency: { measure: "p99 at half of Cerbos's top rate", target: "no worse than Cerbos's" },
  read: { measure: "GetIndividual a second", target: "half of CheckAccess or more" },
  revocation: { measure: "Revocation to eviction, p99", target: "under 100 ms over 1,000 streams" },
  mirror: { measure: "Revocation to the mirror's view, p99", target: "under 1 s" },
  import: { measure: "Importing individuals", target: "100,000 in under a minute" },
  campaign: { measure: "A campaign's requests", target: "100,000 in under two minutes" },
  extract: { measure: "An extract", target: "a million in under 60 s, 40 bytes each, flat memory" },
  extractBeside: { measure: "An extract beside checks", target: "under 60 s, and half their rate" },
  report: { measure: "A report", target: "ten million entries in under 30 s, flat memory" },
  reportBeside: { measure: "A report beside checks", target: "under 30 s, and half their rate" },
  scale: { measure: "CheckAccess and search in a large registry", target: "1.5 times the cost or less" },
  soak: { measure: "Server memory over a soak", target: "under 500 MB, and flat" },
} as const;

export const bounds = {
  timesCerbos: 1.3,
  readShare: 0.5,
  timesCost: 1.5,
  memoryMb: 500,
  revocationMs: 100,
  mirrorMs: 1000,
  streams: 1000,
  importSeconds: 60,
  importRows: 100_000,
  campaignSeconds: 120,
  campaignRequests: 100_000,
  extractPeople: 1_000_000,
  extractSeconds: 60,
  extractBytes: 40,
  extractCheckShare: 0.5,
  reportEntries: 10_000_000,
  reportSeconds: 30,
  reportGrowthMb: 100,
  reportCheckShare: 0.5,
};

export function printFindings(findings: Finding[]): void {
  const rows = findings.map(({ measure, figure, target = "", met }) => {
    return [measure, figure, target, met === undefined ? "" : met ? "met" : "MISSED"];
  });
  rows.unshift(["Measure", "Figure", "Target", ""]);
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  console.log();
  for (const row of rows)
    console.log(
      row
        .map((cell, column) => cell.padEnd(widthOf(column)))
        .join("   ")
        .trimEnd(),
    );
}
