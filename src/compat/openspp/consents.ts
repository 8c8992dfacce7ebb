import { z } from "zod";
import { type Consent, ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { invalid } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import type { RestRequest } from "../surface.ts";
import { pagingFieldNames, pagingParameters, parsePage, toBundle } from "./bundle.ts";
import { parseConsent, referredTo, toConsentResource } from "./consent.ts";
import { toSubject } from "./identifiers.ts";
import { checkParameters, parse, prefix, single, text } from "./input.ts";
import { type FieldNames, withFieldNames } from "./outcome.ts";

const states = new Map(
  Object.entries(ConsentState).flatMap(([name, state]) => (state ? [[name.toLowerCase(), state]] : [])),
);

export async function listConsents({ core, query, rpc }: RestRequest): Promise<object> {
  checkParameters(query, ["registrant", "status", ...pagingParameters]);
  const registrant = single(query, "registrant");
  if (query.has("registrant") && registrant === "") throw invalid("registrant", 'must be "Individual/system|value"');
  const subject = referredTo("Individual", registrant) ?? registrant;
  const status = single(query, "status");
  if (status && !states.has(status)) throw invalid("status", `must be one of ${[...states.keys()].join(", ")}`);

  // A registrant's consents come in one page if they can, with a total, as the published reply shows.
  const page = parsePage(query, subject ? limits.page : limits.defaultPage);
  const { consents, nextPageToken } = await withFieldNames(
    [[/^subject$/, "registrant"], ...pagingFieldNames],
    rpc.listConsents({ subject: toSubject(subject), state: states.get(status), ...page }),
  );
  const entries = consents.map((consent) => ({
    resource: toConsentResource(consent, core.timeZone, subject || undefined),
  }));
  return toBundle("Consent", query, entries, nextPageToken);
}

const creationFieldNames: FieldNames = [
  [/^consent\.subject$/, "registrant.reference"],
  [/^(grantee|consent\.organization_.*)$/, "grantee.reference"],
  [/^consent\.permissions(\[\d+\])\.purposes.*/, "scope$1.purpose"],
  [/^consent\.permissions(\[\d+\])\.scope$/, "scope$1.fieldAccess"],
  [/^consent\.permissions(\[\d+\])\.fields$/, "scope$1.customFields or allowedExtensions"],
  [/^consent\.permissions/, "scope"],
  [/^consent\.(given_time|evidence\.time)$/, "evidence.timestamp"],
  [/^consent\.effective_time$/, "effectiveDate"],
  [/^consent\.expire_time$/, "expiryDate"],
  [/^consent\./, ""],
];

export async function createConsent({ core, body, reply, rpc }: RestRequest): Promise<object> {
  const sent = parseConsent(body, core.timeZone, core.clock.now());
  // OpenSPP's server says `all` for `full`. An operator may have given that name to a narrower scope.
  const ofAll = sent.consent.permissions.filter(({ scope }) => scope === "all");
  const catalog = ofAll.length > 0 ? await core.catalogs.refresh() : undefined;
  for (const permission of ofAll) {
    if (!catalog?.types.get(permission.resourceType)?.scopes.has("all")) permission.scope = "full";
  }
  const created = await withFieldNames(creationFieldNames, rpc.createConsent(sent));
  const consent = created.consent as Consent;
  reply.code(201).header("location", `${prefix}/Consent/${consent.id}`);
  return toConsentResource(consent, core.timeZone);
}

export async function getConsent({ core, params, rpc }: RestRequest): Promise<object> {
  const { consent } = await rpc.getConsent({ id: params.id });
  return toConsentResource(consent as Consent, core.timeZone);
}

// Lenient, unlike creation: no stray field should stand in the way of a withdrawal.
const revocationShape = z.object({ reason: text });

export async function revokeConsent({ core, params, body, rpc }: RestRequest): Promise<object> {
  const { reason } = parse(revocationShape, body ?? {});
  const { consent, remainingConsentIds } = await rpc.revokeConsent({ id: params.id, reason });
  const remaining = remainingConsentIds.map((id) => ({ reference: `Consent/${id}` }));
  return {
    ...toConsentResource(consent as Consent, core.timeZone),
    remainingConsents: remaining.length > 0 ? remaining : undefined,
  };
}
