import { whenBlocked, withHeadLocked } from "../guarantees/ledger.ts";
import { newGrant, outcomeOf } from "../nodes/helpers.ts";
import { addPerson } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

// Faults that the harness found, each brought about directly.

const server = useServer();

test("connections that break inside a transaction are replaced, however many", async () => {
  const { consent } = await newGrant(server);
  const changes = [() => addPerson(server), () => server.admin.revokeConsent({ id: consent.id })];
  // More than either pool has.
  for (let i = 0; i < 11; i++) {
    const outcomes = await withHeadLocked(server, async () => {
      const calls = changes.map((change) => outcomeOf(change()));
      await whenBlocked(server, changes.length);
      await server.sql(
        "select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
      );
      return Promise.all(calls);
    });
    expect(outcomes).toEqual(["DATABASE_UNAVAILABLE", "DATABASE_UNAVAILABLE"]);
  }
  for (const change of changes) await eventually(change);
});
