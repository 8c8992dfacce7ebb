export interface Progress {
  update(done: number): void;
  end(): void;
}

/** Shows progress on stderr: one line that is redrawn on a terminal, and a line every few seconds in a log. */
export function showProgress(doing: string, total: number, unit: string): Progress {
  const { stderr } = process;
  let due = 0;
  return {
    update(done) {
      if (performance.now() < due) return;
      due = performance.now() + (stderr.isTTY ? 100 : 5000);
      const line = `${doing} ${done} of ${total} ${unit} (${Math.floor((100 * done) / (total || 1))}%)`;
      stderr.write(stderr.isTTY ? `\r${line}` : `${line}\n`);
    },
    end() {
      if (stderr.isTTY) stderr.write("\r\x1b[K");
    },
  };
}
