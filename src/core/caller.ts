import type { ActorJson } from "../../gen/consentd/v1/access_pb.ts";
import { type Client, Role } from "../../gen/consentd/v1/catalog_pb.ts";
import type { Delegation } from "../../gen/consentd/v1/delegation_pb.ts";
import type { ClientFacts, Principal } from "../decision/facts.ts";
import type { Catalog } from "./catalog.ts";
import type { Credential } from "./credentials.ts";

/** A client, or a member of staff acting under one. */
export interface ClientCaller {
  kind: "partner" | "controller";
  client: Client;
  clientFacts: ClientFacts;
  /** Those that both the token and, now, the client have. */
  scopes: readonly string[];
  /** Undefined at the OAuth endpoints, where a client shows its secret instead. */
  credential: Credential | undefined;
}

export interface SubjectCaller {
  kind: "subject";
  subjectId: string;
  /** The client that issued their sign-in link, if they came by one. */
  issuer: Client | undefined;
  /** Set when a delegate acts for the subject. The credential and the issuer are then the delegate's. */
  delegation?: Delegation;
  /** Set when they came by a request link, which has no token and can call no RPC. */
  requestLink?: { issuerStaffId: string | undefined };
  credential: Credential | undefined;
}

/** The server itself: a background job, or the first start. */
export interface SystemCaller {
  kind: "system";
  credential: undefined;
}

export type Caller = ClientCaller | SubjectCaller | SystemCaller;

/** Undefined if the client is unknown or disabled. */
export function clientCaller(catalog: Catalog, clientId: string, credential?: Credential): ClientCaller | undefined {
  const client = catalog.items.client.get(clientId);
  const clientFacts = catalog.clientFacts.get(clientId);
  if (!client || !clientFacts || client.disabled) return undefined;
  // A bound token's own scopes name data, not calls; and it never has a controller's reach.
  const bound = credential?.consentId !== undefined;
  const scopes =
    credential && !bound ? credential.scopes.filter((scope) => client.scopes.includes(scope)) : client.scopes;
  const kind = client.role === Role.CONTROLLER && !bound ? "controller" : "partner";
  return { kind, client, clientFacts, scopes, credential };
}

/** Who holds a token, under the catalogue as it is now. Undefined if it no longer stands for anyone. */
export function resolveCaller(catalog: Catalog, credential: Credential): ClientCaller | SubjectCaller | undefined {
  const { clientId, subjectId, consentId, staffId } = credential;
  const under = clientId === undefined ? undefined : clientCaller(catalog, clientId, credential);
  if (subjectId === undefined || consentId !== undefined) {
    return staffId !== undefined && under?.kind !== "controller" ? undefined : under;
  }
  if (clientId !== undefined && under?.kind !== "controller") return undefined;
  return { kind: "subject", subjectId, issuer: under?.client, credential };
}

export function isClient(caller: Caller): caller is ClientCaller {
  return caller.kind === "partner" || caller.kind === "controller";
}

/** Whether the caller's affairs are everyone's. */
export function seesAll(caller: Caller): boolean {
  return caller.kind === "controller" || caller.kind === "system";
}

/** The delegation under which the caller acts for someone, if they do. */
export function findDelegation(caller: Caller): Delegation | undefined {
  return caller.kind === "subject" ? caller.delegation : undefined;
}

/** What a caller's work is counted under. Staff share their client's limits. */
export function toCallerKey(caller: Caller): string {
  if (caller.kind === "subject") return `subject ${caller.delegation?.delegate ?? caller.subjectId}`;
  return isClient(caller) ? `client ${caller.client.id}` : "system";
}

export function toActor(caller: Caller): ActorJson {
  if (caller.kind === "subject") {
    const { issuer, delegation, requestLink } = caller;
    return {
      subject: true,
      ...(issuer && { linkIssuerId: issuer.id }),
      ...(requestLink && { requestLink: true }),
      ...(requestLink?.issuerStaffId && { linkIssuerStaffId: requestLink.issuerStaffId }),
      ...(delegation && { delegateId: delegation.delegate }),
    };
  }
  if (caller.kind === "system") return {};
  const staffId = caller.credential?.staffId;
  return { clientId: caller.client.id, ...(staffId !== undefined && { staffId }) };
}

/** The caller as the evaluator sees it. */
export function toPrincipal(catalog: Catalog, caller: Caller): Principal {
  // A delegate is not the subject to the evaluator, whatever the rule of an RPC says.
  if (caller.kind === "system" || findDelegation(caller)) return { kind: "client", clientFacts: undefined };
  if (caller.kind === "subject") return toSubjectPrincipal(catalog, caller.subjectId, caller.issuer?.id);
  const { consentId, subjectId } = caller.credential ?? {};
  return {
    kind: "client",
    clientId: caller.client.id,
    clientFacts: caller.clientFacts,
    bound: consentId && subjectId ? { consentId, subjectId } : undefined,
  };
}

export function toSubjectPrincipal(catalog: Catalog, subjectId: string, issuerId: string | undefined): Principal {
  const clientFacts = issuerId ? catalog.clientFacts.get(issuerId) : undefined;
  if (!clientFacts) return { kind: "subject", subjectId };
  // An issuer that may not call reads could read nothing, whatever its legal basis.
  const reads = catalog.items.client.get(issuerId as string)?.scopes.includes("registry:read");
  return { kind: "subject", subjectId, issuer: reads ? clientFacts : { ...clientFacts, purposes: [] } };
}

/** Undefined unless the client is an enabled controller. */
export function findController(catalog: Catalog, id: string): Client | undefined {
  const caller = clientCaller(catalog, id);
  return caller?.kind === "controller" ? caller.client : undefined;
}
