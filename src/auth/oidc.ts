import * as client from "openid-client";
import type { Core } from "../core/core.ts";
import { type ClaimRules, type Claims, OidcRefusal, signInByClaims } from "./oidc-claims.ts";
import type { SessionKind } from "./sessions.ts";
import type { HeldSessions, SignedIn } from "./sign-in.ts";

export interface OidcSettings extends ClaimRules {
  issuer: string;
  clientId: string;
  clientSecret: string;
  scope: string;
}

/** A sign-in under way. The browser carries it, encrypted, so any node can finish what another began. */
interface Attempt {
  kind: SessionKind;
  returnTo?: string;
  state: string;
  nonce: string;
  verifier: string;
  end: number;
}

/** Both steps throw an OidcRefusal. */
export interface Oidc {
  /** With `forceLogin`, the provider is told not to let in whoever it still has signed in. */
  begin(
    kind: SessionKind,
    returnTo: string | undefined,
    forceLogin: boolean,
  ): Promise<{ url: string; attempt: string }>;
  /** `query` is the callback's, and `attempt` is what `begin` gave the same browser. */
  finish(query: string, attempt: string | undefined, held: HeldSessions): Promise<SignedIn>;
}

export const callbackPath = "/auth/oidc/callback";
export const attemptMs = 15 * 60_000;
const keyUse = "oidc attempt";
const rediscoverMs = { found: 3_600_000, failed: 1000 };

/** HTTP Basic, which is the standard's default, unless the provider says that it lacks it. */
function secretAuth(secret: string): client.ClientAuth {
  return (server, ...rest) => {
    const takesBasic = server.token_endpoint_auth_methods_supported?.includes("client_secret_basic") ?? true;
    return (takesBasic ? client.ClientSecretBasic : client.ClientSecretPost)(secret)(server, ...rest);
  };
}

/** Discovers the provider when it is needed, so that its outage stops no node and outlasts none. */
function createDiscovery({ issuer, clientId, clientSecret }: OidcSettings): () => Promise<client.Configuration> {
  const url = new URL(issuer);
  const execute = [
    client.enableNonRepudiationChecks,
    ...(url.protocol === "http:" ? [client.allowInsecureRequests] : []),
  ];
  let known: Promise<client.Configuration> | undefined;
  let until = 0;
  return () => {
    if (known && performance.now() < until) return known;
    until = performance.now() + rediscoverMs.found;
    known = client.discovery(url, clientId, {}, secretAuth(clientSecret), { execute, timeout: 10 }).catch((error) => {
      until = performance.now() + rediscoverMs.failed;
      throw new OidcRefusal("unavailable", "the provider at --oidc-issuer could not be discovered", error);
    });
    return known;
  };
}

/** Every provider knows `login`. Some refuse a value that they do not know, or two at once. */
function choosePrompt(config: client.Configuration): string {
  const known = config.serverMetadata().prompt_values_supported;
  return Array.isArray(known) && known.includes("select_account") ? "login select_account" : "login";
}

function toRefusal(error: unknown): OidcRefusal {
  if (error instanceof client.AuthorizationResponseError) {
    return new OidcRefusal("declined", "the provider sent back an error in place of a code");
  }
  const isRefusedSecret = error instanceof client.ResponseBodyError && error.error === "invalid_client";
  if (isRefusedSecret || error instanceof client.WWWAuthenticateChallengeError) {
    return new OidcRefusal("unavailable", "the provider refused consentd; check its client id and secret", error);
  }
  const { code } = error as { code?: string };
  return error instanceof TypeError || code === "OAUTH_TIMEOUT" || code === "OAUTH_RESPONSE_IS_NOT_CONFORM"
    ? new OidcRefusal("unavailable", "the provider did not answer properly", error)
    : new OidcRefusal("interrupted", "the provider's answer did not pass its checks", error);
}

export function createOidc(core: Core, settings: OidcSettings): Oidc {
  const discover = createDiscovery(settings);
  discover().catch(({ message, cause }) =>
    core.log.warn({ error: cause }, `${message}; only links sign in until it is`),
  );

  function decryptAttempt(encrypted: string | undefined): Attempt {
    const plain = core.keys.decrypt(keyUse, Buffer.from(encrypted ?? "", "base64url"));
    const attempt: Attempt | undefined = plain && JSON.parse(plain.toString());
    if (attempt && attempt.end > core.clock.now()) return attempt;
    throw new OidcRefusal("interrupted", "this browser began no sign-in, or took too long");
  }

  async function fetchClaims(config: client.Configuration, query: string, attempt: Attempt): Promise<Claims> {
    const tokens = await client.authorizationCodeGrant(config, new URL(`${core.publicUrl()}${callbackPath}?${query}`), {
      pkceCodeVerifier: attempt.verifier,
      expectedState: attempt.state,
      expectedNonce: attempt.nonce,
    });
    const signed = tokens.claims() as client.IDToken;
    const group = attempt.kind === "staff" ? settings.staff?.group : undefined;
    const isComplete = [settings[attempt.kind], group].every((rule) => !rule || rule.claim in signed);
    if (isComplete || !config.serverMetadata().userinfo_endpoint) return signed;
    // UserInfo comes last, so that an address and the word that it is verified are from the same source.
    const { email_verified: _email, phone_number_verified: _phone, ...rest } = signed;
    return { ...rest, ...(await client.fetchUserInfo(config, tokens.access_token, signed.sub)) };
  }

  return {
    async begin(kind, returnTo, forceLogin) {
      const [state, nonce, verifier] = [client.randomState(), client.randomNonce(), client.randomPKCECodeVerifier()];
      const attempt: Attempt = { kind, returnTo, state, nonce, verifier, end: core.clock.now() + attemptMs };
      const config = await discover();
      const url = client.buildAuthorizationUrl(config, {
        ...(forceLogin && { prompt: choosePrompt(config) }),
        redirect_uri: core.publicUrl() + callbackPath,
        scope: settings.scope,
        state,
        nonce,
        code_challenge: await client.calculatePKCECodeChallenge(verifier),
        code_challenge_method: "S256",
      });
      return { url: url.href, attempt: core.keys.encrypt(keyUse, JSON.stringify(attempt)).toString("base64url") };
    },
    async finish(query, encrypted, held) {
      const attempt = decryptAttempt(encrypted);
      const claims = await fetchClaims(await discover(), query, attempt).catch((error) => {
        throw toRefusal(error);
      });
      return signInByClaims(core, settings, attempt, claims, held);
    },
  };
}
