import { query } from "../support/database.ts";
import { addPartner, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { eventually } from "../support/wait.ts";
import { startPostgres } from "./postgres.ts";
import { verify } from "./trial.ts";

const callers = 4;

async function whenReplayed(primary, replica) {
  const [{ lsn }] = await query(primary.url, "select pg_current_wal_lsn()::text lsn");
  await eventually(async () => {
    const [{ done }] = await query(replica.url, "select pg_last_wal_replay_lsn() >= $1 done", [lsn]);
    if (!done) throw new Error("the replica did not catch up");
  });
}

/** Takes items from the front of the list, a few at a time, until `isOver`. */
function drain(items, act, isOver = () => false) {
  const work = async () => {
    while (items.length > 0 && !isOver()) await act(items.shift());
  };
  return Promise.all(Array.from({ length: callers }, work));
}

/**
 * Revokes consents through both nodes while a streaming replica falls behind. Then it kills the primary and one node
 * in the middle of that, and promotes the replica, which is the deployment's database from then on.
 */
export async function runFailover(deployment, { people }) {
  const { postgres: primary, nodes, adminToken, closers } = deployment;
  const link = await startProxy(primary.url);
  closers.push(link.close);
  const replica = await startPostgres({ primary, link });
  closers.push(replica.close);

  const first = { ...nodes[0].server, admin: nodes[0].server.as(adminToken) };
  const partner = await eventually(() => addPartner(first));
  const grants = [];
  await drain([...Array(people).keys()], async (i) => {
    const person = await eventually(() => addPerson(first));
    grants.push({ person, node: nodes[i % 2], id: (await eventually(() => giveConsent(first, person, partner))).id });
  });

  const acknowledged = [];
  const revoke = (grant) =>
    grant.node.server
      .as(adminToken)
      .revokeConsent({ id: grant.id })
      .then(
        () => acknowledged.push(grant),
        () => {},
      );
  await drain(grants, revoke, () => acknowledged.length >= people / 5);
  await whenReplayed(primary, replica);
  link.stall();
  await drain(grants, revoke, () => acknowledged.length >= (people * 4) / 5);
  await Promise.all([drain(grants, revoke), primary.kill().then(nodes[1].kill)]);
  link.down();
  await query(replica.url, "select pg_promote()");
  const ids = acknowledged.map(({ id }) => id);
  const lost = await query(replica.url, "select from consents where id = any ($1) and status = 'given'", [ids]);
  for (const node of nodes) node.toDatabase.redirect(replica.url);
  deployment.postgres = replica;

  // Each node's first answer about each revocation that it acknowledged, and then the other node's.
  const complaints = [];
  async function expectRevoked(node, some) {
    await drain([...some], async ({ person, id }) => {
      const { reason } = await eventually(() => check(node.server.as(partner.token), person));
      if (reason !== "REASON_REVOKED") complaints.push(`node ${node.name} answered ${reason} for consent ${id}`);
    });
  }
  const ownBy = (node) => acknowledged.filter((grant) => grant.node === node);
  await Promise.all([expectRevoked(nodes[0], ownBy(nodes[0])), nodes[1].start()]);
  for (const node of nodes.toReversed()) await expectRevoked(node, acknowledged);

  const count = async (condition) => (await query(replica.url, `select from ledger where ${condition}`)).length;
  const breaks = await count("event_type = 'EVENT_TYPE_BACKUP_RESTORED'");
  if (breaks !== 1) complaints.push(`the break is marked ${breaks} times`);
  const twice = await count("event_type = 'EVENT_TYPE_CONSENT_REVOKED' group by consent_ids having count(*) > 1");
  if (twice > 0) complaints.push(`${twice} consents were revoked twice`);
  const { status, stdout } = await verify(deployment);
  if (status !== 0 || !stdout.includes("the database went back")) complaints.push(`audit verify said: ${stdout}`);
  return { acknowledged: acknowledged.length, lost: lost.length, complaints };
}
