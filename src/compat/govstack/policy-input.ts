import { z } from "zod";
import type { Policy } from "../../../gen/consentd/v1/agreement_pb.ts";
import { count, text } from "./input.ts";

export const policyShape = z.object({
  id: text,
  name: text,
  version: text,
  url: text,
  jurisdiction: text,
  industrySector: text,
  dataRetentionPeriodDays: count,
  geographicRestriction: text,
  storageLocation: text,
});

export type PolicyFields = Partial<Omit<Policy, "$typeName" | "$unknown">>;

/** Fields that were not sent are undefined. */
export function policyFields({ name, dataRetentionPeriodDays, ...same }: z.infer<typeof policyShape>): PolicyFields {
  return { ...same, displayName: name, dataRetentionDays: dataRetentionPeriodDays };
}
