import { hash, randomUUID } from "node:crypto";
import { Decision } from "../gen/consentd/v1/access_pb.ts";
import type { ClientCredentials } from "../src/catalog/first-start.ts";
import { dayMs } from "../src/common/time.ts";
import { termsOf } from "../src/registry/search/terms.ts";
import { type BenchNode, type Deployment, rpc, tokenFor } from "./deployment.ts";

export const system = "urn:example:bench";
const copiesAtOnce = 20_000;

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

const syllables = "ba che di fo gu ha ji ka lé mo nu o pa ri sa te u vi wa zé".split(" ");

/** A fraction from 0 to 1 that depends only on its arguments. */
const draw = (n: number, what: string): number => hash("md5", `${what} ${n}`, "buffer").readUInt32BE() / 2 ** 32;

/** One of `count` made-up names. As with real ones, the kth commonest is borne by about 1/k as many as the first. */
function nameOf(fraction: number, count: number): string {
  const digits = [...(400 + Math.floor(count ** fraction) * 7).toString(syllables.length)].reverse();
  const name = digits.map((digit) => syllables[Number.parseInt(digit, syllables.length)]).join("");
  return name.charAt(0).toUpperCase() + name.slice(1);
}

/** What subject n can be searched by, as it is stored. The commonest family name is borne by one in sixteen. */
export function personOf(n: number): {
  identifier: { system: string; value: string }[];
  name: { given: string; family: string };
  birth_date: string;
} {
  return {
    identifier: [{ system, value: `B-${n}` }],
    name: { given: nameOf(draw(n, "given"), 2000), family: nameOf(draw(n, "family"), 50_000) },
    birth_date: new Date(Date.UTC(1940, 0, 1) + draw(n, "birth") * 80 * 365 * dayMs).toISOString().slice(0, 10),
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

/** Copies rows in the database, which takes seconds where a call for each would take many minutes. */
async function multiply({ sql }: Deployment, models: string[], subjects: number): Promise<void> {
  await sql.query("create temporary table copies (id uuid, value text, model uuid, person jsonb, terms text[])");
  for (let from = models.length; from < subjects; from += copiesAtOnce) {
    const copies = Array.from({ length: Math.min(copiesAtOnce, subjects - from) }, (_, i) => {
      const [n, person] = [from + i, personOf(from + i)];
      return { id: randomUUID(), value: `B-${n}`, model: models[n % models.length], person, terms: termsOf(person) };
    });
    await sql.query("insert into copies select * from json_populate_recordset(null::copies, $1)", [
      JSON.stringify(copies),
    ]);
  }
  await sql.query(`
    insert into search_terms (term, subject_id) select unnest(terms), id from (select * from copies order by id) sorted;
    insert into subjects (id, version, data)
    select c.id, s.version, s.data || c.person
    from copies c join subjects s on s.id = c.model;
    insert into identifiers (key, subject_id) select '${system}|' || value, id from copies;
    insert into consents (id, subject_id, recipients, status, start_time, end_time, expire_time, terms, body)
    select consent_id, copy_id, recipients, status, start_time, end_time, expire_time, terms,
      body || jsonb_build_object('id', consent_id, 'subjectId', copy_id)
    from (select gen_random_uuid() consent_id, c.id copy_id, m.* from copies c join consents m on m.subject_id = c.model) made`);
  await sql.query("vacuum analyze");
  await sql.query("checkpoint");
}

/** Fills the registry, and returns the credentials of the partner that asks about it. */
export async function populate(deployment: Deployment, node: BenchNode, subjects: number): Promise<ClientCredentials> {
  const admin = await tokenFor(node, deployment.admin());
  await rpc(node, admin, "AdminService/CreateOrganization", { organization: { id: "partner", type: "ngo" } });
  const client = {
    id: "partner-app",
    organizationId: "partner",
    scopes: ["access:check", "registry:read", "events:watch"],
    purposes: ["service_delivery"],
    callsPerMinute: -1,
  };
  const { clientSecret } = await rpc<ClientCredentials>(node, admin, "AdminService/CreateClient", { client });
  await multiply(deployment, await enrolOneOfEach(node, admin), subjects);
  return { clientId: client.id, clientSecret };
}
