import { createPrivateKey, X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { SetupError } from "../common/errors.ts";
import type { Logger } from "../common/log.ts";
import type { Certificates, Tls } from "../rpc/tls.ts";
import { readSmall } from "./files.ts";

export interface TlsFiles {
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
}

const rereadMs = 1000;

function parses(parse: () => unknown): boolean {
  try {
    parse();
    return true;
  } catch {
    return false;
  }
}

/** Each certificate in a file. Node itself would pass over one that it cannot read. */
export function readCertificates(flag: string, file: string): string[] {
  function parse(text: string): string[] | undefined {
    const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g);
    return blocks?.every((block) => parses(() => new X509Certificate(block))) ? blocks : undefined;
  }
  return readSmall(flag, file, parse, "certificates in PEM");
}

function readAll(certFile: string, keyFile: string, caFile: string | undefined): Certificates {
  const cert = readCertificates("--tls-cert", certFile).join("\n");
  const usable = (text: string): string | undefined => (parses(() => createPrivateKey(text)) ? text : undefined);
  const key = readSmall("--tls-key", keyFile, usable, "a private key in PEM, with no passphrase");
  if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    throw new SetupError(`${keyFile} (--tls-key) is not the key of the first certificate in ${certFile} (--tls-cert)`);
  }
  const clientCa = caFile === undefined ? undefined : readCertificates("--tls-client-ca", caFile).join("\n");
  return { cert, key, clientCa };
}

/** Refuses what OpenSSL would, such as a short key. An expired certificate is served: some clients beat none. */
function vet({ cert, key }: Certificates, log: Logger): void {
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new SetupError(`cannot use --tls-cert: ${(error as { reason?: string }).reason ?? "OpenSSL refuses it"}`);
  }
  const { validToDate } = new X509Certificate(cert);
  if (validToDate.getTime() < Date.now()) log.warn({ expired: validToDate }, "the TLS certificate has expired");
}

/**
 * Undefined if the node is to serve in clear. The files are read again each second, which unlike a watch also follows
 * the links that certbot and Kubernetes swap. Files that do not fit, as halfway through a renewal, change nothing.
 */
export function openTls({ tlsCert, tlsKey, tlsClientCa }: TlsFiles, log: Logger): Tls | undefined {
  if (tlsCert === undefined && tlsKey === undefined) {
    if (tlsClientCa !== undefined) throw new SetupError("--tls-client-ca needs --tls-cert and --tls-key");
    return undefined;
  }
  if (tlsCert === undefined) throw new SetupError("--tls-key needs --tls-cert");
  if (tlsKey === undefined) throw new SetupError("--tls-cert needs --tls-key");

  let current = readAll(tlsCert, tlsKey, tlsClientCa);
  vet(current, log);
  const listeners: ((renewed: Certificates) => void)[] = [];
  let reported: string | undefined;
  setInterval(() => {
    try {
      const found = readAll(tlsCert, tlsKey, tlsClientCa);
      if (!isDeepStrictEqual(found, current)) {
        vet(found, log);
        current = found;
        for (const listener of listeners) listener(found);
        log.info("the TLS certificates were reloaded");
      }
      reported = undefined;
    } catch (error) {
      const problem = error instanceof SetupError ? error.message : "the files cannot be read";
      if (problem !== reported) log.warn({ problem }, "keeping the TLS certificates that are in use");
      reported = problem;
    }
  }, rereadMs).unref();
  return { current: () => current, onChange: (listener) => void listeners.push(listener) };
}
