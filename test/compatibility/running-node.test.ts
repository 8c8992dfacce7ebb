import { Webhook } from "standardwebhooks";
import { decrypt } from "../../src/common/aes-gcm.ts";
import { deriveKey } from "../../src/common/keys.ts";
import { useReceivers } from "../events/webhooks-receiver.ts";
import { addPartner, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { describeNeeding } from "../support/needs.ts";
import { checkOutRelease, hasRelease, isShallow, release } from "../support/release.ts";
import { getToken, postForm, secret, startServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

describeNeeding(`the commit of release 0.1.0 (${release})`, hasRelease, { failsInCi: !isShallow })(
  "a 0.1.0 node that outlives the upgrade",
  () => {
    const args = ["--webhook-ranges", "127.0.0.1/32"];
    const made = {};
    afterAll(async () => {
      await made.next?.stop();
      await made.old?.stop();
    });
    const receive = useReceivers();

    const isReady = async ({ httpUrl }) => (await fetch(`${httpUrl}/readyz`)).ok;
    const introspect = (node) => postForm(node, "/oauth/introspect", made.partner, { token: made.token });
    const signingKeyOpensWithSecret = async () => {
      const [{ id, private_key }] = await made.old.sql("select * from signing_keys where private_key is not null");
      const stored = Buffer.from(private_key, "base64url");
      return [0, 2].some((prefix) =>
        decrypt(deriveKey(secret, "encrypt signing key"), stored, Buffer.from(id), prefix),
      );
    };

    test("serves until then", async () => {
      const old = await startServer({ args, fromSource: true, root: checkOutRelease() });
      made.old = old;
      const [partner, person, receiver] = [await addPartner(old), await addPerson(old), await receive()];
      const consent = await giveConsent(old, person, partner);
      const hook = await old.admin.createWebhook({ webhook: { url: receiver.url, clientId: partner.clientId } });
      Object.assign(made, { partner, person, receiver, consent, hook, token: await getToken(old, partner) });

      expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
      expect((await partner.getIndividual({ subject: person.subject })).individual.name.given).toBe("Ada");
      expect((await introspect(old)).body.active).toBe(true);
      expect([await isReady(old), await signingKeyOpensWithSecret()]).toEqual([true, true]);
    });

    test("then allows, reads, writes and confirms nothing, and is not ready", async () => {
      const { old, partner, person, consent } = made;
      made.next = await startServer({ args, beside: old });
      const head = () => old.sql("select position from ledger_head");
      const before = await head();
      for (const call of [
        () => check(partner, person),
        () => partner.getIndividual({ subject: person.subject }),
        () => partner.getConsent({ id: consent.id }),
        () => old.admin.listClients(),
        () => old.admin.revokeConsent({ id: consent.id }),
        () => addPerson(old),
      ]) {
        expect((await failureOf(call())).reason).toMatch(/^(ACCESS_NOT_RECORDED|DATABASE_UNAVAILABLE)$/);
      }
      expect((await introspect(old)).status).toBe(503);
      await expect(getToken(old, partner)).rejects.toThrow(/no token: 5\d\d/);
      expect(await head()).toEqual(before);
      expect([await isReady(old), await isReady(made.next)]).toEqual([false, true]);
    });

    test("leaves its tokens and webhooks to the new node, under keys that the secret alone does not give", async () => {
      const { next, person, consent, receiver, hook } = made;
      expect((await check(next.as(made.token), person)).decision).toBe("DECISION_ALLOW");
      await next.admin.revokeConsent({ id: consent.id });
      await eventually(() => expect(receiver.got).toHaveLength(1));
      const [{ body, headers }] = receiver.got;
      expect(new Webhook(hook.secret).verify(body, headers).data.consentId).toBe(consent.id);
      expect(await signingKeyOpensWithSecret()).toBe(false);
    });
  },
);
