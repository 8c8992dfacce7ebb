// pg gives no code to the errors that it raises itself, so only their text tells an outage from a bug. Without this,
// a lost connection or a timeout would reach callers as INTERNAL, which they do not retry.

const connectionFailures =
  /^(Connection terminated|Query read timeout|timeout exceeded when|Client (has encountered|was closed))/;

/** Whether pg lost its connection, or gave up waiting for one or for a reply. */
export function isConnectionFailure({ message }: Error): boolean {
  return connectionFailures.test(message);
}
