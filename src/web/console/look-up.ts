export type Texts = Record<number | string, string>;

/** The words for a code. The server may send one that has none here. */
export function lookUp(texts: Texts, code: number | string | undefined): string | undefined {
  return code !== undefined && Object.hasOwn(texts, code) ? texts[code] : undefined;
}
