/** PEM text that is known to fit together. */
export interface Certificates {
  cert: string;
  key: string;
  /** The authorities whose certificates gRPC clients must show. */
  clientCa: string | undefined;
}

/** A node's certificates, which may be renewed while it runs. */
export interface Tls {
  current(): Certificates;
  onChange(listener: (renewed: Certificates) => void): void;
}
