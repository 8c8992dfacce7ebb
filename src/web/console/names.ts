import type { GetDirectoryResponse } from "../../../gen/consentd/v1/directory_pb.ts";
import { en } from "../common/messages/en.ts";
import { lookUp, type Texts } from "./look-up.ts";
import type { Words } from "./words.ts";

/** A value, and the words that stand for it. */
export type Choice = [value: string, label: string];

interface Named {
  id: string;
  displayName: string;
}

/** The catalogue in words. Whatever it does not know goes by its id. */
export interface Names {
  directory: GetDirectoryResponse;
  organization(id: string): string;
  organizationType(id: string): string;
  client(id: string): string;
  purpose(id: string): string;
  resourceType(id: string): string;
  recipients(named: { organizationIds: string[]; organizationTypes: string[] }): string;
  /** What can be granted of a resource type, by path. */
  fieldChoices(type: string): Choice[];
  /** Its named scopes, and their paths. */
  scopes(type: string): Map<string, string[]>;
  fields(type: string, paths: string[] | undefined): string;
}

export function toChoices(items: Named[]): Choice[] {
  return items.map(({ id, displayName }): Choice => [id, displayName || id]).sort((a, b) => a[1].localeCompare(b[1]));
}

function namer(items: Named[]): (id: string) => string {
  const names = new Map(items.map(({ id, displayName }) => [id, displayName]));
  return (id) => names.get(id) || id;
}

/** Translates what consentd ships with. Whatever an operator adds or renames stays in their words. */
function translate(directory: GetDirectoryResponse, { builtIn }: Words): GetDirectoryResponse {
  const rename = <Item extends Named>(items: Item[], english: Texts, local: Texts): Item[] =>
    items.map((item) =>
      lookUp(english, item.id) === item.displayName ? { ...item, displayName: lookUp(local, item.id) } : item,
    );
  return {
    ...directory,
    purposes: rename(directory.purposes, en.builtIn.purposeNames, builtIn.purposeNames),
    organizationTypes: rename(directory.organizationTypes, en.builtIn.organizationTypes, builtIn.organizationTypes),
    resourceTypes: rename(
      directory.resourceTypes,
      { individual: en.builtIn.individual },
      { individual: builtIn.individual },
    ),
  };
}

export function namesIn(listed: GetDirectoryResponse, words: Words): Names {
  const directory = translate(listed, words);
  const builtInField = (type: string, path: string): string | undefined =>
    type === "individual" ? lookUp(words.builtIn.fields, path) : undefined;
  const organization = namer(directory.organizations);
  const organizationType = namer(directory.organizationTypes);
  const findType = (id: string) => directory.resourceTypes.find((type) => type.id === id);

  function fieldChoices(type: string): Choice[] {
    const extensions = type === "individual" ? directory.extensions : [];
    return [
      ...(findType(type)?.fields ?? []).map(
        ({ name, displayName }): Choice => [name, builtInField(type, name) ?? (displayName || name)],
      ),
      ...extensions.map(({ id, displayName }): Choice => [`extension.${id}`, displayName || id]),
    ];
  }

  function fieldName(choices: Choice[], path: string): string {
    const [known, label] = choices.find(([value]) => `${path}.`.startsWith(`${value}.`)) ?? [path, path];
    return known === path ? label : `${label} (${path.slice(known.length + 1).replaceAll("_", " ")})`;
  }

  return {
    directory,
    organization,
    organizationType,
    client: namer(directory.clients),
    purpose: namer(directory.purposes),
    resourceType: namer(directory.resourceTypes),
    recipients: ({ organizationIds, organizationTypes }) =>
      [
        ...organizationIds.map(organization),
        ...organizationTypes.map((id) => words.allOfType(organizationType(id))),
      ].join(", ") || words.noRecipient,
    fieldChoices,
    scopes(id) {
      const { scopes = [], fields = [] } = findType(id) ?? {};
      const named = new Map(scopes.map((scope) => [scope.name, scope.fields?.paths ?? []]));
      return named.set(
        "full",
        fields.map(({ name }) => name),
      );
    },
    fields(type, paths = []) {
      const choices = fieldChoices(type);
      return paths.map((path) => builtInField(type, path) ?? fieldName(choices, path)).join(", ");
    },
  };
}
