import { LockMode } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import { z } from "zod";
import {
  type AnswerDeletionsRequest,
  type DeletionAnswer,
  DeletionState,
  type RetentionGround,
  RetentionGroundSchema,
} from "../../gen/consentd/v1/deletion_pb.ts";
import { illegalState, invalid, notFound } from "../common/errors.ts";
import { checkBatchSize, enumOf, shortText, uuid, validate } from "../common/validate.ts";
import { type Call, StaleCallError } from "../core/call.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { DeletionRow } from "../store/entities/deletions.ts";
import { lockSubjects, StaleReadError } from "../subjects/bulk-store.ts";
import type { SubjectRef } from "../subjects/ref.ts";
import { closeDeletions } from "./store.ts";

const { OWED, CONFIRMED, DECLINED, CANCELLED } = DeletionState;

const shape = z.object({
  id: uuid,
  state: z.literal([CONFIRMED, DECLINED], "must be DELETION_STATE_CONFIRMED or DELETION_STATE_DECLINED"),
  ground: enumOf(RetentionGroundSchema),
  reference: shortText,
});
type Answer = z.infer<typeof shape>;

function parseAnswers(sent: DeletionAnswer[]): Answer[] {
  checkBatchSize(sent, "answers");
  const ids = new Set<string>();
  return sent.map((one, i) => {
    const field = `answers[${i}]`;
    const answer = validate(shape, one, field);
    if (ids.has(answer.id)) throw invalid(`${field}.id`, "is already in this batch");
    ids.add(answer.id);
    if (answer.state === DECLINED && !answer.ground) throw invalid(`${field}.ground`, "is required to decline");
    if (answer.state === CONFIRMED && (answer.ground || answer.reference)) {
      throw invalid(`${field}.${answer.ground ? "ground" : "reference"}`, "is only for declining");
    }
    return answer;
  });
}

/** Free text must not be stored behind an erasure's back. Returns those of the subjects who have not been erased. */
async function lockUnerased(em: EntityManager, rows: DeletionRow[]): Promise<Set<string>> {
  try {
    const ids = rows.map(({ subjectId }) => subjectId as SubjectRef);
    return new Set((await lockSubjects(em, ids)).keys());
  } catch (error) {
    throw error instanceof StaleReadError ? new StaleCallError() : error;
  }
}

/** Whether an answer changes a deletion. Data that was kept can be deleted later, but no answer is taken back. */
function isNews(row: DeletionRow, answer: Answer, field: string): boolean {
  if (row.state === OWED) return true;
  if (answer.state === CONFIRMED) return row.state !== CONFIRMED;
  if (row.state === CANCELLED || (row.state === DECLINED && row.ground === answer.ground)) return false;
  const state = row.state === CONFIRMED ? "confirmed" : "declined";
  throw illegalState("deletion", state, `${field} cannot replace the answer that it has`);
}

async function recordAnswers(change: Change, answers: Answer[]): Promise<void> {
  const { em, caller } = change;
  // Another organization's deletion looks like one that does not exist.
  const own = caller.kind === "partner" ? { organizationId: caller.client.organizationId } : {};
  const find = (some: Answer[], lockMode?: LockMode.PESSIMISTIC_WRITE): Promise<DeletionRow[]> =>
    em.find(
      DeletionRow,
      { ...own, id: some.map(({ id }) => id) },
      { lockMode, orderBy: { id: "asc" }, disableIdentityMap: true },
    );
  const unerased = await lockUnerased(em, await find(answers.filter(({ reference }) => reference)));
  const rows = new Map((await find(answers, LockMode.PESSIMISTIC_WRITE)).map((row) => [row.id, row]));

  const closed = answers.flatMap((answer, i) => {
    const row = rows.get(answer.id);
    if (!row) throw notFound(`answers[${i}].id`, "deletion");
    if (!isNews(row, answer, `answers[${i}]`)) return [];
    const reference = (unerased.has(row.subjectId) && answer.reference) || null;
    return [
      {
        ...row,
        ...answer,
        ground: answer.ground as RetentionGround,
        reference,
        answeredByController: caller.kind !== "partner",
      },
    ];
  });
  await closeDeletions(change, closed);
}

export async function answerDeletions(
  core: Core,
  call: Call,
  request: AnswerDeletionsRequest,
): Promise<{ position: bigint }> {
  const answers = parseAnswers(request.answers);
  const { position } = await runChange(core, call, { request, stores: "nothing" }, async (change) => {
    await recordAnswers(change, answers);
    return {};
  });
  return { position: BigInt(position) };
}
