import type { Option } from "commander";
import type { OidcSettings } from "../../auth/oidc.ts";
import { SetupError } from "../../common/errors.ts";
import { notEmpty, option } from "../options.ts";

type Name =
  "Issuer" | "ClientId" | "Scopes" | "SubjectClaim" | "SubjectSystem" | `Staff${"Claim" | "Client" | "Group"}`;
export type OidcOptions = Partial<Record<`oidc${Name}`, string>>;

export function oidcOptions(): Option[] {
  return [
    option("--oidc-issuer <url>", "an OpenID Connect provider at which people sign in"),
    option("--oidc-client-id <id>", "consentd's id there; its secret is CONSENTD_OIDC_CLIENT_SECRET"),
    option("--oidc-scopes <scopes>", "further scopes that the claims need, with commas"),
    option("--oidc-subject-claim <claim>", "the claim that holds a subject's identifier"),
    option("--oidc-subject-system <uri>", "the system of that identifier"),
    option("--oidc-staff-claim <claim>", "the claim that holds a staff id"),
    option("--oidc-staff-client <id>", "the controller under which staff act"),
    option("--oidc-staff-group <claim=value>", "what staff must also have, such as groups=registry"),
  ].map((one) => one.argParser(notEmpty).helpGroup("Sign-in through OpenID Connect:"));
}

/** Claims that name a person, or that people usually set for themselves. */
const profileClaim = /^((given_|family_|middle_|nick|preferred_user)?name|email|phone_number|birthdate|upn)$/;
const scopeOfClaim = new Map([
  ["email", "email"],
  ["phone_number", "phone"],
]);

function needed(value: string | undefined, name: string, by: string): string {
  if (value) return value;
  throw new SetupError(`${by} needs ${name}`);
}

function checkIssuer(issuer: string): void {
  const url = URL.parse(issuer);
  const isLoopback = url?.protocol === "http:" && ["localhost", "127.0.0.1", "[::1]"].includes(url.hostname);
  // Given the discovery document's own address, the library would not check the issuer that it names.
  if (url && (url.protocol === "https:" || isLoopback) && !/[?#@]|\/\.well-known\//.test(issuer)) return;
  throw new SetupError("--oidc-issuer must be an issuer such as https://id.example/realm; http is for loopback only");
}

function subjectRule({ oidcSubjectClaim: claim, oidcSubjectSystem: system }: OidcOptions): OidcSettings["subject"] {
  if (!claim && !system) return undefined;
  if (system && /[|\s]/.test(system)) throw new SetupError("--oidc-subject-system cannot hold a bar or a space");
  return {
    claim: needed(claim, "--oidc-subject-claim", "--oidc-subject-system"),
    system: needed(system, "--oidc-subject-system", "--oidc-subject-claim"),
  };
}

function staffRule({ oidcStaffClaim, oidcStaffClient, oidcStaffGroup }: OidcOptions): OidcSettings["staff"] {
  if (!oidcStaffClaim && !oidcStaffClient && !oidcStaffGroup) return undefined;
  const claim = needed(oidcStaffClaim, "--oidc-staff-claim", "sign-in for staff");
  const clientId = needed(oidcStaffClient, "--oidc-staff-client", "sign-in for staff");
  if (profileClaim.test(claim)) {
    throw new SetupError("--oidc-staff-claim reaches the ledger, so it must hold a code, and no name or address");
  }
  if (claim === "sub") needed(oidcStaffGroup, "--oidc-staff-group", "everyone has a sub, so that --oidc-staff-claim");
  if (!oidcStaffGroup) return { claim, clientId };
  const [, groupClaim, value] = /^([^=]+)=(.+)$/.exec(oidcStaffGroup) ?? [];
  if (!groupClaim || !value) throw new SetupError("--oidc-staff-group must be claim=value, such as groups=registry");
  return { claim, clientId, group: { claim: groupClaim, value } };
}

/** Undefined when no provider is configured. Half a configuration is refused. */
export function oidcSettings(options: OidcOptions, clientSecret: string | undefined): OidcSettings | undefined {
  const [subject, staff] = [subjectRule(options), staffRule(options)];
  if (!options.oidcIssuer && !options.oidcClientId && !subject && !staff) return undefined;
  const issuer = needed(options.oidcIssuer, "--oidc-issuer", "sign-in through OpenID Connect");
  checkIssuer(issuer);
  if (!subject && !staff) throw new SetupError("--oidc-issuer needs --oidc-subject-claim or --oidc-staff-claim");
  const scopes = ["openid", scopeOfClaim.get(subject?.claim ?? ""), ...(options.oidcScopes?.split(/[\s,]+/) ?? [])];
  return {
    issuer,
    clientId: needed(options.oidcClientId, "--oidc-client-id", "--oidc-issuer"),
    clientSecret: needed(clientSecret, "CONSENTD_OIDC_CLIENT_SECRET", "--oidc-issuer"),
    scope: [...new Set(scopes.filter(Boolean))].join(" "),
    subject,
    staff,
  };
}
