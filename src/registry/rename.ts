import { fullName } from "../common/full-name.ts";
import type { Keys } from "../common/keys.ts";
import type { Call } from "../core/call.ts";
import { isClient } from "../core/caller.ts";
import type { IndividualData } from "./individual-data.ts";
import { joinParts, type Name, nameParts, updateNameText } from "./name-text.ts";
import { withPaths } from "./update-paths.ts";

/**
 * `after`, with a full name that agrees with its parts, unless the write gave a new one.
 *
 * A client that reads a person, changes a part and sends everything back sends the old full name too. Sent a second
 * time, that looks like a new one. So a keyed hash of it is stored, which only the same client's write can match.
 */
export function withUpdatedFullName(
  keys: Keys,
  { caller }: Call,
  { before, sent, after }: Record<"before" | "sent" | "after", IndividualData>,
): IndividualData {
  const [old, sentName, name] = [before, sent, after].map((data) => data.name ?? {}) as [Name, Name, Name];
  const shown = fullName(old);
  const clientId = isClient(caller) ? caller.client.id : "";
  const digest = (text: string): string => keys.digest("full name", `${clientId} ${text}`).toString("base64url");

  const { text } = name;
  const isSentAlone = text !== undefined && text === sentName.text && joinParts(sentName) === "";
  if (isSentAlone) return after;
  const isSentAgain = text !== undefined && text !== old.text && digest(text) === before.old_name_digest;
  const onlyPartsChange = nameParts.some((part) => name[part] !== old[part]) && (text === old.text || text === shown);
  if (!isSentAgain && !onlyPartsChange) return after;

  const updated = updateNameText(shown, old, name);
  // Where none was stored, one that was only made from the parts is not stored either.
  const kept = old.text || updated === text ? updated : "";
  const data = withPaths(after, { name: { text: kept || undefined } }, ["name.text"]);
  return isSentAgain || shown === "" || updated === shown ? data : { ...data, old_name_digest: digest(shown) };
}
