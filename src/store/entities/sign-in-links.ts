import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encrypted } from "./encrypted.ts";

export const SignInLinkRow = defineEntity({
  name: "SignInLink",
  tableName: "sign_in_links",
  properties: {
    id: p.uuid().primary(),
    hash: p.text(),
    issuerId: p.text(),
    /** The client of the session that it starts: the issuer for a subject, any controller for staff. */
    clientId: p.text(),
    subjectId: p.uuid().nullable(),
    staffId: p.text().nullable(),
    scopes: p.array(),
    returnTo: encrypted().nullable(),
    expireTime: p.datetime(),
  },
});
export type SignInLinkRow = Readonly<InferEntity<typeof SignInLinkRow>>;
