import { consents } from "./consents.ts";
import { idSpellings, type Kind } from "./kind.ts";

/** A list of people, named as a file of consents names them. A person who is listed twice is for the server to count. */
export const subjects: Kind<string> = {
  spellings: { ...idSpellings, subject: consents.spellings.subject as string },
  required: [["id", "subject"]],
  multiline: [],
  dateColumns: [],
  onePerSubject: false,
  needsEveryColumn: false,
  fields: [],
  parseSubject: consents.parseSubject,
  toMessage: (_cells, subject) => subject,
};
