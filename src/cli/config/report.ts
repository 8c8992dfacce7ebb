import {
  type ApplyConfigResponse,
  ConfigAction,
  type ConfigChange,
  type ConfigFieldChange,
} from "../../../gen/consentd/v1/config_pb.ts";

const actions = { [ConfigAction.CREATE]: "create", [ConfigAction.UPDATE]: "update", [ConfigAction.PRUNE]: "disable" };

function mark({ widensAccess }: { widensAccess: boolean }): string {
  return widensAccess ? "  [widens access]" : "";
}

function splitList(json: string): string[] {
  return JSON.parse(json || "[]").map((item: unknown) => JSON.stringify(item));
}

function formatField(field: ConfigFieldChange, isNew: boolean): string[] {
  const { name, before, after } = field;
  if (isNew) return [`  ${name}: ${after}`];
  if ((before || after).startsWith("[")) {
    const [old, now] = [splitList(before), splitList(after)];
    const removed = old.filter((item) => !now.includes(item)).map((item) => `    - ${item}`);
    const added = now.filter((item) => !old.includes(item)).map((item) => `    + ${item}`);
    if (removed.length + added.length > 0) return [`  ${name}:${mark(field)}`, ...removed, ...added];
  }
  const values = before === after ? "a secret part changes" : `${before || "(not set)"} -> ${after || "(not set)"}`;
  return [`  ${name}: ${values}${mark(field)}`];
}

function formatChange(change: ConfigChange): string[] {
  const { kind, id, action, fields } = change;
  const heading = `${actions[action as keyof typeof actions] ?? "change"} ${kind}/${id}${mark(change)}`;
  if (action === ConfigAction.PRUNE) return [`${heading}, which is not in the file`];
  return [heading, ...fields.flatMap((field) => formatField(field, action === ConfigAction.CREATE))];
}

function formatTotal(changes: ConfigChange[], dryRun: boolean): string {
  if (changes.length === 0) return "No changes.";
  const widening = changes.filter(({ widensAccess }) => widensAccess).length;
  const total = `${changes.length} ${changes.length === 1 ? "change" : "changes"}`;
  const counts = widening > 0 ? `${total}, of which ${widening} may widen access` : total;
  return dryRun ? `Would apply ${counts}. Nothing was changed.` : `Applied ${counts}.`;
}

export function formatReport({ changes, missing, warnings }: ApplyConfigResponse, dryRun: boolean): string[] {
  return [
    ...changes.flatMap(formatChange),
    ...(missing.length > 0 ? ["Missing from the file, and left as they are:"] : []),
    ...missing.map(({ kind, ids }) => `  ${kind}: ${ids.join(", ")}`),
    ...warnings,
    formatTotal(changes, dryRun),
  ];
}
