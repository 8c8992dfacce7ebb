import { create } from "@bufbuild/protobuf";
import { RevokeConsentRequestSchema } from "../../../gen/consentd/v1/consent_service_pb.ts";
import {
  AnswerDeletionsRequestSchema,
  DeletionState,
  ListDeletionsRequestSchema,
} from "../../../gen/consentd/v1/deletion_pb.ts";
import { GetIndividualRequestSchema } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { revokeConsent } from "../../consents/revoke.ts";
import type { Core } from "../../core/core.ts";
import { answerDeletions } from "../../deletions/answer.ts";
import { recordDeletions } from "../../deletions/job.ts";
import { listDeletions } from "../../deletions/read.ts";
import { getIndividual } from "../../registry/read.ts";
import { callAs } from "./activity.ts";
import { demoData, demoDesk } from "./data.ts";

/** Has partners read and people withdraw, so that there are deletions to look at and to answer. */
export async function playWithdrawals(core: Core): Promise<void> {
  for (const { clientId, subject, dueDays, confirmed } of demoData.withdrawals) {
    const read = create(GetIndividualRequestSchema, { subject });
    const { access } = await getIndividual(core, await callAs(core, clientId, "GetIndividual"), read);
    const revocation = create(RevokeConsentRequestSchema, { id: access.consentIds[0] });
    await revokeConsent(core, await callAs(core, demoDesk, "RevokeConsent"), revocation);
    while (await recordDeletions(core, dueDays));
    if (!confirmed) continue;

    const call = await callAs(core, clientId, "AnswerDeletions");
    const filter = create(ListDeletionsRequestSchema, { subject: access.subjectId });
    const { deletions } = await listDeletions(core, call, filter);
    const answers = deletions.map(({ id }) => ({ id, state: DeletionState.CONFIRMED }));
    // Another node of the demo may hold the job's cursor, and record the deletion only later.
    if (answers.length > 0) await answerDeletions(core, call, create(AnswerDeletionsRequestSchema, { answers }));
  }
}
