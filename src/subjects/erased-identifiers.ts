import type { EntityManager } from "@mikro-orm/postgresql";
import type { Keys } from "../common/keys.ts";
import { executeFor } from "../store/bulk.ts";
import { IdentifierRow } from "../store/entities/subjects.ts";
import { loadAllIds } from "../store/merged-ids.ts";
import { normalizeIdentifier } from "./identifier.ts";
import { loadIdentifiers } from "./stored-identifiers.ts";

// An erased identifier is kept as a keyed hash and nothing else: even the time would lead to the erasure's ledger entry.
// How the hash is made is a stored format. The hash stays when the person comes back, since the old files do too.
// Old files also name people by identifiers that were since removed, so those are kept as hashes with the subject's id.

const listed = "any (array(select decode(json_array_elements_text($1::json), 'hex')))";

function computeDigest(keys: Keys, identifier: string): string {
  return keys.digest("erased identifier", normalizeIdentifier(identifier)).toString("hex", 0, 16);
}

/** Deletes the identifiers of a locked subject, and keeps their hashes and those of their former ones. */
export async function eraseIdentifiers(keys: Keys, em: EntityManager, subjectId: string): Promise<void> {
  const rows = await loadIdentifiers(em, [subjectId]);
  await em.nativeDelete(IdentifierRow, { subjectId });
  const former = await executeFor<{ digest: string }>(
    em,
    await loadAllIds(em, subjectId),
    `delete from former_identifiers where subject_id = any (array(select json_array_elements_text($1::json)::uuid))
     returning encode(digest, 'hex') digest`,
  );
  await executeFor(
    em,
    [...new Set([...rows.map(({ key }) => computeDigest(keys, key)), ...former.map(({ digest }) => digest)])].sort(),
    `insert into erased_identifiers (digest) select decode(json_array_elements_text($1::json), 'hex')
     on conflict (digest) do update set return_time = null`,
  );
}

/** Keeps the hashes of identifiers that have just been taken from a subject. */
export async function saveFormer(
  keys: Keys,
  em: EntityManager,
  subjectId: string,
  identifiers: string[],
): Promise<void> {
  await executeFor(
    em,
    [...new Set(identifiers.map((identifier) => computeDigest(keys, identifier)))],
    `insert into former_identifiers select decode(json_array_elements_text($1::json), 'hex'), $2::text::uuid
     on conflict (digest) do update set subject_id = excluded.subject_id`,
    subjectId,
  );
}

/** Those of these identifiers that were taken from someone who is still enrolled, and given to nobody since. */
export async function findFormer(keys: Keys, em: EntityManager, identifiers: string[]): Promise<Set<string>> {
  const digests = identifiers.map((identifier) => computeDigest(keys, identifier));
  const sql = `select encode(digest, 'hex') digest from former_identifiers where digest = ${listed}`;
  const found = new Set((await executeFor<{ digest: string }>(em, digests, sql)).map(({ digest }) => digest));
  return new Set(identifiers.filter((_, i) => found.has(digests[i] as string)));
}

/** For identifiers that a subject has just been given: none is a former one now, and any erased one has returned. */
export async function saveReturns(
  keys: Keys,
  { em, now }: { em: EntityManager; now: number },
  identifiers: string[],
): Promise<void> {
  const digests = identifiers.map((identifier) => computeDigest(keys, identifier));
  await executeFor(em, digests, `delete from former_identifiers where digest = ${listed}`);
  await executeFor(
    em,
    digests,
    `update erased_identifiers set return_time = $2 where return_time is null and digest = ${listed}`,
    new Date(now).toISOString(),
  );
}

/** Those of these identifiers that were ever erased, each with the time of its return, or Infinity. */
export async function findErased(keys: Keys, em: EntityManager, identifiers: string[]): Promise<Map<string, number>> {
  const digests = identifiers.map((identifier) => computeDigest(keys, identifier));
  const rows = await executeFor<{ digest: string; return_ms: number | null }>(
    em,
    digests,
    `select encode(digest, 'hex') digest, epoch_ms(return_time) return_ms from erased_identifiers where digest = ${listed}`,
  );
  const times = new Map(rows.map((row) => [row.digest, Number(row.return_ms ?? Infinity)]));
  return new Map(
    identifiers.flatMap((identifier, i) => {
      const time = times.get(digests[i] as string);
      return time === undefined ? [] : [[identifier, time]];
    }),
  );
}

/** When each of these subjects came back after an erasure. Those who were never erased are absent. */
export async function loadReturnTimes(
  keys: Keys,
  em: EntityManager,
  subjectIds: string[],
): Promise<Map<string, number>> {
  if ((await em.execute("select from erased_identifiers limit 1")).length === 0) return new Map();
  const rows = await loadIdentifiers(em, subjectIds);
  const erased = await findErased(
    keys,
    em,
    rows.map(({ key }) => key),
  );
  const times = new Map<string, number>();
  for (const { key, subjectId: id } of rows) {
    const time = erased.get(key);
    if (time !== undefined) times.set(id, Math.max(time, times.get(id) ?? 0));
  }
  return times;
}
