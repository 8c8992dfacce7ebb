import type { EntityManager } from "@mikro-orm/postgresql";
import { SetupError } from "../../common/errors.ts";
import { beforeFirst } from "../../store/encryption/batches.ts";
import { loadIdentifiers } from "../../subjects/stored-identifiers.ts";

/** The key of an identifier whose system is reserved for examples (RFC 6963, RFC 2606). */
const exampleKey = /^(urn:example:|https?:\/\/([a-z0-9-]+[.])*example([.](com|net|org))?[/|])/i;

async function holdsOnlyExamples(em: EntityManager): Promise<boolean> {
  for (let after = beforeFirst; ; ) {
    const rows = await em.execute<{ id: string }[]>("select id from subjects where id > ? order by id limit 500", [
      after,
    ]);
    const ids = rows.map(({ id }) => id);
    if (ids.length === 0) return true;
    if (!(await loadIdentifiers(em, ids)).every(({ key }) => exampleKey.test(key))) return false;
    after = ids.at(-1) as string;
  }
}

/**
 * The demo prints credentials that open the whole registry, and its entries stay in the ledger for ever. So it takes
 * only a database that never held anyone, and later tolerates only people whose identifiers all say that they are
 * made up. What else its user may try (consents, clients, erasures) does not count.
 */
export async function refuseRealData(em: EntityManager, isDemo: boolean): Promise<void> {
  const remedy = "start without --demo (in a checkout: npm run consentd -- serve)";
  const elsewhere = "give the demo a database of its own with --data-dir or --database-url";
  if (!isDemo) {
    if ((await em.execute("select from subjects limit 1")).length === 0) return;
    throw new SetupError(`--demo is refused, since this database holds people; ${remedy}, or ${elsewhere}`);
  }
  if (await holdsOnlyExamples(em)) return;
  throw new SetupError(
    `--demo is refused, since this demo now holds people who may be real, with identifiers outside urn:example:; ${remedy} and disable the demo's clients, or ${elsewhere}`,
  );
}
