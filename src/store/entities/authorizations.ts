import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encrypted } from "./encrypted.ts";

/** What OAuth adds to the consent request that it opened. */
export const AuthorizationRow = defineEntity({
  name: "Authorization",
  tableName: "authorizations",
  properties: {
    /** That of the consent request. */
    id: p.uuid().primary(),
    redirectUri: p.text(),
    codeChallenge: p.text(),
    /** The client's own text, kept only until it has been handed back. */
    state: encrypted().nullable(),
    finishTime: p.datetime().nullable(),
  },
});
export type AuthorizationRow = Readonly<InferEntity<typeof AuthorizationRow>>;
