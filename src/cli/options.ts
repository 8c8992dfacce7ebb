import { isIP } from "node:net";
import { InvalidArgumentError, Option } from "commander";
import { SetupError } from "../common/errors.ts";

/** An option that can also be set by a variable: `--data-dir` by CONSENTD_DATA_DIR. */
export function option(flags: string, description: string): Option {
  const created = new Option(flags, description);
  return created.env(`CONSENTD_${created.name().toUpperCase().replaceAll("-", "_")}`);
}

/** Commander takes any value of a switch's variable for "on", even `false`. */
export function switchValue(name: string, value: boolean | undefined, source: string | undefined): boolean {
  if (source !== "env") return value ?? false;
  const text = process.env[name]?.toLowerCase() ?? "";
  if (["1", "true", "yes", "on"].includes(text)) return true;
  if (["", "0", "false", "no", "off"].includes(text)) return false;
  throw new SetupError(`${name} must be true or false`);
}

/** An unset shell variable leaves an empty value, and an empty host would bind every address. */
export function notEmpty(text: string): string {
  if (text.trim() !== "") return text;
  throw new InvalidArgumentError("It must not be empty.");
}

/** For every command that can start the embedded database. */
export function postgresBinOption(): Option {
  const description = "the folder of postgres and initdb for the embedded database, if not the newest installed";
  return option("--postgres-bin <dir>", description).argParser(notEmpty);
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

export function timeZone(text: string): string {
  try {
    return new Intl.DateTimeFormat("en", { timeZone: text }).resolvedOptions().timeZone;
  } catch {
    throw new InvalidArgumentError("It must be a zone such as UTC or Africa/Nairobi.");
  }
}

/** Takes a list with commas, or the option given several times. */
export function origins(text: string, earlier: string[]): string[] {
  const listed = text
    .split(",")
    .map((part) => part.trim().replace(/\/$/, ""))
    .filter(Boolean);
  if (listed.every((origin) => URL.parse(origin)?.origin === origin)) return [...earlier, ...listed];
  throw new InvalidArgumentError("It must be an origin such as https://app.example, with no path or wildcard.");
}

export function webOrigin(text: string): string {
  const url = URL.parse(text);
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw new InvalidArgumentError("It must be an origin such as https://consent.example, with no path.");
}

function isAddressOrRange(text: string): boolean {
  const [, address = "", bits = "1"] = /^([^/%]+)(?:\/([1-9]\d*))?$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128);
}

/** Takes a list with commas, or the option given several times. */
export function addresses(text: string, earlier: string[]): string[] {
  const listed = text
    .split(",")
    .map((part) => part.trim())
    .filter(Boolean);
  if (listed.every(isAddressOrRange)) return [...earlier, ...listed];
  throw new InvalidArgumentError("It must be an address or a range, such as 10.0.0.5 or 10.0.0.0/24.");
}

/** Checked apart from the other options, whose errors repeat the value: this one holds a password. */
export function checkUrl(flag: string, url: string | undefined, schemes: string[]): void {
  if (url === undefined) return;
  const parsed = schemes.some((scheme) => url.startsWith(`${scheme}://`)) && URL.parse(url.replace("@/", "@host/"));
  // A bare / or # in a password can still parse, and would put part of it where the host or port belongs.
  if (!parsed || /@/.test(parsed.pathname + parsed.hash + parsed.search.split("=")[0])) {
    throw new SetupError(
      `${flag} must be an address such as ${schemes[0]}://user:password@host/name, with the password percent-encoded`,
    );
  }
}
