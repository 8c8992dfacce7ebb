import { notFound } from "../common/errors.ts";
import { parseSubject } from "../subjects/ref.ts";
import type { Call } from "./call.ts";
import type { Core } from "./core.ts";

/** The id of the subject that a request names, if there is one. A signed-in subject can name nobody else. */
export async function findNamedSubjectId(core: Core, { caller }: Call, named: string): Promise<string | undefined> {
  const own = caller.kind === "subject" ? caller.subjectId : undefined;
  const id = (await core.snapshots.load(parseSubject(named || own || "", "subject")))?.id;
  if (own !== undefined && id !== own) throw notFound("subject", "subject");
  return id;
}
