// Which entries disclosed something to a client. They search the text of a body, which holds only ids and codes: in
// these kinds of entry, only the actor has a `clientId` or a `linkIssuerId`.

/** An answer that told something about a person, or a use of one. */
export const disclosesSql = `
  (decision in ('DECISION_ALLOW', 'DECISION_MINIMAL') or kind in ('ENTRY_KIND_REPORTED_USE', 'ENTRY_KIND_EXTRACT'))
  and strpos(body, '"OPERATION_CONSUME"') > 0 and strpos(body, '"errorReason":') = 0`;

/** The client's access was decided, or it asked on another's behalf, or it issued the link. `client` is SQL for its id. */
export function involvesSql(client: string): string {
  return `(client_id = ${client} or strpos(body, '"clientId":"' || ${client} || '"') > 0
    or strpos(body, '"linkIssuerId":"' || ${client} || '"') > 0)`;
}
