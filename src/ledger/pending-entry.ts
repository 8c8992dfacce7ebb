import type { EntryJson } from "../../gen/consentd/v1/entry_pb.ts";

/** What an entry relied on. The append checks each under the head lock, which is what makes revoked mean revoked. */
export interface Preconditions {
  catalogVersion?: number;
  tokenId?: string;
  shownTokenId?: string;
  /** The version of the entry's subject. */
  subjectVersion?: number;
  from?: number;
  until?: number;
}

/** An entry before the ledger gives it a position and a time. */
export interface PendingEntry extends Preconditions {
  /** Random unless it is set. */
  salt?: string;
  columns: Pick<EntryJson, Column> & Required<Pick<EntryJson, "kind">>;
  body: Omit<EntryJson, Column | "position" | "time"> & { call: string };
}

type Column = "kind" | "clientId" | "subjectId" | "consentIds" | "decision" | "eventType";
