import type { JSX } from "preact";
import { registryApi } from "../api.ts";
import { type Desk, useDesk } from "../desk.ts";
import { findSubjectId, isSubjectId, mayTryReading } from "../people/who.tsx";
import { InputError } from "../problems.ts";
import { Input } from "../ui/fields.tsx";
import { useWords, type Words } from "../words.ts";

/** The id of the person whom a `PersonInput` names: by their id, by `system|value`, or by an identifier's value alone. */
export async function findPersonId(desk: Desk, words: Words, typed: string): Promise<string> {
  if (isSubjectId(typed) || typed.includes("|")) return findSubjectId(desk, typed);
  const text = words.audit.person;
  const { identifiers } = desk.memory;
  // A search is on the person's record, so another question about them does not repeat it.
  const known = [...identifiers].find(([, identifier]) => identifier === typed);
  if (known) return known[0];
  if (!mayTryReading(desk)) throw new InputError("subject", text.cannotSearch);
  const search = { identifier: typed, readMask: { paths: ["identifier"] }, pageSize: 2 };
  const { results } = await registryApi.searchIndividuals(search);
  const id = results[0]?.individual?.id;
  if (!id) throw new InputError("subject", text.notFound);
  if (results.length > 1) throw new InputError("subject", text.ambiguous);
  identifiers.set(id, typed);
  return id;
}

export function PersonInput({ id = "", required }: { id: string | undefined; required?: boolean }): JSX.Element {
  const { identifiers } = useDesk().memory;
  const { label } = useWords().audit.person;
  return <Input name="subject" label={label} initial={identifiers.get(id) ?? id} required={required} />;
}

export function PersonHint(): JSX.Element | false {
  const { hint } = useWords().audit.person;
  return mayTryReading(useDesk()) && <p class="muted">{hint}</p>;
}
