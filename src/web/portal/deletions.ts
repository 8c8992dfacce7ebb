import { type Deletion, DeletionState, RetentionGround } from "../../../gen/consentd/v1/deletion_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import { consents, toMs } from "./api.ts";
import type { Words } from "./language.ts";

/** Newest first. */
export async function loadDeletions(): Promise<Deletion[]> {
  return (await allPages((paging) => consents.listDeletions(paging))).flatMap((page) => page.deletions).reverse();
}

const grounds: Partial<Record<RetentionGround, keyof Words["deletions"]["grounds"]>> = {
  [RetentionGround.LEGAL_OBLIGATION]: "obligation",
  [RetentionGround.PUBLIC_TASK]: "task",
  [RetentionGround.CONTRACT]: "contract",
  [RetentionGround.LEGAL_CLAIMS]: "claims",
  [RetentionGround.ARCHIVING]: "archiving",
};

/** A sentence on where a deletion stands, or on where an entry left it. */
export function describeDeletion(
  state: DeletionState,
  { dueTime, ground }: Pick<Deletion, "dueTime" | "ground">,
  { deletions: text, date }: Words,
): string {
  if (state === DeletionState.CONFIRMED) return text.confirmed;
  if (state === DeletionState.DECLINED) return text.declined(text.grounds[grounds[ground] ?? "other"]);
  return state === DeletionState.CANCELLED ? text.cancelled : text.owed(date(toMs(dueTime)));
}
