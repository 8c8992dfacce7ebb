import { startServer } from "../support/server.ts";

/** A `startServer` for use inside tests. What it starts ends with the suite, even if a test timed out holding it. */
export function useExtraNodes() {
  const started = [];
  afterAll(() => Promise.allSettled(started.map(async (node) => (await node).halt("SIGKILL"))));
  return (options) => {
    started.push(startServer(options));
    return started.at(-1);
  };
}
