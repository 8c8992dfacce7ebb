import type { MessageInitShape } from "@bufbuild/protobuf";
import { Operation, type PermissionSchema } from "../../../../gen/consentd/v1/access_pb.ts";
import {
  CollectionMethod,
  ConsentState,
  type DelegateSchema,
  Relationship,
} from "../../../../gen/consentd/v1/consent_pb.ts";
import type { ImportedConsentSchema } from "../../../../gen/consentd/v1/import_pb.ts";
import { uuidPattern } from "../../../common/uuid.ts";
import { type Cells, choices, yesOrNo } from "./cells.ts";
import { identifierIn, idSpellings, type Kind, type RowContext } from "./kind.ts";
import { readIds } from "./lists.ts";

// The server knows a row that it has seen by its content. If a row came to make another message, it would be new.

export type ConsentRow = MessageInitShape<typeof ImportedConsentSchema>;

const operations = choices(
  [Operation.CONSUME, "consume,read,OPERATION_CONSUME"],
  [Operation.PROVIDE, "provide,write,OPERATION_PROVIDE"],
);
const states = choices(
  [true, "given,granted,active,accepted,agreed,yes,CONSENT_STATE_ACTIVE"],
  [false, "refused,refusal,declined,denied,no,CONSENT_STATE_REFUSED"],
);
const methods = choices(
  [CollectionMethod.WRITTEN, "written,paper,paper form,signed,COLLECTION_METHOD_WRITTEN"],
  [CollectionMethod.VERBAL, "verbal,oral,spoken,COLLECTION_METHOD_VERBAL"],
  [CollectionMethod.ELECTRONIC, "electronic,online,digital,COLLECTION_METHOD_ELECTRONIC"],
  [CollectionMethod.IMPLIED, "implied,COLLECTION_METHOD_IMPLIED"],
  [CollectionMethod.BIOMETRIC, "biometric,fingerprint,thumbprint,COLLECTION_METHOD_BIOMETRIC"],
);
const relationships = choices(
  [Relationship.PARENT, "parent,mother,father"],
  [Relationship.GUARDIAN, "guardian,legal guardian"],
  [Relationship.ATTORNEY, "attorney,power of attorney"],
  [Relationship.REPRESENTATIVE, "representative"],
);

/** "Service Delivery" is `service_delivery`, and "NGO" is `ngo`. A word in mixed case is taken for an id as it stands. */
const catalogId = (text: string): string =>
  /^[A-Z][^A-Z]*$|^[^a-z]+$| /.test(text) ? text.toLowerCase().replaceAll(" ", "_") : text;
const fieldPath = (text: string): string => text.replace(/(?<=[a-z\d])(?=[A-Z])| /g, "_").toLowerCase();

function parseSubjectCells(cells: Cells, idSystem: string | undefined): string {
  const subject = cells.code("subject");
  if (!subject && cells.has("id")) return identifierIn(cells, "id", idSystem);
  if (cells.text("id")) cells.reject("subject", "is filled in beside id; use one of them");
  if (subject.includes("|")) return subject;
  return uuidPattern.test(subject) ? subject.toLowerCase() : identifierIn(cells, "subject", idSystem);
}

/** None if the row says nothing of them, so that an agreement's apply. */
function permissionsIn(cells: Cells, { catalog, isExport }: RowContext): MessageInitShape<typeof PermissionSchema>[] {
  const [resourceType, scope] = [catalogId(cells.text("resource_type")), catalogId(cells.text("scope"))];
  const purposes = readIds(cells, "purposes", { toId: catalogId, exists: (id) => catalog?.purposes.has(id), isExport });
  const isField = (path: string): boolean | undefined => catalog?.hasField(resourceType || "individual", path);
  const paths = readIds(cells, "fields", { toId: fieldPath, exists: isField, isExport });
  const operation = cells.choice("operation", operations);
  if (!resourceType && !scope && !operation && purposes.length + paths.length === 0) return [];
  const fields = paths.length > 0 ? { paths } : undefined;
  if (!paths.every((path) => /^[a-z][a-z\d]*(?:[._][a-z][a-z\d]*)*$/.test(path))) {
    cells.reject("fields", "must be a list of field names, such as name, birth_date");
  }
  return [
    { resourceType: resourceType || "individual", operation: operation ?? Operation.CONSUME, purposes, scope, fields },
  ];
}

function delegateIn(cells: Cells): MessageInitShape<typeof DelegateSchema> | undefined {
  const [name, subject, reference] = [
    cells.text("delegate"),
    cells.code("delegate_subject"),
    cells.code("delegate_evidence"),
  ];
  const relationship = cells.choice("delegate_relationship", relationships);
  if (!name && !subject && !reference && !relationship) return undefined;
  return { name, subject, relationship, evidence: reference ? { reference } : undefined };
}

/** A withdrawal is imported as a refusal, which ends nothing unless it stops access. */
function isWithdrawal(cells: Cells, { keepAccess }: RowContext): boolean {
  if (!/^(?:revoked|withdrawn)$/i.test(cells.text("state"))) return false;
  if (keepAccess) cells.reject("state", "a withdrawal ends access, so it is not imported with --keep-access");
  return true;
}

/** False in any doubt. */
function isGiven(cells: Cells): boolean {
  const [state, consented] = [cells.choice("state", states), cells.choice("consented", yesOrNo)];
  // A dash, or a box that was left empty, is not a yes.
  const needsState = cells.has("consented") ? cells.isMarked("state") : cells.has("state");
  if (needsState && state === undefined) cells.reject("state", `must be one of ${states.names}`);
  if (cells.has("consented") && consented === undefined) cells.reject("consented", "must be yes or no");
  if (state !== undefined && consented !== undefined && state !== consented)
    cells.reject("state", "disagrees with consented");
  const isInDoubt = cells.problems.some(({ column }) => column === "state" || column === "consented");
  return !isInDoubt && (state ?? consented ?? true);
}

export const consents: Kind<ConsentRow> = {
  spellings: {
    ...idSpellings,
    subject: "subject id,data subject",
    organization:
      "organizations,organisation,organisations,organization id,organization ids,organisation id,org,recipient,recipients,partner",
    organization_type: "organization types,organisation type,organisation types,org type,recipient type,partner type",
    purposes: "purpose",
    resource_type: "",
    scope: "",
    fields: "field",
    operation: "",
    date: "given date,given time,given on,date given,signed,signed on,date signed,consent date,date of consent",
    start_date: "start,starts,from,valid from,effective,effective date,effective from,effective time",
    end_date:
      "end,ends,until,valid until,valid to,expires,expires on,expiry,expiry date,expiration date,expire date,expire time",
    state: "status,consent status",
    consented: "consent,consent given,agreed",
    method: "collection method",
    evidence: "evidence reference,reference,form,form number,form no",
    evidence_description: "",
    delegate: "delegate name",
    delegate_subject: "",
    delegate_relationship: "relationship",
    delegate_evidence: "",
    agreement: "agreement id",
    agreement_revision: "agreement revision id",
    usage_statement: "",
  },
  required: [["id", "subject"], ["date"], ["organization", "organization_type", "agreement"]],
  multiline: ["evidence_description", "usage_statement"],
  lists: ["organization_type", "organization", "purposes", "fields"],
  limiting: ["state", "consented", "end_date"],
  dateColumns: ["date", "start_date", "end_date"],
  onePerSubject: false,
  // It might be the one that says "withdrawn", or when the consent ends.
  needsEveryColumn: true,
  fields: [
    [/delegate\.subject/, "delegate_subject"],
    [/delegate\.relationship/, "delegate_relationship"],
    [/delegate\.evidence/, "delegate_evidence"],
    [/delegate/, "delegate"],
    [/subject/, "subject"],
    [/subject/, "id"],
    [/organization_types/, "organization_type"],
    [/organization/, "organization"],
    [/purposes/, "purposes"],
    [/resource_type/, "resource_type"],
    [/fields/, "fields"],
    [/operation/, "operation"],
    [/scope|permissions/, "scope"],
    [/given_/, "date"],
    [/effective_/, "start_date"],
    [/expire_/, "end_date"],
    [/method/, "method"],
    [/evidence\.description/, "evidence_description"],
    [/evidence/, "evidence"],
    [/agreement_revision/, "agreement_revision"],
    [/agreement/, "agreement"],
    [/usage_statement/, "usage_statement"],
  ],
  parseSubject: parseSubjectCells,
  mayRefuse: ({ consent }) => consent?.state === ConsentState.REFUSED,
  toMessage(cells, subject, context) {
    const { catalog, isExport } = context;
    const givenDate = cells.date("date");
    if (!givenDate) cells.reject("date", "is empty; it must say when the person decided");
    const [reference, description] = [cells.code("evidence"), cells.lines("evidence_description")];
    // A withdrawal's start, end and `consented` describe the consent that was withdrawn.
    const isWithdrawn = isWithdrawal(cells, context);
    return {
      givenDate,
      effectiveDate: isWithdrawn ? "" : cells.date("start_date"),
      expireDate: isWithdrawn ? "" : cells.date("end_date"),
      consent: {
        subject,
        organizationIds: cells.list("organization").flatMap((item) => item.split(" ")),
        organizationTypes: readIds(cells, "organization_type", {
          toId: catalogId,
          exists: (id) => catalog?.organizationTypes.has(id),
          isExport,
        }),
        permissions: permissionsIn(cells, context),
        state: !isWithdrawn && isGiven(cells) ? ConsentState.UNSPECIFIED : ConsentState.REFUSED,
        collectionMethod: cells.choice("method", methods),
        evidence: reference || description ? { reference, description } : undefined,
        delegate: delegateIn(cells),
        agreementId: cells.text("agreement"),
        agreementRevisionId: cells.text("agreement_revision"),
        usageStatement: cells.lines("usage_statement"),
      },
    };
  },
};
