import { type Row, tidy, toText } from "./table.ts";

/** A hashtag of the Humanitarian Exchange Language with its attributes, as in `#beneficiary+id`. */
export const hxlTag = /^#[a-z]\w*(?: ?\+ ?[a-z]\w*)*$/i;

/** Whether a row holds only HXL tags. `#A12` alone is more likely an identifier. */
export function isHxlRow({ cells }: Row): boolean {
  if (!cells.some((cell) => toText(cell).includes("#"))) return false;
  const filled = cells.map((cell) => tidy(toText(cell))).filter(Boolean);
  return filled.every((text) => hxlTag.test(text)) && filled.some((text) => /\+|^#[a-z_]+$/.test(text));
}
