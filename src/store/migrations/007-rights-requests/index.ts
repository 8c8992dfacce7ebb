import { Migration } from "@mikro-orm/migrations";

const rightsRequests = `
  create table rights_requests (
    id uuid primary key,
    subject_id uuid not null references subjects,
    kind integer not null,
    organization_id text collate "C",
    state integer not null,
    reference text collate "C" unique,
    receive_time timestamptz not null,
    due_time timestamptz not null,
    close_time timestamptz,
    creator jsonb not null,
    closer jsonb,
    restriction_id uuid,
    statement text,
    reason text
  );
  create index rights_requests_subject on rights_requests (subject_id);
  create index rights_requests_queue on rights_requests (state, due_time, id);
  create index rights_requests_delegate on rights_requests ((creator ->> 'delegateId'));
`;

export class RightsRequests extends Migration {
  override up(): void {
    this.addSql(rightsRequests);
  }
}
