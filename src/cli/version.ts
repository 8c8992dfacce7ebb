import { readFileSync } from "node:fs";
import { findPackageJSON } from "node:module";

/** Found by searching upwards, because compiled code lies one folder deeper than its source. */
export function version(): string {
  return JSON.parse(readFileSync(findPackageJSON(import.meta.url) as string, "utf8")).version;
}
