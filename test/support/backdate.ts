/** Moves every later entry back to an instant, for a history that spans days. The ledger will not verify afterwards. */
export function backdateLedger(server, instant) {
  return server.sql(`begin; alter table ledger disable trigger user;
    update ledger set time = '${instant}' where time > '${instant}'; alter table ledger enable trigger user; commit`);
}
