import type { DecisionJson, ReasonJson } from "../../../gen/consentd/v1/access_pb.ts";
import type { EventTypeJson } from "../../../gen/consentd/v1/event_pb.ts";
import type { Query } from "../../store/database.ts";
import { inSpanSql, type Span } from "./slices.ts";

export interface CountedDecisions {
  clientId: string | null;
  purpose: string;
  decision: DecisionJson;
  reason: ReasonJson;
  /** Of one of them. They all relied on the same version of the catalogue. */
  position: number;
  count: number;
  extracted: number;
}

// Most decisions have the same body as many others, so each body is parsed once.
const decisionsSql = `
  with alike as (
    select client_id, decision, body, min(position) as position, count(*) entries from ledger
    where ${inSpanSql} and (decision is not null or kind = 'ENTRY_KIND_EXTRACT') group by 1, 2, 3)
  select client_id "clientId", coalesce(terms ->> 'purpose', '') purpose, coalesce(decision, 'DECISION_ALLOW') decision,
    coalesce(page_group, terms) ->> 'reason' reason, min(position)::float8 as position,
    coalesce(sum(entries) filter (where decision is not null), 0)::float8 count,
    coalesce(sum(entries * jsonb_array_length(page_group -> 'subjectIds')), 0)::float8 extracted
  from alike cross join lateral (select body::jsonb terms offset 0) parsed
    left join lateral jsonb_array_elements(terms #> '{extract,groups}') page_group on true
  where decision is not null or page_group is not null
  group by 1, 2, 3, 4, terms -> 'catalogVersion'`;

export function countDecisionsIn(query: Query, { after, through }: Span): Promise<CountedDecisions[]> {
  return query(decisionsSql, [after, through]);
}

export function countEventsIn(
  query: Query,
  { after, through }: Span,
): Promise<{ type: EventTypeJson; count: number }[]> {
  return query(
    `select event_type as type, count(*)::float8 from ledger where ${inSpanSql} and event_type is not null group by 1`,
    [after, through],
  );
}
