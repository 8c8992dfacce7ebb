import { defineEntity, type InferEntity, p } from "@mikro-orm/core";

export const ClientSecretRow = defineEntity({
  name: "ClientSecret",
  tableName: "client_secrets",
  properties: {
    hash: p.text().primary(),
    clientId: p.text(),
    /** Set on a secret that was replaced, for its grace period. */
    expireTime: p.datetime().nullable(),
  },
});

export const TokenRow = defineEntity({
  name: "Token",
  tableName: "tokens",
  properties: {
    id: p.uuid().primary(),
    hash: p.text(),
    /** Only an access token authenticates a call. The others are revoked as they are spent. */
    kind: p.text().$type<"access" | "refresh" | "code">(),
    /** Shared by an OAuth code and every token that came of it. */
    authorizationId: p.uuid().nullable(),
    /** For a signed-in subject, the client that issued their link, if one did. */
    clientId: p.text().nullable(),
    /** For a session that began with a link, the client that issued the link. */
    issuerId: p.text().nullable(),
    scopes: p.array(),
    /** Alone, a signed-in subject. With `consentId`, a client's token that is bound to that consent. */
    subjectId: p.uuid().nullable(),
    consentId: p.uuid().nullable(),
    staffId: p.text().nullable(),
    expireTime: p.datetime(),
    revokeTime: p.datetime().nullable(),
  },
});
export type TokenRow = Readonly<InferEntity<typeof TokenRow>>;
