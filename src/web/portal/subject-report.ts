import { ConsentRequestState } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { DelegationState } from "../../../gen/consentd/v1/delegation_pb.ts";
import type { GetGlossaryResponse } from "../../../gen/consentd/v1/glossary_pb.ts";
import type { Individual } from "../../../gen/consentd/v1/individual_pb.ts";
import { RestrictionKind } from "../../../gen/consentd/v1/restriction_pb.ts";
import { fullName } from "../../common/full-name.ts";
import type { Block, ReportDocument } from "../../common/report/document.ts";
import { describeState } from "./consent-state.ts";
import {
  describeBlock,
  describeDeletion,
  describeLimits,
  describeRecipients,
  describeRightsRequest,
} from "./descriptions.ts";
import { describeWithheld, type Export, listParts } from "./export.ts";
import { byDay, isAboutData, toLine } from "./history-lines.ts";
import { createNames, formatName, formatRequester, type Names } from "./names.ts";
import { toMs, type Words } from "./words.ts";

// `consentd report subject` runs this too, so nothing that it imports may need a browser.

type Text = string | false | undefined;
const join = (parts: Text[], separator = "\n"): string => parts.filter(Boolean).join(separator);

/** A heading over a table whose rows begin with their own headings. Nothing if there are no rows. */
function toSection(text: string, rows: string[][], level: 2 | 3 = 2): Block[] {
  if (rows.length === 0) return [];
  return [
    { type: "heading", text, level },
    { type: "table", rows },
  ];
}

function formatValue(value: unknown, words: Words): string {
  if (typeof value === "boolean") return value ? words.report.yes : words.report.no;
  if (Array.isArray(value)) return value.map((item) => formatValue(item, words)).join(", ");
  if (typeof value !== "object" || value === null) return String(value ?? "");
  return join(Object.entries(value).map(([key, item]) => `${formatName(key, "")}: ${formatValue(item, words)}`));
}

function toDetailRows(person: Individual, names: Names, words: Words): string[][] {
  const values: [path: string, value: unknown][] = [
    ["name", fullName(person.name)],
    ["identifier", join(person.identifier.map(({ system, value }) => join([value, system && `(${system})`], " ")))],
    ["birth_date", person.birthDate],
    ["gender", words.report.genders[person.gender]],
    ["telecom", join(person.telecom.map(({ value }) => value))],
    [
      "address",
      join(
        person.address.map(({ text, line, city, district, state, postalCode, country }) =>
          join([text, ...line, city, district, state, postalCode, country], ", "),
        ),
      ),
    ],
    ["active", person.active === undefined ? "" : words.report[person.active ? "active" : "inactive"]],
    ["photo", person.photo.length > 0 ? words.report.photo : ""],
  ];
  for (const [id, data] of Object.entries(person.extension)) {
    for (const [key, value] of Object.entries(data)) values.push([`extension.${id}.${key}`, value]);
  }
  return values
    .map(([path, value]) => [names.field("individual", path), formatValue(value, words)])
    .filter(([, value]) => value);
}

/** The values that passed the gate, after what did not. */
function toDataBlocks(exported: Export, names: Names, words: Words): Block[] {
  const text = words.report;
  const withheld = [
    ...describeWithheld(exported, names),
    ...exported.end.missingScopes.map((scope) => (scope === "audit:read" ? words.history.title : text.otherParts)),
  ];
  const person = listParts(exported, "individual")[0]?.individual;
  const records = listParts(exported, "records").flatMap((part) => part.records);
  const notice: Block[] = [
    { type: "paragraph", tone: "warning", text: text.withheld },
    { type: "list", items: [...new Set(withheld)] },
  ];
  return [
    ...(withheld.length > 0 ? notice : []),
    ...toSection(names.type("individual"), person ? toDetailRows(person, names, words) : []),
    ...records.flatMap(({ resourceType, createTime, data = {} }) =>
      toSection(
        join([names.type(resourceType), createTime && words.date(toMs(createTime))], ", "),
        Object.entries(data).map(([key, value]) => [names.field(resourceType, key), formatValue(value, words)]),
      ),
    ),
  ];
}

export function toSubjectDocument(exported: Export, glossary: GetGlossaryResponse, words: Words): ReportDocument {
  const names = createNames(glossary, words);
  const { report: text, stop, rights, request } = words;
  const date = (time: Parameters<typeof toMs>[0]): string => words.date(toMs(time));
  const consents = listParts(exported, "consents").flatMap((part) => part.consents);
  const restrictions = listParts(exported, "restrictions").flatMap((part) => part.restrictions);
  const deletions = listParts(exported, "deletions").flatMap((part) => part.deletions);
  const rightsRequests = listParts(exported, "rightsRequests").flatMap((part) => part.rightsRequests);
  const delegations = listParts(exported, "delegations").flatMap((part) => part.delegations);
  const entries = listParts(exported, "entries").flatMap((part) => part.entries);
  // Whatever the gate withheld, the export's own reads are in the history under the person's id.
  const me = listParts(exported, "individual")[0]?.access?.subjectId || entries[0]?.subjectId;
  const listTerms = (permissions: Parameters<Names["summary"]>[0]): Text[] => {
    const { what, why } = names.summary(permissions);
    return [what && words.deletions.what(what), why && words.history.purpose(why)];
  };

  const consentRows = consents.map((one) => [
    names.recipients(one),
    join([
      describeState(one, words)[0],
      ...listTerms(one.permissions),
      one.usageStatement && words.deletions.reference(one.usageStatement),
      `${words.consents.given} ${date(one.givenTime)}`,
      me && one.subjectId !== me ? words.care.title : one.delegate && words.consents.byDelegate,
      one.revocation?.reason && rights.reason(one.revocation.reason),
    ]),
  ]);
  const answers: Record<number, string> = {
    [ConsentRequestState.PENDING]: rights.states[1] ?? "",
    [ConsentRequestState.ACCEPTED]: request.accepted,
    [ConsentRequestState.REJECTED]: request.rejected,
  };
  const requestRows = listParts(exported, "consentRequests")
    .flatMap((part) => part.consentRequests)
    .map((one) => [
      formatRequester(one),
      join([date(one.createTime), answers[one.state] ?? request.closed, ...listTerms(one.permissions)]),
    ]);
  const restrictionRows = restrictions.map((one) => [
    describeRecipients(one, names, words),
    join([
      one.kind === RestrictionKind.OPT_OUT
        ? stop.stoppedOn(date(one.givenTime))
        : `${stop.blockedOn(date(one.givenTime))}. ${describeBlock(one, words)}`,
      ...describeLimits(one, names, words),
      one.lifting && words.consents.expired(date(one.lifting.time)),
    ]),
  ]);
  const rightsRows = rightsRequests.map((one) => {
    const { title, outcome } = describeRightsRequest(one, words);
    const said = [one.statement && rights.statement(one.statement), one.reason && rights.reason(one.reason)];
    return [title, join([date(one.receiveTime), outcome, ...said])];
  });
  const holdRows = listParts(exported, "erasureHolds")
    .flatMap((part) => part.erasureHolds)
    .map(({ reference, expireTime }) => [reference, words.consents.until(words.lastDay(toMs(expireTime)))]);
  const deletionRows = deletions.map((one) => [
    formatName(one.organizationId, one.organizationName),
    join([describeDeletion(one.state, one, words), ...listTerms(one.permissions)]),
  ]);
  const toDelegationRows = (side: "delegate" | "subject"): string[][] =>
    delegations
      .filter((one) => one[side] !== me)
      .map((one) => {
        const end = one.ending?.time ?? one.expireTime ?? one.majorityTime;
        const describeEnd = one.state === DelegationState.ACTIVE ? words.consents.until : words.consents.expired;
        const name = one[`${side}Name`] || words.care.unnamed(one[side].slice(-6).toUpperCase());
        return [name, end ? describeEnd(words.lastDay(toMs(end))) : ""];
      });
  const mentioned = { clients: glossary.clients, consents, restrictions, deletions, rightsRequests, names };
  const lines = entries
    .filter(isAboutData)
    .map((entry) => toLine({ entry, count: BigInt(entry.reportedUse?.count ?? 1) }, mentioned, words));
  const history = byDay(lines, words).flatMap(([day, ofDay]) => {
    const rows = ofDay.map(({ who, badge, what, notes, count }) => [
      join([who, badge?.[0], count > 1 && words.history.times(count)]),
      join([what, ...notes]),
    ]);
    return toSection(day, rows, 3);
  });
  if (history.length > 0) history.unshift({ type: "heading", text: words.history.title });

  const blocks: Block[] = [
    { type: "paragraph", tone: "note", text: text.intro(words.date(Date.now())) },
    ...toDataBlocks(exported, names, words),
    ...toSection(words.consents.title, consentRows),
    ...toSection(words.requests.title, requestRows),
    ...toSection(stop.listTitle, restrictionRows),
    ...toSection(rights.title, rightsRows),
    ...toSection(text.holds, holdRows),
    ...toSection(words.deletions.title, deletionRows),
    ...toSection(words.care.delegates, toDelegationRows("delegate")),
    ...toSection(words.care.title, toDelegationRows("subject")),
    ...history,
  ];
  return { language: words.code, title: words.data.title, blocks };
}
