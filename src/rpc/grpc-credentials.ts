import { ServerCredentials } from "@grpc/grpc-js";
import type { Certificates, Tls } from "./tls.ts";

const toSecureContext = ({ cert, key, clientCa }: Certificates) => ({ cert, key, ca: clientCa });

/** The library's `createSsl` cannot be given a new certificate. */
class RenewableCredentials extends ServerCredentials {
  constructor(tls: Tls) {
    const first = tls.current();
    super({ requestCert: first.clientCa !== undefined, rejectUnauthorized: true }, toSecureContext(first));
    tls.onChange((renewed) => this.updateSecureContextOptions(toSecureContext(renewed)));
  }

  override _equals(other: ServerCredentials): boolean {
    return this === other;
  }
}

export function grpcCredentials(tls: Tls | undefined): ServerCredentials {
  return tls ? new RenewableCredentials(tls) : ServerCredentials.createInsecure();
}
