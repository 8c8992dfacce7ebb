import type { FaultKind } from "../../gen/consentd/v1/proof_pb.ts";

/** Evidence that the history is not what was signed. Its words hold only positions, so they may be logged and sent. */
export class Fault extends Error {
  readonly kind: Exclude<keyof typeof FaultKind, "UNSPECIFIED">;
  /** The positions between which it lies. */
  readonly first: number;
  readonly last: number;

  constructor(kind: Fault["kind"], first: number, last: number, message: string) {
    super(message);
    this.kind = kind;
    this.first = first;
    this.last = last;
  }
}

/** "entry 7 is" or "entries 7 to 9 are". */
export function entriesAre(first: number, last: number): string {
  return first === last ? `entry ${first} is` : `entries ${first} to ${last} are`;
}

export function missing(first: number, last: number): Fault {
  return new Fault("MISSING", first, last, `${entriesAre(first, last)} missing`);
}

export function cut(end: number, signed: number): Fault {
  const message = `the tail is cut: the ledger ends at ${end}, but a checkpoint was signed for ${signed} entries`;
  return new Fault("CUT", end + 1, signed, message);
}

export function unsealed(sealed: number, head: number): Fault {
  const message = `${entriesAre(sealed + 1, head)} not sealed, and the sealer has stopped; the server's log says why`;
  return new Fault("UNSEALED", sealed + 1, head, message);
}
