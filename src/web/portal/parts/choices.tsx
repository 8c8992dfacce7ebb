import type { JSX } from "preact";
import { Operation, type Permission } from "../../../../gen/consentd/v1/access_pb.ts";
import { useWords } from "../language.ts";
import type { Names } from "../names.ts";
import { Term } from "./terms.tsx";

/** What the person has unticked. */
export type Unticked = ReadonlySet<string>;

const keyOf = (index: number, kind: "field" | "purpose", id: string): string => `${index} ${kind} ${id}`;

type Chosen = Pick<Permission, "resourceType" | "operation" | "purposes"> & { fields: { paths: string[] } };

/** The permissions that are left. One with no field, or nothing to use its fields for, is dropped. */
export function chosenOf(asked: Permission[], unticked: Unticked): Chosen[] {
  return asked.flatMap(({ resourceType, operation, ...permission }, i) => {
    const paths = permission.grantedMask?.paths.filter((path) => !unticked.has(keyOf(i, "field", path))) ?? [];
    const purposes = permission.purposes.filter((id) => !unticked.has(keyOf(i, "purpose", id)));
    const isUsable = paths.length > 0 && (purposes.length > 0 || operation === Operation.PROVIDE);
    return isUsable ? [{ resourceType, operation, purposes, fields: { paths } }] : [];
  });
}

interface ChoicesProps {
  asked: Permission[];
  names: Names;
  unticked: Unticked;
  onChange(unticked: Unticked): void;
}

export function Choices({ asked, names, unticked, onChange }: ChoicesProps): JSX.Element {
  const { terms } = useWords();
  function box(key: string, label: string): JSX.Element {
    const toggle = (): void =>
      onChange(new Set(unticked.has(key) ? [...unticked].filter((other) => other !== key) : [...unticked, key]));
    return (
      <label class="choice" key={key}>
        <input type="checkbox" checked={!unticked.has(key)} onChange={toggle} />
        <span>{label}</span>
      </label>
    );
  }
  const cards = asked.map(({ resourceType, operation, grantedMask, purposes }, i) => (
    <div class="card stack" key={i}>
      <fieldset class="term">
        <legend>
          {operation === Operation.PROVIDE ? terms.provide : terms.see}
          {resourceType !== "individual" && ` · ${names.type(resourceType)}`}
        </legend>
        {grantedMask?.paths.map((path) => box(keyOf(i, "field", path), names.field(resourceType, path)))}
      </fieldset>
      {purposes.length === 1 && (
        <Term title={terms.why}>
          <p>{purposes.map(names.purpose)}</p>
        </Term>
      )}
      {purposes.length > 1 && (
        <fieldset class="term">
          <legend>{terms.why}</legend>
          {purposes.map((id) => box(keyOf(i, "purpose", id), names.purpose(id)))}
        </fieldset>
      )}
    </div>
  ));
  return <>{cards}</>;
}
