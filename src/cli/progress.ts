export interface Progress {
  update(done: number): void;
  end(): void;
}

const barWidth = 24;

/** Shows progress on stderr: a bar that is redrawn on a terminal, and a line every few seconds in a log. With no total, a count. */
export function showProgress(doing: string, total: number | undefined, unit: string): Progress {
  const { stderr } = process;
  let due = 0;
  return {
    update(done) {
      if (performance.now() < due) return;
      due = performance.now() + (stderr.isTTY ? 100 : 5000);
      const part = Math.min(done / (total || 1), 1);
      const line = `${doing} ${done} ${total === undefined ? `${unit} so far` : `of ${total} ${unit} (${Math.floor(100 * part)}%)`}`;
      const bar = total === undefined ? "" : `[${"#".repeat(Math.floor(barWidth * part)).padEnd(barWidth, "-")}] `;
      stderr.write(stderr.isTTY ? `\r${bar}${line}` : `${line}\n`);
    },
    end() {
      if (stderr.isTTY) stderr.write("\r\x1b[K");
    },
  };
}
