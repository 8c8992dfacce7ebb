import { create } from "@bufbuild/protobuf";
import { Decision, Operation, type Permission, PermissionSchema } from "../../gen/consentd/v1/access_pb.ts";
import { Role } from "../../gen/consentd/v1/catalog_pb.ts";
import { type Deletion, DeletionSchema, DeletionState } from "../../gen/consentd/v1/deletion_pb.ts";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../gen/consentd/v1/event_pb.ts";
import { limits } from "../common/limits.ts";
import { toTimestamp } from "../common/time.ts";
import { type Catalog, findItemAt, hasLegalBasis, toClientFacts } from "../core/catalog.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { ClientFacts, SubjectFacts, TypeRules } from "../decision/facts.ts";
import { difference, type FieldSet, intersection, noFields, union } from "../decision/fields.ts";
import { covers } from "../decision/matching.ts";
import type { Received } from "../ledger/received.ts";
import type { DeletionRow } from "../store/entities/deletions.ts";
import type { PastChange } from "./history.ts";
import { parseBody } from "./store.ts";

/** The events that can end an access, with the one that says most first. A merge lets the noes of either person win. */
export const endings: readonly EventType[] = [
  EventType.SUBJECT_ERASED,
  EventType.CONSENT_REVOKED,
  EventType.CONSENT_INVALIDATED,
  EventType.RESTRICTION_PLACED,
  EventType.SUBJECT_MERGED,
];

/** The fields of a person that one organization could read, at the time of a change. */
type Readable = (subject: SubjectFacts | undefined, type: TypeRules, purpose: string) => FieldSet;

/**
 * Consents are to an organization, so they are asked for as by a client with no limits of its own: what was received
 * stays covered, or stops being so, whatever has become of the client that received it. Legal bases come on top.
 */
function createReadable(catalog: Catalog, { position, time }: PastChange, organizationId: string): Readable {
  const organizationType = findItemAt(catalog, "organization", organizationId, position)?.type ?? "";
  const plain = { organizationId, organizationType, disabled: false, ceiling: [], legalBasisEnd: undefined };
  const withBasis = [...catalog.items.client.keys()]
    .flatMap((id) => findItemAt(catalog, "client", id, position) ?? [])
    .filter((client) => client.organizationId === organizationId && hasLegalBasis(client))
    .map((client) => ({ ...toClientFacts(client, catalog.items), organizationType }));
  return (subject, type, purpose) =>
    [{ ...plain, purposes: [purpose] }, ...withBasis].reduce((fields, clientFacts: ClientFacts) => {
      const principal = { kind: "client", clientFacts } as const;
      const input = { principal, type, operation: Operation.CONSUME, purpose, requested: undefined };
      const { decision, allowed } = evaluate(input, subject, time);
      return decision === Decision.ALLOW ? union(fields, allowed) : fields;
    }, noFields);
}

/** Who holds a copy, and under which name. Each has a deletion of its own, so that none links an id to a pseudonym. */
export type Holder = Pick<DeletionRow, "organizationId" | "subjectId" | "pseudonymous">;

const toKey = (holder: Holder): string => `${holder.organizationId} ${holder.subjectId} ${holder.pseudonymous}`;

/** The fields of `received` that a later deletion names. */
function findAlreadyOwed(type: TypeRules, received: Received, deletions: DeletionRow[]): FieldSet {
  const paths = deletions
    .filter(({ state, causePosition }) => state !== DeletionState.CANCELLED && causePosition > received.position)
    .flatMap((row) => parseBody(row).permissions)
    .filter(({ resourceType, purposes }) => resourceType === type.id && purposes.includes(received.purpose))
    .flatMap(({ grantedMask }) => grantedMask?.paths ?? []);
  return type.fields.toSet(paths);
}

interface Loss {
  received: Received;
  type: TypeRules;
  fields: FieldSet;
}

function toPermissions(losses: Loss[]): Permission[] {
  return [...Map.groupBy(losses, ({ type, received }) => `${type.id} ${received.purpose}`)]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, alike]) => {
      const { type, received } = alike[0] as Loss;
      return create(PermissionSchema, {
        resourceType: type.id,
        operation: Operation.CONSUME,
        purposes: [received.purpose],
        grantedMask: { paths: type.fields.toPaths(alike.map(({ fields }) => fields).reduce(union)) },
      });
    });
}

/** Those of a change's events that an organization is told of. */
function listTold(catalog: Catalog, events: Entry[], organizationId: string): Entry[] {
  return events.filter(({ audience, position }) => {
    const organizationType = findItemAt(catalog, "organization", organizationId, Number(position))?.type ?? "";
    return audience && (audience.legalBasis || covers(audience, { organizationId, organizationType }));
  });
}

function findEnding(events: Entry[]): EventType | undefined {
  return endings.find((type) => events.some(({ eventType }) => eventType === type));
}

/** What one holder must delete after a change, if anything. `earlier` are its deletions so far. */
function findDeletion(
  catalog: Catalog,
  change: PastChange,
  holder: Holder,
  held: Received[],
  earlier: DeletionRow[],
): Deletion | undefined {
  const { after, events, forgotten } = change;
  // An erasure ends everything. Where a consent's terms are gone, only the allows still show what it gave.
  const isWhole = !after || listTold(catalog, forgotten, holder.organizationId).length > 0;
  const before = change.before(holder.subjectId);
  const readable = createReadable(catalog, change, holder.organizationId);
  const losses = held.flatMap((received): Loss[] => {
    const { resourceType, purpose, paths } = received;
    const type = catalog.types.get(resourceType);
    if (!type) return [];
    const had = intersection(type.fields.toSet(paths), isWhole ? type.fields.all : readable(before, type, purpose));
    const fields = difference(had, union(readable(after, type, purpose), findAlreadyOwed(type, received, earlier)));
    return fields === noFields ? [] : [{ received, type, fields }];
  });
  if (losses.length === 0) return undefined;

  const purposes = [...catalog.items.purpose.keys()];
  return create(DeletionSchema, {
    permissions: toPermissions(losses),
    partial: catalog.types.values().some((type) => purposes.some((one) => readable(after, type, one) !== noFields)),
    consentIds: [...new Set(losses.flatMap(({ received }) => received.consentIds))].sort().slice(0, limits.list),
    accessPosition: BigInt(Math.max(...losses.map(({ received }) => received.position))),
    // One change may end several organizations' access in different ways, and each learns only of its own.
    cause: findEnding(listTold(catalog, events, holder.organizationId)) ?? findEnding(events),
    causeTime: toTimestamp(change.time),
  });
}

/** The deletions that a change makes owed: what partners had received, lost by it, and did not owe already. */
export function findOwed(
  catalog: Catalog,
  change: PastChange,
  received: Received[],
  earlier: DeletionRow[],
): { holder: Holder; deletion: Deletion }[] {
  const held = received.flatMap((one) => {
    const client = findItemAt(catalog, "client", one.clientId, one.position);
    if (!client || client.role === Role.CONTROLLER || !change.subjectIds.includes(one.subjectId)) return [];
    return [{ ...one, organizationId: client.organizationId }];
  });
  return [...Map.groupBy(held, toKey)].flatMap(([key, alike]) => {
    const { organizationId, subjectId, pseudonymous } = alike[0] as Holder;
    const holder = { organizationId, subjectId, pseudonymous };
    const own = earlier.filter((row) => toKey(row) === key);
    const deletion = findDeletion(catalog, change, holder, alike, own);
    return deletion ? [{ holder, deletion }] : [];
  });
}

/** Whether a deletion is still owed, though after a change its organization can read all that it names. */
export function isCoveredAgain(catalog: Catalog, change: PastChange, row: DeletionRow): boolean {
  if (row.state !== DeletionState.OWED || !change.subjectIds.includes(row.subjectId)) return false;
  const readable = createReadable(catalog, change, row.organizationId);
  return parseBody(row).permissions.every(({ resourceType, purposes, grantedMask }) => {
    const type = catalog.types.get(resourceType);
    if (!type) return false;
    const named = type.fields.toSet(grantedMask?.paths ?? []);
    return purposes.every((purpose) => difference(named, readable(change.after, type, purpose)) === noFields);
  });
}
