import { InvalidArgumentError } from "commander";
import { isRange } from "../../events/webhooks/addresses.ts";

/** Takes a list with commas, or the option given several times. */
export function addressRanges(text: string, earlier: string[]): string[] {
  const listed = text
    .split(",")
    .map((part) => part.trim())
    .filter(Boolean);
  if (listed.every(isRange)) return [...earlier, ...listed];
  throw new InvalidArgumentError("It must be a range such as 10.20.0.0/16, or 127.0.0.1/32 for one address.");
}
