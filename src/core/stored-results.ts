/**
 * All that may be stored with a request id. It outlives an erasure and is not encrypted, so it is ids, etags and
 * indexes: never a personal value or a secret.
 */
export interface StoredResults {
  nothing: object;
  id: { id: string };
  /** For a write that replies with its own etag: reading a later one back would hide a concurrent update. */
  idAndEtag: { id: string; etag: string };
  removedIds: { removedIds: string[] };
  idAndRemovedIds: { id: string; removedIds: string[] };
  rejectedIndexes: { rejectedIndexes: number[] };
}

export type ResultKind = keyof StoredResults;

interface Codec<Result> {
  format(result: Result): string;
  parse(text: string): Result;
}

/** The text is stored data: a retry may find what an earlier release wrote. */
export const resultCodecs: { [Kind in ResultKind]: Codec<StoredResults[Kind]> } = {
  nothing: {
    format: () => "",
    parse: () => ({}),
  },
  id: {
    format: ({ id }) => id,
    parse: (id) => ({ id }),
  },
  idAndEtag: {
    format: ({ id, etag }) => `${id} ${etag}`,
    parse(text) {
      const [id = "", etag = ""] = text.split(" ");
      return { id, etag };
    },
  },
  removedIds: {
    format: ({ removedIds }) => removedIds.join(" "),
    parse: (text) => ({ removedIds: text === "" ? [] : text.split(" ") }),
  },
  idAndRemovedIds: {
    format: ({ id, removedIds }) => [id, ...removedIds].join(" "),
    parse(text) {
      const [id = "", ...removedIds] = text.split(" ");
      return { id, removedIds };
    },
  },
  rejectedIndexes: {
    format: ({ rejectedIndexes }) => JSON.stringify(rejectedIndexes),
    parse: (text) => ({ rejectedIndexes: JSON.parse(text) }),
  },
};
