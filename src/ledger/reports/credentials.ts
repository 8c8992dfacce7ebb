import type { Query } from "../../store/database.ts";
import { inSpanSql, type Span } from "./slices.ts";

// Follows a secret to the tokens and sign-in links that came of it. It reads the ledger, since their own rows are
// deleted soon after they end.

export const credentialsTableSql = "create temporary table leaked_credentials (id text primary key)";

/** Whether the token or link with this id came of the secret. A scalar subquery, so that it is always one look-up. */
export function isLeakedSql(id: string): string {
  return `coalesce((select true from leaked_credentials leaked where leaked.id = ${id}), false)`;
}

const credentialTypesSql = "('token', 'sign_in_link')";

// A link comes of the token that asked for it, and a session of the link that the entry before it spent.
const traceSql = `
  with recursive changes as materialized (
    select time, terms #>> '{target,type}' as type, terms #>> '{target,id}' id, terms #>> '{target,clientId}' host_id,
      case when terms #>> '{target,type}' = 'token' then terms #>> '{target,clientId}' else client_id end owner_id,
      case when terms ->> 'call' <> 'SignInByLink' then terms ->> 'tokenId'
        else (select body::jsonb #>> '{target,id}' from ledger spent where spent.position = e.position - 1) end parent_id
    from ledger e, lateral (select body::jsonb terms offset 0) parsed
    where ${inSpanSql} and kind = 'ENTRY_KIND_CHANGE' and event_type is distinct from 'EVENT_TYPE_TOKEN_REVOKED'
      and (body like '%"type":"token"%' or body like '%"type":"client"%' or body like '%"call":"CreateCampaignLinks"%'
        or (body like '%"type":"sign_in_link"%' and body not like '%"call":"SignInByLink"%'))),
  found as (
    select * from changes where ($4 and owner_id = $3) or ${isLeakedSql("parent_id")}
    union
    select changes.* from found join changes on changes.parent_id = found.id where found.type in ${credentialTypesSql}),
  issued as (select * from found where type in ${credentialTypesSql}),
  stored as (insert into leaked_credentials select id from issued on conflict do nothing)
  select (select epoch_ms(max(time)) from issued) "lastIssued",
    array(select distinct host_id from issued where host_id is not null) "hostIds",
    array(select distinct id from found where type = 'client') "changedClientIds",
    array(select distinct id from found where type = 'campaign') "linkedCampaignIds"`;

export interface Traced {
  lastIssued: number | null;
  /** The clients under which those tokens act. A link for staff may be for another client than its issuer. */
  hostIds: string[];
  changedClientIds: string[];
  linkedCampaignIds: string[];
}

/** Adds a slice's tokens and links to the table. Slices must come in order. */
export async function traceCredentials(
  query: Query,
  slice: Span,
  clientId: string,
  inPeriod: boolean,
): Promise<Traced> {
  const [traced] = await query<Traced>(traceSql, [slice.after, slice.through, clientId, inPeriod]);
  return traced as Traced;
}
