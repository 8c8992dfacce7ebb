export const clientChanges = `
  -- The client that a change was made to, or to whose token. Null for any other change. It does not parse the JSON,
  -- since a damaged entry is for the verifier to report, and must not stop an upgrade or a restore.
  create function ledger_changed_client(body text) returns text language plpgsql immutable strict as $$
  begin
    if body like '%"type":"client"%' then return substring(body from '"id":"([^"]*)"'); end if;
    if body like '%"type":"token"%' then return substring(body from '"target":[{][^}]*"clientId":"([^"]*)"'); end if;
    return null;
  end $$;

  -- A decision fails the first condition, so its append neither calls the function nor writes to this index.
  create index ledger_client_changes on ledger (ledger_changed_client(body) collate "C", position)
    where kind = 'ENTRY_KIND_CHANGE' and ledger_changed_client(body) is not null;
`;
