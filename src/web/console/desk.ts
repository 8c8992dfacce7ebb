import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { ListedClient } from "../../../gen/consentd/v1/directory_pb.ts";
import type { StaffSession } from "../../../gen/consentd/v1/sign_in_pb.ts";
import type { Dates } from "./dates.ts";
import type { Names } from "./names.ts";
import type { Tone } from "./words.ts";

export interface Search {
  name: string;
  birthDate: string;
  identifier: string;
}

/** What every page is given. It is dropped on signing out. */
export interface Desk {
  staff: StaffSession;
  /** The controller under which they act. Unknown to staff who may not read the directory. */
  client: ListedClient | undefined;
  can(scope: string): boolean;
  names: Names;
  dates: Dates;
  /** What Back should bring up again, but is too personal for an address or the browser's storage. */
  memory: { search?: Search; identifiers: Map<string, string> };
  /** Says how something turned out, until the next page or dialog. */
  announce(message: string, tone?: Tone): void;
  reloadDirectory(): void;
  recheckSession(): void;
}

export const DeskContext = createContext<Desk | undefined>(undefined);

export const useDesk = (): Desk => useContext(DeskContext) as Desk;
