import type { JSX } from "preact";
import { Operation, type Permission } from "../../../../gen/consentd/v1/access_pb.ts";
import { useWords } from "../language.ts";
import type { Names } from "../names.ts";
import type { Ticked } from "../ticks.ts";
import { Term } from "./terms.tsx";

const toKey = (index: number, kind: "field" | "purpose", id: string): string => `${index} ${kind} ${id}`;

type Chosen = Pick<Permission, "resourceType" | "operation" | "purposes"> & { fields: { paths: string[] } };

/** The permissions that are ticked. One with no field, or nothing to use its fields for, is dropped. */
export function listChosen(asked: Permission[], ticked: Ticked): Chosen[] {
  return asked.flatMap(({ resourceType, operation, ...permission }, i) => {
    const paths = permission.grantedMask?.paths.filter((path) => ticked.has(toKey(i, "field", path))) ?? [];
    const purposes = permission.purposes.filter(
      (id, _, all) => all.length === 1 || ticked.has(toKey(i, "purpose", id)),
    );
    const isUsable = paths.length > 0 && (purposes.length > 0 || operation === Operation.PROVIDE);
    return isUsable ? [{ resourceType, operation, purposes, fields: { paths } }] : [];
  });
}

/** A lone purpose has no box. */
export function countBoxes(asked: Permission[]): number {
  return asked.reduce(
    (sum, { grantedMask, purposes }) =>
      sum + (grantedMask?.paths.length ?? 0) + (purposes.length > 1 ? purposes.length : 0),
    0,
  );
}

interface ChoicesProps {
  asked: Permission[];
  names: Names;
  ticked: Ticked;
  onChange(ticked: Ticked): void;
}

export function Choices({ asked, names, ticked, onChange }: ChoicesProps): JSX.Element {
  const { terms } = useWords();
  function box(key: string, label: string): JSX.Element {
    const toggle = (): void =>
      onChange(new Set(ticked.has(key) ? [...ticked].filter((other) => other !== key) : [...ticked, key]));
    return (
      <label class="choice" key={key}>
        <input type="checkbox" checked={ticked.has(key)} onChange={toggle} />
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
        {grantedMask?.paths.map((path) => box(toKey(i, "field", path), names.field(resourceType, path)))}
      </fieldset>
      {purposes.length === 1 && (
        <Term title={terms.why}>
          <p>{purposes.map(names.purpose)}</p>
        </Term>
      )}
      {purposes.length > 1 && (
        <fieldset class="term">
          <legend>{terms.why}</legend>
          {purposes.map((id) => box(toKey(i, "purpose", id), names.purpose(id)))}
        </fieldset>
      )}
    </div>
  ));
  return <>{cards}</>;
}
