import * as fc from "fast-check";
import { Decision, Reason } from "../../gen/consentd/v1/access_pb.ts";
import { evaluate } from "../../src/decision/evaluate.ts";
import { computeValidity } from "../../src/decision/validity.ts";
import { factsOf, realDecision } from "./real.ts";
import { referenceDecision } from "./reference.ts";
import { lastTick, restriction, scenario } from "./scenarios.ts";

const seed = 20260315;
const withConsents = scenario.filter(({ subject }) => subject?.consents.length > 0);
const having = (made, consents) => ({ ...made, subject: { ...made.subject, consents } });

test("the evaluator agrees with the reference on every outcome that the rule has", async () => {
  const reached = new Set();
  await fc.assert(
    fc.property(scenario, (made) => {
      const expected = referenceDecision(made);
      expect(realDecision(made)).toEqual(expected);
      reached.add(`${expected.row} ${expected.decision} ${expected.reason}`);
    }),
    { seed, numRuns: 6000 },
  );

  const fallback = (reason) => [`MINIMAL ${reason}`, `DENY ${reason}`];
  const granting = (reason) => [`ALLOW ${reason}`, ...fallback("SCOPE_MISMATCH")];
  const ended = ["DENY REVOKED", "DENY REFUSED", ...fallback("EXPIRED")];
  const rows = [
    granting("SELF"),
    ["DENY CLIENT_NOT_PERMITTED"],
    ["DENY UNKNOWN_SUBJECT"],
    [...granting("LEGAL_BASIS"), "DENY RESTRICTED"],
    [...granting("CONSENT"), "DENY RESTRICTED"],
    ended,
    ["DENY PURPOSE_MISMATCH"],
    ended,
    fallback("SCOPE_MISMATCH"),
    fallback("NO_CONSENT"),
  ];
  expect([...reached].sort()).toEqual(rows.flatMap((outcomes, row) => outcomes.map((one) => `${row} ${one}`)).sort());
});

test("past 16 consents, an allow names for each field the one that lasts longest", async () => {
  // Copies of a scenario's consents, with other ids and ends.
  const crowded = fc
    .tuple(withConsents, fc.array(fc.nat(3), { minLength: 14, maxLength: 19 }))
    .map(([made, extensions]) => {
      const copies = made.subject.consents.flatMap((consent) =>
        extensions.map((by, i) => ({ ...consent, id: `${i}${consent.id}`, end: consent.end + by })),
      );
      return having(made, copies);
    });
  const lengths = new Set();
  await fc.assert(
    fc.property(crowded, (made) => {
      const answer = realDecision(made);
      expect(answer).toEqual(referenceDecision(made));
      if (answer.reason !== "CONSENT") return;
      lengths.add(answer.consentIds.length);
      const named = made.subject.consents.filter(({ id }) => answer.consentIds.includes(id));
      const { allowed, expires } = answer;
      expect(realDecision(having(made, named))).toMatchObject({ decision: "ALLOW", allowed, expires });
    }),
    { seed, numRuns: 600 },
  );
  expect([...lengths]).toEqual(expect.arrayContaining([1, 2, 16]));
  expect(Math.max(...lengths)).toBe(16);
});

test("only a given consent allows, whatever other status it has", async () => {
  const allowing = scenario.filter((made) => realDecision(made).reason === "CONSENT");
  await fc.assert(
    fc.property(allowing, (made) => {
      const [input, subject, now] = factsOf(made);
      const consents = subject.consents.map((consent) => ({ ...consent, status: "suspended" }));
      const outcome = evaluate(input, { ...subject, consents }, now);
      expect(outcome).toMatchObject({ decision: Decision.DENY, reason: Reason.REVOKED });
    }),
    { seed, numRuns: 50 },
  );
});

test("revoking never widens access", async () => {
  const ranks = ["DENY", "MINIMAL", "ALLOW"];
  let narrowed = 0;
  await fc.assert(
    fc.property(withConsents, (made) => {
      const before = realDecision(made);
      const { consents } = made.subject;
      for (const [i, consent] of consents.entries()) {
        if (consent.status !== "given") continue;
        const after = realDecision(
          having(made, consents.with(i, { ...consent, status: "revoked", revokedAt: made.now })),
        );
        // A restriction changes only an allow. With none left to change, the client gets what any stranger does.
        const most = before.reason === "RESTRICTED" ? "MINIMAL" : before.decision;
        expect(ranks.indexOf(after.decision)).toBeLessThanOrEqual(ranks.indexOf(most));
        if (after.decision !== "ALLOW") continue;
        expect(after.granted.filter((leaf) => !before.granted.includes(leaf))).toEqual([]);
        expect(after.allowed.filter((leaf) => !before.allowed.includes(leaf))).toEqual([]);
        expect(after.consentIds).not.toContain(consent.id);
        if (after.allowed.length < before.allowed.length) narrowed++;
        else expect(after.expires ?? Infinity).toBeLessThanOrEqual(before.expires ?? Infinity);
      }
    }),
    { seed, numRuns: 1200 },
  );
  expect(narrowed).toBeGreaterThan(10);
});

test("placing a restriction never widens access, and changes no client's answer but an allow", async () => {
  const changes = new Set();
  await fc.assert(
    fc.property(withConsents, restriction, (made, placed) => {
      const restrictions = [...(made.subject.restrictions ?? []), placed];
      const before = realDecision(made);
      const after = realDecision({ ...made, subject: { ...made.subject, restrictions } });
      const unrestricted = realDecision({ ...made, subject: { ...made.subject, restrictions: undefined } });
      if (made.client && unrestricted.decision !== "ALLOW") expect(after).toEqual(unrestricted);
      if (made.self && !made.self.issuer) expect(after).toEqual(before);
      if (before.decision !== "ALLOW") return expect(after.decision).not.toBe("ALLOW");
      if (after.decision !== "ALLOW") return void changes.add(`${before.reason} ${after.reason}`);
      expect(after.granted.filter((leaf) => !before.granted.includes(leaf))).toEqual([]);
      expect(after.allowed.filter((leaf) => !before.allowed.includes(leaf))).toEqual([]);
      if (after.granted.length < before.granted.length) changes.add("fewer fields");
      else expect(after.expires ?? Infinity).toBeLessThanOrEqual(before.expires ?? Infinity);
    }),
    { seed, numRuns: 3000 },
  );
  const expected = ["CONSENT RESTRICTED", "LEGAL_BASIS RESTRICTED", "SELF SCOPE_MISMATCH", "fewer fields"];
  expect([...changes]).toEqual(expect.arrayContaining(expected));
});

test("the order of consents, and of their permissions, does not matter", async () => {
  const shuffled = withConsents.chain((made) => {
    const { consents } = made.subject;
    return fc.tuple(fc.constant(made), fc.shuffledSubarray(consents, { minLength: consents.length }));
  });
  await fc.assert(
    fc.property(shuffled, ([made, consents]) => {
      const turned = consents.map((consent) => ({ ...consent, permissions: consent.permissions.toReversed() }));
      expect(realDecision(having(made, turned))).toEqual(realDecision(made));
      expect(realDecision(having(made, made.subject.consents.toReversed()))).toEqual(realDecision(made));
    }),
    { seed, numRuns: 1200 },
  );
});

/** Every instant at which anything in a scenario starts or ends, and one on either side of them all. */
const instants = Array.from({ length: lastTick + 8 }, (_, i) => i - 1);

test("one answer holds throughout the span of validity", async () => {
  let endedByChange = 0;
  await fc.assert(
    fc.property(scenario, (made) => {
      const { from, until } = computeValidity(...factsOf(made));
      expect(from <= made.now && made.now < until).toBe(true);
      const answer = realDecision(made);
      for (const now of instants.filter((instant) => from <= instant && instant < until)) {
        expect(realDecision({ ...made, now })).toEqual(answer);
      }
      if (until !== Infinity && realDecision({ ...made, now: until }).reason !== answer.reason) endedByChange++;
    }),
    { seed, numRuns: 1000 },
  );
  expect(endedByChange).toBeGreaterThan(50);
});

test("every allowed field stays granted until the expiry", async () => {
  const allowing = scenario.filter((made) => realDecision(made).decision === "ALLOW");
  await fc.assert(
    fc.property(allowing, (made) => {
      const { allowed, expires = Infinity } = realDecision(made);
      expect(allowed).not.toEqual([]);
      expect(expires).toBeGreaterThan(made.now);
      for (const now of instants.filter((instant) => made.now < instant && instant < expires)) {
        expect(realDecision({ ...made, now, mask: allowed })).toMatchObject({ decision: "ALLOW", allowed });
      }
    }),
    { seed, numRuns: 300 },
  );
});
