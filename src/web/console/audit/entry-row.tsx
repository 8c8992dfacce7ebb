import type { JSX } from "preact";
import { Decision, Operation } from "../../../../gen/consentd/v1/access_pb.ts";
import { type Entry, EntryKind } from "../../../../gen/consentd/v1/entry_pb.ts";
import { ErrorReasonSchema } from "../../../../gen/consentd/v1/errors_pb.ts";
import { useDesk } from "../desk.ts";
import type { Names } from "../names.ts";
import { PersonLink } from "../people/who.tsx";
import { address, Link } from "../router.tsx";
import { Badge } from "../ui/page.tsx";
import { actorWords, count, decisions, entryKinds, events, reasons } from "../words.ts";

export const entryColumns = ["When", "What", "By", "About", "Details"];

function explanationOf(entry: Entry): string {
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

/** `CreateConsentRequest` as "Create consent request". */
const callWords = (call: string): string => call.replace(/\B[A-Z](?=[a-z])/g, (letter) => ` ${letter.toLowerCase()}`);

function detailsOf(names: Names, entry: Entry): string[] {
  const listing = (label: string, mask: Entry["allowedMask"]): string =>
    mask?.paths.length ? `${label}: ${names.fields(entry.resourceType || "individual", mask.paths)}` : "";
  const { target, reportedUse } = entry;
  const named =
    target?.type === "client"
      ? names.client(target.id)
      : target?.type === "organization" && names.organization(target.id);
  return [
    [callWords(entry.call), named].filter(Boolean).join(": "),
    entry.purpose && `For: ${names.purpose(entry.purpose)}`,
    entry.decision === Decision.MINIMAL
      ? ""
      : listing(reportedUse ? `Used ${count(reportedUse.count)}×` : "Allowed", entry.allowedMask),
    listing("Withheld", entry.withheldMask),
    entry.errorReason
      ? `The call failed (${ErrorReasonSchema.value[entry.errorReason]?.localName ?? "another reason"}), so nothing was written or released`
      : "",
    listing("Searched by", entry.filterMask),
    entry.kind === EntryKind.CHANGE ? listing("Wrote", entry.requestedMask) : "",
  ].filter(Boolean);
}

export function EntryRow({ entry }: { entry: Entry }): JSX.Element {
  const { names, dates, can } = useDesk();
  const { actor, clientId, decision } = entry;
  const isDecision = entry.kind === EntryKind.DECISION;
  const wasRefused = decision !== Decision.ALLOW || !!entry.withheldMask?.paths.length;
  const who = actorWords(names, actor);
  const byClient = clientId !== "" && !actor?.subject;
  const through = byClient && actor && (actor.staffId || actor.clientId !== clientId);
  return (
    <tr>
      <td class="whole">
        <p>{dates.time(entry.time)}</p>
        <p class="muted">Entry {count(entry.position)}</p>
      </td>
      <td>
        <Badge
          label={
            isDecision ? decisions[decision] : (events[entry.eventType] ?? [entryKinds[entry.kind] ?? "Other", ""])
          }
        />
        {isDecision && (
          <p class="muted">
            {reasons[entry.reason]}{" "}
            {wasRefused && byClient && can("access:check") && (
              <Link to={explanationOf(entry)} aria-label={`Why? Entry ${entry.position}`}>
                Why?
              </Link>
            )}
          </p>
        )}
      </td>
      <td class="roomy">
        {byClient ? <p>{names.client(clientId)}</p> : <p class="sentence">{who}</p>}
        {through && <p class="muted">{actor.staffId ? who : `asked by ${who}`}</p>}
        {actor?.linkIssuerId && <p class="muted">by a link from {names.client(actor.linkIssuerId)}</p>}
      </td>
      <td>{entry.subjectId && <PersonLink id={entry.subjectId} />}</td>
      <td class="roomy">
        {detailsOf(names, entry).map((line, i) => (
          <p key={line} class={i > 0 ? "muted" : undefined}>
            {line}
          </p>
        ))}
      </td>
    </tr>
  );
}
