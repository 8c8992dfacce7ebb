import { hash } from "node:crypto";
import { fromJson } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { ConsentSchema } from "../../gen/consentd/v1/consent_pb.ts";
import type { Audience, Entry } from "../../gen/consentd/v1/entry_pb.ts";
import type { ConsentFacts } from "../decision/facts.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { loadErasures } from "../ledger/subject-history.ts";
import { RevisionRow } from "../store/entities/consents.ts";
import { loadAllIds } from "../store/merged-ids.ts";

/** What the ledger itself says of a consent, which no erasure removes. */
interface Trace {
  consentId: string;
  revision: number;
  revisionHash: string;
  recipients: Audience | undefined;
}

export interface PastConsent extends Trace {
  /** Undefined if the revision is gone, or cannot be read. */
  facts: ConsentFacts | undefined;
  /** The subject's version from which the revision held. */
  subjectVersion: number | undefined;
  altered: boolean;
  /** The ledger records an erasure that reached this consent. */
  erased: boolean;
}

function toTraces(events: Entry[]): Map<string, Trace> {
  const traces = new Map<string, Trace>();
  for (const { target, audience } of events) {
    if (target?.type !== "consent" || target.revisionHash === "") continue;
    const { revision = 0, recipients = audience } = traces.get(target.id) ?? {};
    const { id: consentId, revisionHash } = target;
    traces.set(consentId, { consentId, revision: revision + 1, revisionHash, recipients });
  }
  return traces;
}

/** An erasure may leave a revision its place in the chain and no data. */
function grantIn(snapshot: string): ConsentFacts | undefined {
  try {
    return toConsentFacts(fromJson(ConsentSchema, JSON.parse(snapshot).data, { ignoreUnknownFields: true }));
  } catch {
    return undefined;
  }
}

/** The consents of an entry's subject, as they stood at its position. Their `events` until then say which there were. */
export async function consentsAt(em: EntityManager, entry: Entry, events: Entry[]): Promise<PastConsent[]> {
  if (entry.subjectId === "") return [];
  const traces = toTraces(events);
  const rows = await em.find(RevisionRow, { objectType: "consent", subjectId: await loadAllIds(em, entry.subjectId) });
  // Read after the revisions, so that an erasure in between is not taken for damage.
  const wasErased = await loadErasures(em, entry.subjectId);
  const held = new Map(
    rows.filter((row) => row.number === traces.get(row.objectId)?.revision).map((row) => [row.objectId, row]),
  );
  return [...traces.values()].map((trace) => {
    const row = held.get(trace.consentId);
    return {
      ...trace,
      facts: row && grantIn(row.snapshot),
      subjectVersion: row?.subjectVersion ?? undefined,
      erased: wasErased(trace.consentId),
      altered: row !== undefined && hash("sha256", row.snapshot, "hex") !== trace.revisionHash,
    };
  });
}
