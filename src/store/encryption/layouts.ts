import canonicalize from "canonicalize";
import { joinPersonal, splitPersonal } from "./personal-fields.ts";

type Json = Record<string, unknown>;

/**
 * How a value is spread over its own column and at most one more, before encryption. These are stored formats.
 * `join` must also take a value that is whole in its own column, since that is how the upgrade finds it.
 */
export interface Layout {
  /** Whether its own column is encrypted. The other always is. */
  encryptsOwn: boolean;
  other?: string;
  split(value: unknown): [own: unknown, other?: Buffer | string];
  join(own: unknown, other?: Buffer): unknown;
}

export const text: Layout = { encryptsOwn: true, split: (value) => [value], join: String };

export const json: Layout = {
  encryptsOwn: true,
  split: (value) => [JSON.stringify(value)],
  join: (own) => JSON.parse(String(own)),
};

/** The photo is apart, so that a read without it neither fetches nor decrypts it. */
export const individual: Layout = {
  encryptsOwn: true,
  other: "photo",
  split(value) {
    const { photo, ...rest } = value as Json;
    return [JSON.stringify(rest), photo ? Buffer.from(photo as string, "base64") : undefined];
  },
  join(own, photo) {
    const data = JSON.parse(String(own));
    if (photo) data.photo = photo.toString("base64");
    return data;
  },
};

/** A message whose ids, codes, times and terms stay in a jsonb column. */
export const message: Layout = {
  encryptsOwn: false,
  other: "personal",
  split(value) {
    const { clear, personal } = splitPersonal(value as Json);
    return [clear, personal && JSON.stringify(personal)];
  },
  join: (own, personal) => (personal ? joinPersonal(own as Json, JSON.parse(String(personal))) : own),
};

function parseObject(source: unknown): Json | undefined {
  try {
    return JSON.parse(source as string) ?? undefined;
  } catch {
    return undefined;
  }
}

/**
 * As `message`, for a consent's revision. It is canonical JSON, so joining it gives back the bytes that were hashed.
 * Its salt is encrypted too, so that no guess can be tried against the hash. A damaged one is kept whole, for replay
 * to report.
 */
export const snapshot: Layout = {
  encryptsOwn: false,
  other: "personal",
  split(value) {
    const whole = parseObject(value);
    if (!whole) return ["", value as string];
    if (whole.objectType === "policy" || whole.objectType === "agreement") return [value];
    const { clear, personal } = splitPersonal(whole);
    return personal ? [JSON.stringify(clear), JSON.stringify(personal)] : [value];
  },
  join(own, personal) {
    if (!personal) return own;
    const [clear, rest] = [parseObject(own), parseObject(String(personal))];
    return clear && rest ? canonicalize(joinPersonal(clear, rest)) : own || String(personal);
  },
};
