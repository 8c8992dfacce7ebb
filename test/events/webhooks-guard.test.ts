import { createSocket } from "node:dgram";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { WebhookOutcome } from "../../gen/consentd/v1/webhook_pb.ts";
import { hostOf, isAllowed, isRange } from "../../src/events/webhooks/addresses.ts";
import { retryDelayMs } from "../../src/events/webhooks/lease.ts";
import { post } from "../../src/events/webhooks/post.ts";
import { resolveName } from "../../src/events/webhooks/resolve.ts";
import { scratchDir } from "../support/cli.ts";
import { never, useReceivers } from "./webhooks-receiver.ts";

describe("judging an address, with no network", () => {
  test.each(
    `0.0.0.0 127.0.0.1 127.9.9.9 10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 169.254.169.254 100.64.0.1 168.63.129.16
     192.0.0.192 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255 :: ::1 fe80::1 fe80::1%eth0 fd00:ec2::254 fec0::1 ff02::1
     ::ffff:127.0.0.1 ::ffff:a00:1 ::7f00:1 ::8.8.8.8 64:ff9b::a00:1 64:ff9b:1::1 2002:7f00:1:: 2001::1 2001:db8::1
     4000::1 010.0.0.1 0x7f.1 name`.split(/\s+/),
  )("%s is refused", (address) => expect(isAllowed(address, [])).toBe(false));

  test.each(["8.8.8.8", "172.32.0.1", "2606:4700::1111", "::ffff:8.8.8.8", "64:ff9b::808:808"])(
    "%s is public",
    (address) => expect(isAllowed(address, [])).toBe(true),
  );

  test.each(["2130706433", "0x7f.1", "0177.0.0.1", "127.1", "①②⑦.0.0.1", "127.0.0.1.", "[::ffff:127.0.0.1]"])(
    "the host %s is seen to be loopback",
    (host) => {
      const address = hostOf(new URL(`http://${host}/`));
      expect([isAllowed(address, []), isAllowed(address, ["127.0.0.1/32"])]).toEqual([false, true]);
    },
  );

  test("a range allows what is in it and no more", () => {
    const allowed = (address) => isAllowed(address, ["10.1.0.0/16", "fd00:1::/32"]);
    expect(["10.1.2.3", "fd00:1::5", "10.2.0.1", "fd00:2::5"].map(allowed)).toEqual([true, true, false, false]);
    expect(["10.0.0.0/8", "::1/128", "10.0.0.1", "010.0.0.0/8", "10.0.0.0/33"].filter(isRange)).toEqual([
      "10.0.0.0/8",
      "::1/128",
    ]);
  });
});

// Every address here is a receiver's own, and sockets are opened by address, so a broken guard reaches nothing else.
describe("an attempt", () => {
  const receive = useReceivers();
  const loopback = ["127.0.0.1/32"];
  const send = (url, ranges, resolve = async () => ["127.0.0.1"], signal = new AbortController().signal) =>
    post({ ranges, resolve }, { url, headers: {}, body: "{}" }, signal);

  test("opens no connection to a name that resolves to a refused address", async () => {
    const receiver = await receive();
    for (const host of ["hooks.test", "localhost", "127.0.0.1", "0x7f.1"]) {
      expect(await send(`http://${host}:${receiver.port}/`, [])).toEqual({
        outcome: WebhookOutcome.ADDRESS_NOT_ALLOWED,
      });
    }
    expect(receiver.connections).toBe(0);
  });

  test("resolves once, and connects to the address that it judged", async () => {
    const receiver = await receive();
    const asked = [];
    const result = await send(`http://user:p%40ss@hooks.test:${receiver.port}/a?b=c`, loopback, async (host) => {
      asked.push(host);
      return ["127.0.0.1"];
    });
    expect(result).toEqual({ outcome: WebhookOutcome.DELIVERED, httpStatus: 204 });
    expect(asked).toEqual(["hooks.test"]);
    const headers = {
      host: `hooks.test:${receiver.port}`,
      authorization: `Basic ${btoa("user:p@ss")}`,
      "content-length": "2",
    };
    expect(receiver.got).toMatchObject([{ path: "/a?b=c", headers }]);
  });

  test("follows no redirect", async () => {
    const elsewhere = await receive();
    const receiver = await receive(() => 307, { location: elsewhere.url });
    expect(await send(receiver.url, loopback)).toEqual({ outcome: WebhookOutcome.REJECTED, httpStatus: 307 });
    expect(elsewhere.connections).toBe(0);
  });

  test("says why it failed", async () => {
    const { port, url } = await receive(never);
    expect((await send(`http://hooks.test:${port}/`, loopback, async () => [])).outcome).toBe(
      WebhookOutcome.NAME_NOT_RESOLVED,
    );
    expect((await send(`https://127.0.0.1:${port}/`, loopback)).outcome).toBe(WebhookOutcome.TLS_FAILED);
    expect((await send(url, loopback, undefined, AbortSignal.timeout(100))).outcome).toBe(WebhookOutcome.TIMED_OUT);
  });
});

test("a name is sought in the hosts file and then in DNS, until the attempt ends", async () => {
  // A name server on loopback that knows one IPv4 address, and is silent about one name.
  const dns = createSocket("udp4").on("message", (query, { port, address }) => {
    if (query.includes("silent")) return;
    const end = query.indexOf(0, 12) + 5;
    const isKnown = query.includes("hooks") && query.readUInt16BE(end - 4) === 1;
    const header = Buffer.from([query[0], query[1], 0x81, 0x80, 0, 1, 0, Number(isKnown), 0, 0, 0, 0]);
    const answer = Buffer.from(isKnown ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, 3] : []);
    dns.send(Buffer.concat([header, query.subarray(12, end), answer]), port, address);
  });
  await once(dns.bind(0, "127.0.0.1"), "listening");
  const sources = { hostsFile: join(scratchDir(), "hosts"), servers: [`127.0.0.1:${dns.address().port}`] };
  const resolve = (host, signal = new AbortController().signal) => resolveName(host, signal, sources);
  try {
    expect(await resolve("hooks.test")).toEqual(["127.0.0.3"]);
    writeFileSync(sources.hostsFile, "127.0.0.2\tBox box.test # other.test\r\n::1 box\n#127.0.0.4 hooks.test\n");
    expect(await resolve("box")).toEqual(["127.0.0.2", "::1"]);
    expect(await resolve("hooks.test")).toEqual(["127.0.0.3"]);
    expect(await resolve("other.test")).toEqual([]);
    expect(await resolve("silent.test", AbortSignal.timeout(50))).toEqual([]);
  } finally {
    dns.close();
  }
});

test("the wait doubles from a second up to ten minutes", () => {
  for (const [failures, most] of [
    [0, 1000],
    [3, 8000],
    [5000, 600_000],
  ]) {
    expect(retryDelayMs(failures)).toBeLessThanOrEqual(most);
    expect(retryDelayMs(failures)).toBeGreaterThanOrEqual(most * 0.75);
  }
});
