import { defineEntity, p } from "@mikro-orm/core";
import type { JWK } from "jose";

export const SigningKeyRow = defineEntity({
  name: "SigningKey",
  tableName: "signing_keys",
  properties: {
    /** The key's thumbprint (RFC 7638), which is the `kid` of what it signs. */
    id: p.text().primary(),
    publicKey: p.json<JWK>(),
    /** Encrypted. Only the current key has one. */
    privateKey: p.text().nullable(),
    createTime: p.datetime(),
  },
});
