import { setTimeout as sleep } from "node:timers/promises";

export { sleep };

/** Runs a check until it stops throwing, and returns its result. The bound only ends a test that is failing. */
export async function eventually(check, boundMs = 20_000) {
  for (const giveUp = Date.now() + boundMs; ; await sleep(50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > giveUp) throw error;
    }
  }
}

/** The error that a call fails with. A call that succeeds fails the test. */
export async function failureOf(call) {
  let reply: unknown;
  try {
    reply = await call;
  } catch (error) {
    return error;
  }
  throw new Error(`expected a failure, but got ${JSON.stringify(reply)}`);
}
