import { setFlagsFromString } from "node:v8";
import { Command } from "commander";
import { SetupError } from "../../common/errors.ts";
import { createLogger } from "../../common/log.ts";
import { defaultAgeOfMajority } from "../../subjects/majority.ts";
import {
  addresses,
  checkUrl,
  notEmpty,
  option,
  origins,
  postgresBinOption,
  switchValue,
  timeZone,
  webOrigin,
  wholeNumber,
} from "../options.ts";
import { readSecretSetting } from "../secret-settings.ts";
import { unlessAbandoned, whenToldToStop } from "../signals.ts";
import { openTls, type TlsFiles } from "../tls.ts";
import type { Settings } from "./node.ts";
import { type OidcOptions, oidcOptions, oidcSettings } from "./oidc-options.ts";
import { addressRanges } from "./ranges.ts";

const port = wholeNumber(0, 65_535);

const help = `
CONSENTD_SECRET (32 characters or more) protects the keys in the database, and is
shared by the nodes of one deployment. Without it a node keeps its own in the data directory.
CONSENTD_METRICS_TOKEN is the bearer token for /metrics, which without it answers only on loopback.
Add _FILE to the variable of any secret, or of the database or Redis URL, to read it from a file.

Examples:
  consentd serve --demo
  consentd serve --database-url postgres://consentd@db.example/consentd --host 0.0.0.0 \\
    --public-url https://consent.example --tls-cert fullchain.pem --tls-key key.pem`;

async function serve(
  settings: Settings & OidcOptions & TlsFiles & { logLevel: string },
  command: Command,
): Promise<void> {
  checkUrl("--database-url", settings.databaseUrl, ["postgres", "postgresql"]);
  checkUrl("--redis-url", settings.redisUrl, ["redis", "rediss"]);
  const demo = switchValue("CONSENTD_DEMO", settings.demo, command.getOptionValueSource("demo"));
  const oidc = oidcSettings(settings, readSecretSetting("CONSENTD_OIDC_CLIENT_SECRET"));
  const log = createLogger(settings.logLevel);
  const tls = openTls(settings, log);
  const metricsToken = readSecretSetting("CONSENTD_METRICS_TOKEN");
  if (metricsToken && !/^[\w.~+/=-]{32,200}$/.test(metricsToken)) {
    throw new SetupError("CONSENTD_METRICS_TOKEN must be 32 to 200 characters of hex or base64");
  }
  // Left alone on a machine with memory to spare, V8 lets the heap reach four times what is live.
  setFlagsFromString("--heap-growing-percent=50");
  // Otherwise one slow period teaches V8 to make calls' objects in the old generation, where they keep others alive.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // Listening from the outset lets a signal during start-up stop the embedded database too.
  const signalled = whenToldToStop();
  // Loaded only now, so that help, usage errors and other commands do not wait for the whole server.
  const [{ startNode }, { banner }] = await Promise.all([import("./node.ts"), import("./banner.ts")]);
  const node = await unlessAbandoned(startNode({ ...settings, demo, oidc, tls, metricsToken }, log), signalled);
  console.log(banner(node));
  log.info({ signal: await signalled }, "stopping");
  await node.stop();
  process.exit(0);
}

export function serveCommand(): Command {
  const command = new Command("serve")
    .description("run the server")
    .addOption(
      option("--data-dir <dir>", "where the embedded database and admin.json are kept")
        .default(".consentd")
        .argParser(notEmpty),
    )
    .addOption(option("--host <host>", "the address that both listeners bind").default("127.0.0.1").argParser(notEmpty))
    .addOption(option("--grpc-port <port>", "the gRPC port; 0 picks a free one").default(50051).argParser(port))
    .addOption(
      option("--http-port <port>", "the port for Connect, gRPC-Web and OAuth; 0 picks a free one")
        .default(8080)
        .argParser(port),
    )
    .addOption(
      option("--public-url <url>", "where browsers reach the HTTP listener, if not at its own address").argParser(
        webOrigin,
      ),
    )
    .addOption(option("--tls-cert <file>", "a certificate chain in PEM, for TLS on both listeners").argParser(notEmpty))
    .addOption(option("--tls-key <file>", "its private key; both are read again when they change").argParser(notEmpty))
    .addOption(
      option("--tls-client-ca <file>", "authorities whose certificates gRPC clients must show").argParser(notEmpty),
    )
    .addOption(postgresBinOption())
    .addOption(option("--database-url <url>", "PostgreSQL 15 or later, in place of the embedded one"))
    .addOption(option("--redis-url <url>", "Redis, through which several nodes wake each other and share limits"))
    .addOption(
      option("--trust-proxy <addresses>", "proxies whose X-Forwarded-For is believed: addresses or ranges, with commas")
        .default([], "none")
        .argParser(addresses),
    )
    .addOption(
      option("--cors-origins <origins>", "web origins that may call from a browser, with commas")
        .default([], "none")
        .argParser(origins),
    )
    .addOption(
      option("--time-zone <zone>", "the zone in which dates without a time are read")
        .default("UTC")
        .argParser(timeZone),
    )
    .addOption(
      option("--age-of-majority <years>", "the age at which a parent's authority ends, and one can be a delegate")
        .default(defaultAgeOfMajority)
        .argParser(wholeNumber(1, 30)),
    )
    .addOption(
      option("--self-erasure <mode>", "whether people erase themselves at once, or ask and staff decide")
        .choices(["immediate", "reviewed"])
        .default("immediate"),
    )
    .addOption(
      option("--expiry-notice-days <n>", "how long before a consent's end its recipients are told; 0 pauses this")
        .default(30)
        .argParser(wholeNumber(0, 365)),
    )
    .addOption(
      option("--deletion-days <n>", "how long a partner has to delete data that it may no longer read; 0 pauses this")
        .default(30)
        .argParser(wholeNumber(0, 365)),
    )
    .addOption(
      option("--webhook-ranges <ranges>", "private address ranges that webhooks may reach, with commas")
        .default([], "none")
        .argParser(addressRanges),
    )
    .addOption(
      option("--slow-reader-seconds <n>", "how long a stream waits for its reader")
        .default(30)
        .argParser(wholeNumber(1, 3600)),
    )
    .addOption(
      option("--oauth-approval-minutes <n>", "how long a person has to answer an OAuth authorization")
        .default(15)
        .argParser(wholeNumber(1, 60)),
    )
    .addOption(
      option("--oauth-consent-days <n>", "how long a consent given through OAuth lasts")
        .default(90)
        .argParser(wholeNumber(1, 365)),
    )
    .addOption(
      option("--log-level <level>", "the least severe lines to log")
        .choices(["debug", "info", "warn", "error", "silent"])
        .default("info"),
    )
    .addOption(option("--demo", "seed a small fictional registry once, and print commands to try"))
    .addHelpText("after", help)
    .action(serve);
  for (const one of oidcOptions()) command.addOption(one);
  return command;
}
