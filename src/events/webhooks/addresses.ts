import { isIP } from "node:net";
import ipaddr from "ipaddr.js";

const globalUnicast = ipaddr.parseCIDR("2000::/3");
/** Through this prefix an IPv6-only network reaches IPv4 addresses, public or not (RFC 6052). */
const nat64 = ipaddr.parseCIDR("64:ff9b::/96");
/** Azure's host agent: a public address by number, but one that leads to the machine's own host. */
const hostAgent = "168.63.129.16";

/** Whether text is a range such as `10.1.0.0/16`, in the usual spelling. */
export function isRange(text: string): boolean {
  return isIP(text.split("/")[0] as string) !== 0 && ipaddr.isValidCIDR(text);
}

function isPublic(address: ipaddr.IPv4 | ipaddr.IPv6): boolean {
  if (address instanceof ipaddr.IPv4) return address.range() === "unicast" && address.toString() !== hostAgent;
  if (address.match(nat64)) return isPublic(ipaddr.fromByteArray(address.toByteArray().slice(12)));
  return address.range() === "unicast" && address.match(globalUnicast);
}

/** Whether a webhook may connect to an address: a public one, or one in the operator's ranges. */
export function isAllowed(text: string, ranges: readonly string[]): boolean {
  // Parsers disagree on spellings such as 010.0.0.1, so only the one that the socket takes is judged.
  if (isIP(text) === 0 || text.includes("%")) return false;
  // The library reads ::a.b.c.d as a mapped address, which it is not; the URL parser rewrites it in hexadecimal.
  const address = ipaddr.process(isIP(text) === 6 ? hostOf(new URL(`http://[${text}]`)) : text);
  return (
    isPublic(address) ||
    ranges
      .map((range) => ipaddr.parseCIDR(range))
      .some(([base, bits]) => base.kind() === address.kind() && address.match(base, bits))
  );
}

/** A URL's host, without the brackets of an IPv6 address. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[(.*)\]$/, "$1");
}

/** The addresses of a host that needs no lookup: a literal address, or `localhost` (RFC 6761). */
export function fixedAddresses(host: string): string[] | undefined {
  if (isIP(host) !== 0) return [host];
  return /(^|\.)localhost\.?$/.test(host) ? ["127.0.0.1"] : undefined;
}
