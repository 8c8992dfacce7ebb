import { type DescMessage, fromJson, type JsonValue, type MessageShape, toJson } from "@bufbuild/protobuf";

/** Path segments as a tree; `true` keeps everything beneath. */
type Selection = true | Map<string, Selection>;

export function camelCase(path: string): string {
  return path.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
}

function select(paths: readonly string[]): Map<string, Selection> {
  const root = new Map<string, Selection>();
  for (const path of paths) {
    const segments = path.split(".");
    let level: Selection = root;
    for (const [depth, segment] of segments.entries()) {
      if (level === true) break;
      const next: Selection = depth === segments.length - 1 ? true : (level.get(segment) ?? new Map());
      level.set(segment, next);
      level = next;
    }
  }
  return root;
}

function pick(value: unknown, selection: Selection): unknown {
  if (selection === true) return value;
  if (Array.isArray(value)) {
    // An element with nothing left is dropped, or the list's length would tell of withheld ones.
    const kept = value.map((element) => pick(element, selection)).filter((element) => element !== undefined);
    return kept.length > 0 ? kept : undefined;
  }
  if (typeof value !== "object" || value === null) return undefined;
  const kept: [string, unknown][] = [];
  for (const [key, below] of selection) {
    const child = Object.hasOwn(value, key) ? pick((value as Record<string, unknown>)[key], below) : undefined;
    if (child !== undefined) kept.push([key, child]);
  }
  return kept.length > 0 ? Object.fromEntries(kept) : undefined;
}

/**
 * Keeps only what the paths name. A path runs on into lists, where it trims every element, and into maps, where it
 * picks one key. No paths keep nothing.
 */
export function maskObject<T extends object>(value: T, paths: readonly string[]): Partial<T> {
  return (pick(value, select(paths)) ?? {}) as Partial<T>;
}

/** Whether `pick` would keep anything. An empty list or object is nothing. */
function isFilled(value: unknown, selection: Selection): boolean {
  if (typeof value !== "object" || value === null) return selection === true && value !== undefined;
  if (Array.isArray(value)) return value.some((element) => isFilled(element, selection));
  for (const key in value) {
    const below = selection === true ? selection : selection.get(key);
    if (below && isFilled((value as Record<string, unknown>)[key], below)) return true;
  }
  return false;
}

/** A mask that is parsed once, for many objects. */
export interface Mask {
  /** As `maskObject`. */
  apply<T extends object>(value: T): Partial<T>;
  /** Those of its paths under which `apply` would keep something. */
  findFilledPaths(value: object): string[];
}

export function createMask(paths: readonly string[]): Mask {
  const whole = select(paths);
  const each = paths.map((path) => select([path]));
  return {
    apply: <T>(value: T) => (pick(value, whole) ?? {}) as Partial<T>,
    findFilledPaths: (value) => paths.filter((_, i) => isFilled(value, each[i] as Selection)),
  };
}

/** `maskObject` for a protobuf message. The original is left as it was. */
export function maskMessage<Schema extends DescMessage>(
  schema: Schema,
  message: MessageShape<Schema>,
  paths: readonly string[],
): MessageShape<Schema> {
  const json = toJson(schema, message, { useProtoFieldName: true }) as object;
  return fromJson(schema, maskObject(json, paths) as JsonValue);
}
