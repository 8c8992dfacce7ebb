import { Resolver } from "node:dns/promises";
import { readFile } from "node:fs/promises";
import { isIP } from "node:net";

export interface NameSources {
  hostsFile: string;
  /** The system's name servers, if unset. */
  servers?: string[];
}

async function listedIn(hostsFile: string, host: string): Promise<string[]> {
  const text = await readFile(hostsFile, "utf8").catch(() => "");
  return text.split("\n").flatMap((line) => {
    const [address = "", ...names] = line.replace(/#.*/, "").trim().toLowerCase().split(/\s+/);
    return isIP(address) !== 0 && names.includes(host) ? [address] : [];
  });
}

/**
 * A name's addresses in the hosts file, or else in DNS. The system's resolver is not asked, because it runs on a few
 * shared threads, which one dead name server would fill.
 */
export async function resolveName(
  host: string,
  signal: AbortSignal,
  { hostsFile, servers }: NameSources = { hostsFile: "/etc/hosts" },
): Promise<string[]> {
  const listed = await listedIn(hostsFile, host);
  if (listed.length > 0 || signal.aborted) return listed;
  const resolver = new Resolver({ timeout: 1500, tries: 2 });
  if (servers) resolver.setServers(servers);
  signal.addEventListener("abort", () => resolver.cancel(), { once: true });
  const answers = await Promise.allSettled([resolver.resolve4(host), resolver.resolve6(host)]);
  return answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value : []));
}
