import type { MessageInitShape } from "@bufbuild/protobuf";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { Operation, type Permission, type PermissionSchema } from "../../../../gen/consentd/v1/access_pb.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { toChoices } from "../names.ts";
import { useWords } from "../words.ts";
import { Checks, Group, Select } from "./fields.tsx";
import type { Entered } from "./form.tsx";

export function PermissionList({ permissions }: { permissions: Permission[] }): JSX.Element {
  const { names } = useDesk();
  const words = useWords().permissions;
  return (
    <ul class="plain permissions">
      {permissions.map(({ resourceType, operation, purposes, grantedMask }, i) => (
        <li key={i}>
          <ul class="plain tags">
            {grantedMask?.paths.map((path) => (
              <li key={path}>{names.fields(resourceType, [path])}</li>
            ))}
          </ul>
          <p class="muted">
            {names.resourceType(resourceType)} ·{" "}
            {operation === Operation.PROVIDE
              ? words.supplied
              : purposes.map(names.purpose).join(", ") || words.anyPurpose}
          </p>
        </li>
      ))}
    </ul>
  );
}

function PermissionFields({ path, purposeHint }: { path: string; purposeHint?: string }): JSX.Element {
  const { names } = useDesk();
  const { permissions: words, operations } = useWords();
  const [type, setType] = useState("individual");
  const [scope, setScope] = useState("");
  const [provides, setProvides] = useState(false);
  const scopes = names.scopes(type);
  const fields = names.fieldChoices(type);
  const scopeNames = new Map(
    Object.entries(type === "individual" ? words.builtInScopes : { full: words.builtInScopes.full }),
  );
  const parts = scopes.get(scope)?.filter((path) => !fields.some(([value]) => value === path)) ?? [];
  return (
    <>
      <div class="columns">
        <Select
          name={`${path}.resource_type`}
          label={words.kind}
          choices={toChoices(names.directory.resourceTypes)}
          initial="individual"
          onChange={(id) => {
            setType(id);
            setScope("");
          }}
        />
        <Select
          name={`${path}.operation`}
          label={words.operation}
          choices={Object.entries(operations)}
          onChange={(value) => setProvides(Number(value) === Operation.PROVIDE)}
        />
        <Select
          key={type}
          name={`${path}.scope`}
          label={words.scope}
          none={words.noScope}
          choices={[...scopes.keys()].map((name) => [name, scopeNames.get(name) ?? name])}
          onChange={setScope}
        />
      </div>
      <Checks
        key={type}
        name={`${path}.fields`}
        label={words.fields}
        hint={parts.length > 0 ? words.alsoIncludes(names.fields(type, parts)) : undefined}
        choices={fields}
        included={scopes.get(scope)}
      />
      {!provides && (
        <Checks
          name={`${path}.purposes`}
          label={words.purposes}
          hint={purposeHint}
          choices={toChoices(names.directory.purposes)}
        />
      )}
    </>
  );
}

/** Edits the list of permissions at `path`. A client's ceiling may be empty, and need name no purpose. */
export function PermissionsEditor({ path, ceiling }: { path: string; ceiling?: boolean }): JSX.Element {
  const words = useWords().permissions;
  const [keys, setKeys] = useState(ceiling ? [] : [0]);
  return (
    <>
      {keys.map((key, i) => (
        <Group key={key} class="inset" name={`${path}[${i}]`} label={words.numbered(String(i + 1))}>
          <input type="hidden" name={path} value={i} />
          <PermissionFields path={`${path}[${i}]`} purposeHint={ceiling ? words.noneForAll : undefined} />
          {(ceiling || keys.length > 1) && (
            <div>
              <button type="button" onClick={() => setKeys(keys.filter((other) => other !== key))}>
                {words.remove(String(i + 1))}
              </button>
            </div>
          )}
        </Group>
      ))}
      <div>
        <button type="button" onClick={() => setKeys([...keys, Math.max(-1, ...keys) + 1])}>
          {words.add}
        </button>
      </div>
    </>
  );
}

export function permissionsIn({ text, list }: Entered, path: string): MessageInitShape<typeof PermissionSchema>[] {
  return list(path).map((i) => {
    const paths = list(`${path}[${i}].fields`);
    return {
      resourceType: text(`${path}[${i}].resource_type`),
      operation: valueIn(Operation, text(`${path}[${i}].operation`)),
      purposes: list(`${path}[${i}].purposes`),
      scope: text(`${path}[${i}].scope`),
      fields: paths.length > 0 ? { paths } : undefined,
    };
  });
}
