import { hash } from "node:crypto";
import { Decision } from "../gen/consentd/v1/access_pb.ts";
import type { ClientCredentials } from "../src/catalog/first-start.ts";
import { dayMs } from "../src/common/time.ts";
import { type BenchNode, type Deployment, rpc, tokenFor } from "./deployment.ts";

export const system = "urn:example:bench";

interface Profile {
  /** What the partner is answered. */
  decision: Decision;
  consents: object[];
  revoked?: boolean;
}

function consent(recipients: object, purpose: string, scope: string, more: object = {}): object {
  return { ...recipients, permissions: [{ resourceType: "individual", purposes: [purpose], scope }], ...more };
}

const named = consent({ organizationIds: ["partner"] }, "service_delivery", "basic");
const byType = consent({ organizationTypes: ["ngo"] }, "service_delivery", "contact");
const toOthers = consent({ organizationTypes: ["research"] }, "research", "demographic");
const expired = { ...named, givenTime: new Date(Date.now() - 400 * dayMs).toISOString() };

/** Subject n has profile n mod 10: seven in ten are allowed, one revoked, one expired and one never asked. */
const profiles: Profile[] = [
  ...[[named], [named], [named, toOthers], [named, toOthers], [byType], [byType, toOthers], [expired, byType]].map(
    (consents) => ({ decision: Decision.ALLOW, consents }),
  ),
  { decision: Decision.DENY, consents: [named, toOthers], revoked: true },
  { decision: Decision.MINIMAL, consents: [expired] },
  { decision: Decision.MINIMAL, consents: [] },
];

export const subjectOf = (n: number): string => `${system}|B-${n}`;
export const decisionFor = (n: number): Decision => (profiles[n % profiles.length] as Profile).decision;

/** How many of the first so many subjects the partner is allowed. */
export function countAllowed(subjects: number): number {
  const amongFirst = (n: number): number =>
    profiles.slice(0, n).filter(({ decision }) => decision === Decision.ALLOW).length;
  return Math.floor(subjects / profiles.length) * amongFirst(profiles.length) + amongFirst(subjects % profiles.length);
}
export const allowedShare = countAllowed(profiles.length) / profiles.length;

const syllables = "ba che di fo gu ha ji ka lé mo nu o pa ri sa te u vi wa zé".split(" ");

const familyNames = 50_000;

/** The made-up name of a rank, from 1. */
function nameOf(rank: number): string {
  const digits = [...(400 + rank * 7).toString(syllables.length)].reverse();
  const name = digits.map((digit) => syllables[Number.parseInt(digit, syllables.length)]).join("");
  return name.charAt(0).toUpperCase() + name.slice(1);
}

/** As with real names, the kth commonest of `count` is borne by about 1/k as many as the first. */
const drawName = (fraction: number, count: number): string => nameOf(Math.floor(count ** fraction));

/** The commonest family names, from 0. */
export const commonName = (k: number): string => nameOf(k + 1);

/** However large the registry, each is borne by one subject of each profile. There is one more, for warming up. */
export const rareNames = { count: 50, allowed: countAllowed(profiles.length) };
export const rareName = (k: number): string => `Y${nameOf(k + 1).toLowerCase()}x`;

export const clinicSubjects = 10;

/** What subject n can be searched by, as it is stored. The commonest family name is borne by one in sixteen. */
export function personOf(n: number): {
  identifier: { system: string; value: string }[];
  name: { given: string; family: string };
  birth_date: string;
} {
  const digest = hash("md5", String(n), "buffer");
  const draw = (i: number): number => digest.readUInt32BE(4 * i) / 2 ** 32;
  const group = Math.floor(n / profiles.length);
  return {
    identifier: [{ system, value: `B-${n}` }],
    name: {
      given: drawName(draw(0), 2000),
      family: group <= rareNames.count ? rareName(group) : drawName(draw(1), familyNames),
    },
    birth_date: new Date(Date.UTC(1940, 0, 1) + draw(2) * 80 * 365 * dayMs).toISOString().slice(0, 10),
  };
}

async function enrolOneOfEach(node: BenchNode, admin: string): Promise<string[]> {
  const ids: string[] = [];
  for (const [n, { consents, revoked }] of profiles.entries()) {
    const { individual } = await rpc<{ individual: { id: string } }>(node, admin, "RegistryService/CreateIndividual", {
      individual: {
        ...personOf(n),
        active: true,
        gender: "GENDER_FEMALE",
        telecom: [{ system: "phone", value: "+1-555-0100" }],
        address: [{ city: "Sampleton", country: "XX" }],
      },
    });
    ids.push(individual.id);
    for (const [i, terms] of consents.entries()) {
      const created = await rpc<{ consent: { id: string } }>(node, admin, "ConsentService/CreateConsent", {
        consent: { subject: individual.id, ...terms },
      });
      if (revoked && i === 0) await rpc(node, admin, "ConsentService/RevokeConsent", { id: created.consent.id });
    }
  }
  return ids;
}

async function enrolCaller(node: BenchNode, admin: string, id: string, type: string): Promise<ClientCredentials> {
  await rpc(node, admin, "AdminService/CreateOrganization", { organization: { id, type } });
  const client = {
    id: `${id}-app`,
    organizationId: id,
    scopes: ["access:check", "registry:read", "events:watch"],
    purposes: ["service_delivery"],
    callsPerMinute: -1,
  };
  const { clientSecret } = await rpc<ClientCredentials>(node, admin, "AdminService/CreateClient", { client });
  return { clientId: client.id, clientSecret };
}

/** Makes the partner that asks, and through the API the first subject of each profile, whose ids it returns. */
export async function enrolModels(
  deployment: Deployment,
  node: BenchNode,
): Promise<{ partner: ClientCredentials; models: string[] }> {
  const admin = await tokenFor(node, deployment.admin());
  return { partner: await enrolCaller(node, admin, "partner", "ngo"), models: await enrolOneOfEach(node, admin) };
}

/** Makes a caller that may see only a few of the many who bear the commonest name. */
export async function enrolClinic(deployment: Deployment, node: BenchNode): Promise<ClientCredentials> {
  const admin = await tokenFor(node, deployment.admin());
  const clinic = await enrolCaller(node, admin, "clinic", "government");
  const terms = consent({ organizationIds: ["clinic"] }, "service_delivery", "basic");
  for (let n = 0, given = 0; given < clinicSubjects; n++) {
    if (personOf(n).name.family !== commonName(0)) continue;
    await rpc(node, admin, "ConsentService/CreateConsent", { consent: { subject: subjectOf(n), ...terms } });
    given++;
  }
  return clinic;
}
