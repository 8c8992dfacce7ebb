import type { JSX } from "preact";
import { useDesk } from "../desk.ts";
import type { Choice } from "../names.ts";
import { Input, Select } from "../ui/fields.tsx";

interface ChooseProps {
  name: string;
  label: string;
  choices: Choice[];
  none?: string;
  initial?: string;
  required?: boolean;
  onChange?(value: string): void;
}

/** A choice from the catalogue. Staff who may not read that type the id. */
export function Choose(props: ChooseProps): JSX.Element {
  return props.choices.length > 0 ? <Select {...props} /> : <Input {...props} />;
}

export function useClientChoices(): Choice[] {
  const { names } = useDesk();
  return names.directory.clients
    .map(({ id, displayName, organizationId }): Choice => [id, `${names.organization(organizationId)}: ${displayName}`])
    .sort((a, b) => a[1].localeCompare(b[1]));
}
