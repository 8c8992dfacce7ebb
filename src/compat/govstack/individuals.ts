import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { Identifier } from "../../../gen/consentd/v1/individual_pb.ts";
import { invalid } from "../../common/errors.ts";
import { normalizePart } from "../../subjects/identifier.ts";
import type { RestRequest, Route } from "../surface.ts";
import { readPurpose } from "../values.ts";
import { route } from "./errors.ts";
import { parsePage, parseQuery, sentAs, text, toNextPage } from "./input.ts";

/** The system of an external id that came without a type. */
const untyped = "urn:consentd:external";
/** Every subject has an identifier, so one who came without any is given a random one, which is not shown here. */
const anonymous = "urn:consentd:anonymous";
const readMask = { paths: ["identifier"] };

const shape = z.object({ externalId: text, externalIdType: text, identityProviderId: text });

type External = Pick<Identifier, "system" | "value" | "providerId">;

function identifiersSent(request: RestRequest): External[] {
  const { externalId, externalIdType, identityProviderId = "" } = sentAs(request, shape, "individual");
  if (externalIdType?.includes("|")) throw invalid("individual.externalIdType", "cannot hold a bar");
  return externalId ? [{ system: externalIdType || untyped, value: externalId, providerId: identityProviderId }] : [];
}

function individualJson(id: string | undefined, identifiers: External[] = []): object {
  const shown = identifiers.find(({ system }) => system !== anonymous);
  return {
    id,
    externalId: shown?.value,
    externalIdType: shown?.system === untyped ? undefined : shown?.system,
    identityProviderId: shown?.providerId || undefined,
  };
}

// A write is no way to read, so its reply repeats only what was sent.

async function create(request: RestRequest): Promise<object> {
  const sent = identifiersSent(request);
  const identifier = sent.length > 0 ? sent : [{ system: anonymous, value: randomUUID() }];
  const { individual } = await request.rpc.createIndividual({ individual: { identifier } });
  return { individual: individualJson(individual?.id, sent) };
}

async function update(request: RestRequest): Promise<object> {
  const identifier = identifiersSent(request);
  const { individual } = await request.rpc.updateIndividual({
    subject: request.params.individualId,
    individual: { identifier },
    updateMask: readMask,
    mergeIdentifiers: true,
  });
  return { individual: individualJson(individual?.id, identifier) };
}

async function read(request: RestRequest): Promise<object> {
  const subject = request.params.individualId;
  const { individual } = await request.rpc.getIndividual({ subject, purpose: readPurpose(request), readMask });
  return { individual: individualJson(individual?.id || subject, individual?.identifier) };
}

async function list(request: RestRequest): Promise<object> {
  const { externalId, externalIdType } = parseQuery(request);
  if (externalIdType && !externalId) throw invalid("externalId", "is required with externalIdType");
  // The search would take what stands before a bar for the system.
  const system = externalIdType ?? (externalId?.includes("|") ? untyped : undefined);
  const identifier = system ? `${system}|${externalId}` : externalId;
  const page = await request.rpc.searchIndividuals({
    identifier,
    purpose: readPurpose(request),
    readMask,
    ...parsePage(request),
  });
  const individuals = page.results.map(({ individual }) => {
    const isSought = (one: External): boolean =>
      normalizePart(one.value) === normalizePart(externalId ?? "") &&
      (!system || normalizePart(one.system) === normalizePart(system));
    return individualJson(
      individual?.id,
      individual?.identifier.filter((one) => !externalId || isSought(one)),
    );
  });
  return { individuals, ...toNextPage(page) };
}

export const individualRoutes: Route[] = [
  ...["/config", "/service"].flatMap((part) => [
    route("POST", `${part}/individual/`, create),
    route("GET", `${part}/individual/:individualId/`, read),
    route("GET", `${part}/individuals/`, list),
  ]),
  route("PUT", "/service/individual/:individualId/", update),
];
