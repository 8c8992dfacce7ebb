import { z } from "zod";
import { type Policy, PolicySchema } from "../../gen/consentd/v1/agreement_pb.ts";
import { illegalState, quoted } from "../common/errors.ts";
import { shortText, validate, webAddress } from "../common/validate.ts";
import { DocumentRow } from "../store/entities/agreements.ts";
import type { DocumentRules } from "./documents.ts";

const shape = z.object({
  displayName: shortText.min(1),
  version: shortText,
  url: webAddress,
  jurisdiction: shortText,
  industrySector: shortText,
  dataRetentionDays: z.number().min(0, "must not be negative"),
  geographicRestriction: shortText,
  storageLocation: shortText,
  language: shortText.regex(/^([a-z]{2,3}(-[a-z0-9]{1,8})*)?$/i, "must be a language tag, such as sw or pt-BR"),
});

export const policies: DocumentRules<Policy> = {
  kind: "policy",
  schema: PolicySchema,
  prepare(_change, policy) {
    validate(shape, policy, "policy");
  },
  toColumns: () => ({ active: true, policyId: null }),
  async checkDeletable({ em }, { id }) {
    const user = await em.findOne(DocumentRow, { kind: "agreement", policyId: id, active: true, deleted: false });
    if (user) throw illegalState("policy", "in use", `first deactivate or delete the agreement${quoted(user.id)}`);
  },
};
