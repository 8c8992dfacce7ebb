import { join } from "node:path";
import { headOf } from "../guarantees/ledger.ts";
import { runConsentd } from "../support/cli.ts";

/** Has a partner check until the ledger has `size` entries. */
export async function growTo(server, partner, person, size) {
  for (let left = size - (await headOf(server)); left > 0; left -= 1000) {
    const checks = Array(Math.min(left, 1000)).fill({ subject: person.subject, resourceType: "individual" });
    await partner.batchCheckAccess({ checks });
  }
}

/** The checkpoint that covers everything so far. */
export async function sealed(server) {
  return (await server.admin.getCheckpoint({ position: await headOf(server) })).checkpoint;
}

export async function exportedLeaves(caller, request = {}) {
  return (await caller.exportEntries(request).toArray()).flatMap((part) => part.leaves ?? []);
}

/** Runs `consentd audit ARGS` against a server, as its admin. */
export function audit(server, ...args) {
  const remote = ["--url", server.httpUrl, "--credentials", join(server.dataDir, "admin.json")];
  return runConsentd(["audit", args[0], ...remote, ...args.slice(1)]);
}
