import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { generate } from "selfsigned";
import { scratchDir } from "../support/cli.ts";

export const logLines = (server) =>
  server.output.stderr
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** A scrape, as values by the name and labels of each sample. */
export async function scrape(server) {
  const response = await fetch(`${server.httpUrl}/metrics`);
  expect([response.status, response.headers.get("content-type")]).toEqual([200, expect.stringContaining("0.0.4")]);
  const samples = (await response.text()).matchAll(/^([^#\n].*) (\S+)$/gm);
  return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
}

async function certify(name, options) {
  const made = await generate([{ name: "commonName", value: name }], {
    keyType: "ec",
    algorithm: "sha256",
    ...options,
  });
  const dir = scratchDir();
  const [certFile, keyFile] = [join(dir, "cert.pem"), join(dir, "key.pem")];
  writeFileSync(certFile, made.cert);
  writeFileSync(keyFile, made.private);
  return { cert: made.cert, key: made.private, certFile, keyFile };
}

/** A certificate authority, whose `issue` makes a certificate for loopback. */
export async function makeAuthority(name) {
  const ca = await certify(name, { extensions: [{ name: "basicConstraints", cA: true, critical: true }] });
  const altNames = [
    { type: 2, value: "localhost" },
    { type: 7, ip: "127.0.0.1" },
  ];
  return { ...ca, issue: (holder) => certify(holder, { ca, extensions: [{ name: "subjectAltName", altNames }] }) };
}
