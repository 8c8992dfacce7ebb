// The normal form is a stored format: after a change to it, the keys and the search terms need a migration.

const isPlain = /^[!-~]*$/;
/** The last is the blank Braille pattern. */
const invisible = /[\p{Cf}\p{Default_Ignorable_Code_Point}\u2800]/gu;

/** An identifier's system or value without what cannot be seen, in NFKC, and with single plain spaces. */
export function normalizePart(part: string): string {
  if (isPlain.test(part)) return part;
  return part.replace(invisible, "").normalize("NFKC").replace(/\s+/g, " ").trim();
}

/** Two spellings of `system|value` are the same identifier if this makes them equal. A subject's id is left as it is. */
export function normalizeIdentifier<Ref extends string>(ref: Ref): Ref {
  const bar = ref.indexOf("|");
  if (bar < 0 || isPlain.test(ref)) return ref;
  return `${normalizePart(ref.slice(0, bar))}|${normalizePart(ref.slice(bar + 1))}` as Ref;
}
