import type { JSX } from "preact";
import { Decision, Operation } from "../../../../gen/consentd/v1/access_pb.ts";
import { type Entry, EntryKind } from "../../../../gen/consentd/v1/entry_pb.ts";
import { ErrorReasonSchema } from "../../../../gen/consentd/v1/errors_pb.ts";
import { useDesk } from "../desk.ts";
import { lookUp } from "../look-up.ts";
import type { Names } from "../names.ts";
import { PersonLink } from "../people/who.tsx";
import { address, Link } from "../router.tsx";
import { Badge } from "../ui/page.tsx";
import { shortId, useWords, type Words } from "../words.ts";

function toExplainLink(entry: Entry): string {
  return address("/explain", {
    entry: String(entry.position),
    person: entry.subjectId,
    client: entry.clientId,
    type: entry.resourceType,
    operation: entry.operation === Operation.PROVIDE ? String(entry.operation) : "",
    purpose: entry.purpose,
    fields: entry.requestedMask?.paths.join(),
  });
}

const findOrganizationId = ({ directory }: Names, clientId: string): string =>
  directory.clients.find(({ id }) => id === clientId)?.organizationId ?? "";

/** The client, the organization or the recipients that a change concerns. */
function describeTarget(names: Names, { audit: { entry: text }, deletions, rights }: Words, entry: Entry): string[] {
  const { target, audience, deletion, rightsRequest } = entry;
  const grounds: Record<number, string> = deletions.grounds;
  if (deletion) return [text.organization(names.organization(deletion.organizationId)), grounds[deletion.ground] ?? ""];
  if (rightsRequest) {
    const { organizationId, state } = rightsRequest;
    const states: Record<number, string> = rights.states;
    return [
      organizationId ? rights.objection(names.organization(organizationId)) : rights.erasure,
      states[state] ?? "",
    ];
  }
  if (target?.type === "organization") return [text.organization(names.organization(target.id))];
  if (target?.type === "consent" || target?.type === "consent_request") {
    const isNamed = audience && audience.organizationIds.length + audience.organizationTypes.length > 0;
    return isNamed ? [text.recipients(names.recipients(audience))] : [];
  }
  const clientId = target?.type === "client" ? target.id : target?.clientId;
  if (!clientId || (clientId === entry.clientId && target?.type !== "client")) return [];
  const organizationId = findOrganizationId(names, clientId);
  return [text.client(names.client(clientId)), organizationId && text.organization(names.organization(organizationId))];
}

function listDetails(names: Names, words: Words, entry: Entry): string[] {
  const { entry: text, calls } = words.audit;
  const listing = (say: (fields: string) => string, mask: Entry["allowedMask"]): string =>
    mask?.paths.length ? say(names.fields(entry.resourceType || "individual", mask.paths)) : "";
  const { reportedUse, errorReason } = entry;
  const allowed = reportedUse ? (fields: string) => text.used(words.count(reportedUse.count), fields) : text.allowed;
  return [
    lookUp(calls, entry.call) ?? entry.call,
    ...describeTarget(names, words, entry),
    entry.purpose && text.purpose(names.purpose(entry.purpose)),
    entry.decision === Decision.MINIMAL ? "" : listing(allowed, entry.allowedMask),
    listing(text.withheld, entry.withheldMask),
    errorReason ? text.failed(ErrorReasonSchema.value[errorReason]?.localName ?? String(errorReason)) : "",
    entry.extract && !entry.subjectId ? text.people(words.count(entry.extract.subjectCount)) : "",
    entry.extract?.pseudonyms ? text.pseudonyms : "",
    listing(text.searchedBy, entry.filterMask),
    entry.kind === EntryKind.CHANGE ? listing(text.wrote, entry.requestedMask) : "",
  ].filter(Boolean);
}

export function EntryRow({ entry }: { entry: Entry }): JSX.Element {
  const { names, dates, can } = useDesk();
  const words = useWords();
  const text = words.audit.entry;
  const kind = words.entryKinds[entry.kind];
  const { actor, clientId, decision } = entry;
  const isDecision = entry.kind === EntryKind.DECISION;
  const wasRefused = decision !== Decision.ALLOW || !!entry.withheldMask?.paths.length;
  const who = words.actor(names, actor);
  const byClient = clientId !== "" && !actor?.subject;
  const through = byClient && actor && (actor.staffId || actor.clientId !== clientId);
  return (
    <tr>
      <td class="whole">
        <p>{dates.time(entry.time)}</p>
        <p class="muted">{text.position(words.count(entry.position))}</p>
      </td>
      <td>
        <Badge
          label={
            isDecision ? words.decisions[decision] : (words.events[entry.eventType] ?? (kind ? [kind, ""] : undefined))
          }
        />
        {isDecision && (
          <p class="muted">
            {words.reasons[entry.reason]}{" "}
            {wasRefused && byClient && can("access:check") && (
              <Link to={toExplainLink(entry)} aria-label={text.whyEntry(String(entry.position))}>
                {text.why}
              </Link>
            )}
          </p>
        )}
      </td>
      <td>
        {byClient ? <p>{names.client(clientId)}</p> : <p class="sentence">{who}</p>}
        {byClient && <p class="muted">{names.organization(findOrganizationId(names, clientId))}</p>}
        {through && <p class="muted">{actor.staffId ? who : text.askedBy(who)}</p>}
        {actor?.linkIssuerId && <p class="muted">{text.byLink(names.client(actor.linkIssuerId))}</p>}
      </td>
      <td>
        {entry.subjectId && <PersonLink id={entry.subjectId} />}
        {entry.consentIds.map((id) => (
          <p key={id}>
            <Link to={address("/log", { consent: id })}>{text.consent(shortId(id))}</Link>
          </p>
        ))}
      </td>
      <td class="roomy">
        {listDetails(names, words, entry).map((line, i) => (
          <p key={line} class={i > 0 ? "muted" : undefined}>
            {line}
          </p>
        ))}
      </td>
    </tr>
  );
}
