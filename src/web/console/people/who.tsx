import type { JSX } from "preact";
import type { Individual } from "../../../../gen/consentd/v1/individual_pb.ts";
import { notFound } from "../../../common/errors.ts";
import { fullName } from "../../../common/full-name.ts";
import { uuidPattern } from "../../../common/uuid.ts";
import { type Loading, useLoad } from "../../common/load.ts";
import { auditApi, consentApi, registryApi } from "../api.ts";
import { type Desk, useDesk } from "../desk.ts";
import { address, Link } from "../router.tsx";
import { shortId, useWords } from "../words.ts";

/** All that the console ever reads of a person: enough to tell them from another. */
export const readMask = { paths: ["name", "identifier", "birth_date"] };

export function formatName(person: Individual | undefined): string {
  return fullName(person?.name);
}

/** A client that may state no purpose can read nobody, and each try would be a refusal on that person's record. */
export function mayTryReading({ can, client }: Desk): boolean {
  return can("registry:read") && client?.purposes.length !== 0;
}

/** What the gate allows of a person. The read is on their record, like any other. */
export function usePerson(id: string): Loading<Individual | undefined> {
  const desk = useDesk();
  return useLoad(
    async (signal) => {
      if (!mayTryReading(desk)) return undefined;
      return (await registryApi.batchGetIndividuals({ subjects: [id], readMask }, { signal })).results[0]?.individual;
    },
    [id],
  );
}

export const isSubjectId = (text: string): boolean => uuidPattern.test(text);

/** Trades an identifier for the person's random id, which may stand in an address. It reads none of their data. */
export async function findSubjectId({ can, memory }: Desk, subject: string): Promise<string> {
  if (isSubjectId(subject)) return subject.toLowerCase();
  const id =
    can("audit:read") && !can("consent:read")
      ? (await auditApi.listEntries({ subject, pageSize: 1 })).entries[0]?.subjectId
      : (await consentApi.getConsentSummary({ subject })).summary?.subjectId;
  if (!id) throw notFound("subject", "subject");
  memory.identifiers.set(id, subject);
  return id;
}

export function PersonLink({ id, name }: { id: string; name?: string }): JSX.Element {
  const text = useWords().people.person;
  return <Link to={address(`/people/${id}`)}>{name || <span class="whole">{text.unnamed(shortId(id))}</span>}</Link>;
}
