import ipaddr from "ipaddr.js";

/** Whether a host name or address leads only to this machine. A name other than `localhost` might lead anywhere. */
export function isLoopback(host: string): boolean {
  const bare = host.replace(/^\[(.*)\]$/, "$1");
  return bare.toLowerCase() === "localhost" || (ipaddr.isValid(bare) && ipaddr.process(bare).range() === "loopback");
}
