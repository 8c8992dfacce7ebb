import { randomInt } from "node:crypto";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { RightsRequestState } from "../../../gen/consentd/v1/rights_request_pb.ts";
import { RightsRequestRow } from "../../store/entities/rights-requests.ts";

/** Crockford's base 32, which is made to be copied by hand. */
const alphabet = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
/** 80 bits, so that nobody finds one by trying. */
const length = 16;

const inGroups = (letters: string): string => letters.replace(/(.{4})(?=.)/g, "$1-");

export function createReference(): string {
  return inGroups(Array.from({ length }, () => alphabet[randomInt(alphabet.length)]).join(""));
}

/** Forgives case, spacing, and letters that were written for the digits that they look like. */
export async function findStateByReference(em: EntityManager, typed: string): Promise<RightsRequestState | undefined> {
  const letters = typed.toUpperCase().replace(/[^0-9A-Z]/g, "");
  if (letters.length !== length) return undefined;
  const reference = inGroups(letters.replaceAll("O", "0").replace(/[IL]/g, "1"));
  return (await em.findOne(RightsRequestRow, { reference }))?.state;
}
