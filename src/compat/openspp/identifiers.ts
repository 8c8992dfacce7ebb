import { create } from "@bufbuild/protobuf";
import { type Identifier, IdentifierSchema, type Individual } from "../../../gen/consentd/v1/individual_pb.ts";
import { parseIdentifier } from "../../subjects/ref.ts";

/** OpenSPP's clients know people only by identifier, so where none may be shown, the id is given as one of this system. */
export const idSystem = "urn:consentd:id";

/** The RPCs' name for whom a path or a reference names. */
export function toSubject(text: string): string {
  return text.startsWith(`${idSystem}|`) ? text.slice(idSystem.length + 1) : text;
}

/** The identifier that the caller asked by, which it knows whatever it may read. */
export function toKnownIdentifier(subject: string): Identifier {
  return create(IdentifierSchema, parseIdentifier(subject) ?? { system: idSystem, value: subject.toLowerCase() });
}

/** A consent may cover only the systems, or only the values, which name nobody. */
export function hasIdentifier({ identifier }: Individual): boolean {
  return identifier.some(({ system, value }) => system !== "" && value !== "");
}
