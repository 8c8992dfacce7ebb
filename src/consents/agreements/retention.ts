import type { EntityManager } from "@mikro-orm/postgresql";
import { AgreementSchema } from "../../../gen/consentd/v1/agreement_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { RevisionRow } from "../../store/entities/consents.ts";
import { dataOf } from "../revisions.ts";

/** What erasure owes a consent, by the revision of the agreement that the person was shown. */
export async function retentionOf(
  em: EntityManager,
  { agreementRevisionId }: Consent,
): Promise<"forgettable" | "retained" | undefined> {
  if (agreementRevisionId === "") return undefined;
  const { forgettable, retained } = dataOf(AgreementSchema, await em.findOneOrFail(RevisionRow, agreementRevisionId));
  if (retained) return "retained";
  return forgettable ? "forgettable" : undefined;
}
