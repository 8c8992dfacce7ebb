import { hash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { text } from "node:stream/consumers";
import { parseSetCookie } from "cookie";
import { exportJWK, generateKeyPair, SignJWT } from "jose";

/** A cookie jar that follows no redirect. It is not built on fetch, which has its own say on Sec-Fetch headers. */
export function createBrowser(server) {
  const jar = new Map();
  const browser = {
    jar,
    /** Sends the address's path to `via`, as a proxy at the public address would. */
    async open(address, { method = "GET", headers = {}, body = undefined, via = server } = {}) {
      const { pathname, search } = new URL(address, via.httpUrl);
      const cookie = [...jar].map((pair) => pair.join("=")).join("; ");
      const sent = request(via.httpUrl + pathname + search, { method, headers: { cookie, ...headers }, agent: false });
      const [reply] = await once(sent.end(body), "response");
      const cookies = (reply.headers["set-cookie"] ?? []).map((line) => parseSetCookie(line));
      for (const { name, value, maxAge } of cookies) maxAge ? jar.set(name, value) : jar.delete(name);
      return { status: reply.statusCode, headers: reply.headers, cookies, text: await text(reply) };
    },
    status: async () => JSON.parse((await browser.open("/auth/session")).text),
  };
  return browser;
}

/** A small OpenID provider on loopback. It holds its client to the secret, PKCE, the redirect address and one use. */
export async function startProvider(clientId, clientSecret) {
  const [keys, strangers] = await Promise.all([generateKeyPair("RS256"), generateKeyPair("RS256")]);
  const [codes, profiles] = [new Map(), new Map()];

  async function grant(authorization, form) {
    const code = codes.get(form.get("code"));
    codes.delete(form.get("code"));
    const shown = decodeURIComponent(atob(authorization.replace("Basic ", "")));
    const challenge = hash("sha256", form.get("code_verifier") ?? "", "base64url");
    if (shown !== `${clientId}:${clientSecret}`) return { error: "invalid_client" };
    if (code?.code_challenge !== challenge || code.redirect_uri !== form.get("redirect_uri"))
      return { error: "invalid_grant" };
    const claims = { iss: provider.issuer, aud: clientId, sub: "account-1", nonce: code.nonce, ...code.claims };
    const jwt = new SignJWT(claims).setProtectedHeader({ alg: "RS256" }).setIssuedAt().setExpirationTime("5m");
    const token = randomUUID();
    profiles.set(`Bearer ${token}`, { sub: claims.sub, ...code.userInfo });
    return {
      token_type: "Bearer",
      access_token: token,
      id_token: await jwt.sign((code.forged ? strangers : keys).privateKey),
    };
  }

  const routes = {
    "/.well-known/openid-configuration": () => ({
      issuer: provider.issuer,
      authorization_endpoint: `${provider.issuer}/authorize`,
      token_endpoint: `${provider.issuer}/token`,
      userinfo_endpoint: `${provider.issuer}/userinfo`,
      jwks_uri: `${provider.issuer}/jwks`,
    }),
    "/jwks": async () => ({ keys: [await exportJWK(keys.publicKey)] }),
    "/token": async (sent) => grant(sent.headers.authorization, new URLSearchParams(await text(sent))),
    "/userinfo": (sent) => profiles.get(sent.headers.authorization),
  };
  const http = createServer(async (sent, reply) => {
    if (provider.down) return reply.writeHead(502).end();
    const body = await routes[sent.url](sent);
    reply.writeHead(body.error ? 400 : 200, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  await once(http.listen(0, "127.0.0.1"), "listening");

  const provider = {
    issuer: `http://127.0.0.1:${http.address().port}`,
    down: false,
    /** Someone signs in at an authorization address. Returns the callback to which their browser is sent. */
    approve(address, account) {
      const asked = Object.fromEntries(new URL(address).searchParams);
      const code = randomUUID();
      codes.set(code, { ...asked, ...account });
      return `${asked.redirect_uri}?${new URLSearchParams({ code, state: asked.state })}`;
    },
    stop() {
      http.closeAllConnections();
      http.close();
    },
  };
  return provider;
}
