import { active, decide, expired, lawful, may, mayProvide, mayStudy, ngo, providing, revoked } from "./cases.ts";
import { realAnswer } from "./real.ts";
import { guardedIndividual, individual } from "./scenarios.ts";

const until = (end, ...fields) => active(may(fields), { end });
const linkFrom = (issuer) => ({ self: { subjectId: "ada", issuer } });

describe("granted fields", () => {
  test("are the union of the permissions that have the purpose", () => {
    const consents = [active([may(["name.given"]), mayStudy(["photo"])]), active(may(["gender"])), expired(50)];
    expect(decide(consents)).toMatchObject({ granted: ["name.given", "gender"], consentIds: ["c0", "c1"] });
  });

  test("are cut to the ceiling's permissions for the purpose", () => {
    const client = ngo({ ceiling: [may(["name.given", "photo"]), mayStudy(["gender"])] });
    expect(decide([active(may(["name", "gender"]))], { client }).granted).toEqual(["name.given"]);
  });

  test("are the ceiling under a legal basis, whatever is consented to", () => {
    expect(decide([active()], { client: lawful(["gender"]) })).toMatchObject({ granted: ["gender"], consentIds: [] });
  });

  test("are those of its own consent for a bound token", () => {
    const token = { boundTo: { subjectId: "ada", consentId: "c1" } };
    expect(decide([active(), active(may(["gender"]))], { token }).granted).toEqual(["gender"]);
  });

  test("are everything for the subject, extensions included, and for good", () => {
    const core = ["identifier", "active", "name", "birth_date", "gender", "telecom", "address", "photo"];
    const granted = [...core, "extension.farmer", "extension.notes"];
    expect(decide([], linkFrom(undefined))).toMatchObject({ granted, expires: undefined });
  });

  test("under a link are what the issuer could read, for any of its purposes", () => {
    const consents = [active(), active(mayStudy(["gender"])), active(may(["photo"], { purposes: ["audit"] }))];
    expect(decide(consents, linkFrom(ngo())).granted).toEqual(["name", "gender"]);
  });

  test("under a link never include what the issuer could only provide", () => {
    const consents = [active([may(["name"]), mayProvide(["photo"])])];
    expect(decide(consents, { ...linkFrom(ngo()), ...providing, mask: ["photo"] }).decision).toBe("DENY");
  });
});

describe("masks", () => {
  test.each([
    ["no mask asks for all that is granted", ["name", "gender"], [], ["name", "gender"], []],
    ["the request cuts the grant", ["name", "gender"], ["name", "photo"], ["name"], ["photo"]],
    ["a granted parent covers a child", ["address"], ["address.city"], ["address.city"], []],
    [
      "a requested parent splits",
      ["name.given"],
      ["name"],
      ["name.given"],
      ["name.family", "name.text", "name.middle"],
    ],
    [
      "children add up to their parent",
      ["identifier.value", "identifier.provider_id", "identifier.system"],
      [],
      ["identifier"],
      [],
    ],
    ["`extension` asks for each one", ["extension.notes"], ["extension"], ["extension.notes"], ["extension.farmer"]],
  ])("%s", (_, fields, mask, allowed, withheld) => {
    expect(decide([active(may(fields))], { mask })).toMatchObject({ decision: "ALLOW", allowed, withheld });
  });

  test("only the consents behind the allowed fields are named", () => {
    const consents = [active(may(["photo"])), active(), active(may(["name.given"]))];
    expect(decide(consents, { mask: ["name"] }).consentIds).toEqual(["c1", "c2"]);
  });
});

describe("an answer with nothing left", () => {
  const mismatch = { reason: "SCOPE_MISMATCH", granted: [], consentIds: [], expires: undefined };

  test.each([
    ["by the request", { mask: ["photo"] }, "MINIMAL"],
    ["by the ceiling", { client: ngo({ ceiling: [may(["photo"])] }) }, "MINIMAL"],
    ["under a legal basis", { client: lawful(["name"]), mask: ["photo"] }, "MINIMAL"],
    ["where the fallback denies", { type: guardedIndividual, mask: ["photo"] }, "DENY"],
    ["for a bound token", { token: { boundTo: { subjectId: "ada", consentId: "c0" } }, mask: ["photo"] }, "DENY"],
  ])("%s is the fallback", (_, input, decision) => {
    expect(decide([active()], input)).toMatchObject({ decision, ...mismatch });
  });

  test("a provide is all or nothing, and says what stood in the way", () => {
    const consents = [active(mayProvide(["name"]))];
    expect(decide(consents, { ...providing, mask: ["name.given"] }).decision).toBe("ALLOW");
    expect(decide(consents, { ...providing, mask: ["name", "photo"] })).toMatchObject({
      decision: "DENY",
      allowed: [],
      withheld: ["photo"],
      ...mismatch,
    });
  });
});

describe("the expiry", () => {
  const shown = (shownUntil) => ({ token: { shownUntil } });

  test.each([
    ["is the later end when two consents grant a field", [until(150, "name"), until(300, "name")], {}, 300],
    ["is the first field to lapse", [until(150, "gender"), until(300, "name")], {}, 150],
    ["ignores fields that were not asked for", [until(150, "gender"), until(300, "name")], { mask: ["name"] }, 300],
    ["looks at each child", [until(150, "name"), until(300, "name.given")], {}, 150],
    [
      "outlasts a parent that its children cover",
      [
        until(150, "identifier"),
        until(250, "identifier.system"),
        until(300, "identifier.value"),
        until(300, "identifier.provider_id"),
      ],
      {},
      250,
    ],
    ["does not count on a scheduled consent", [until(150, "name"), active(undefined, { start: 150 })], {}, 150],
    ["is the end of a legal basis", [until(300, "name")], { client: lawful(["name"], 120) }, 120],
    ["is absent for an endless legal basis", [], { client: lawful(["name"]) }, undefined],
    ["is capped by a shown token", [until(300, "name")], shown(110), 110],
    ["is not extended by a shown token", [until(150, "name")], shown(400), 150],
    ["of an endless legal basis is a shown token's", [], { client: lawful(["name"]), ...shown(110) }, 110],
    ["under a link is the end of the issuer's legal basis", [], linkFrom(lawful(["name"], 120)), 120],
    [
      "under a link is the end of the issuer's consents",
      [until(150, "name"), active(mayStudy(["name"]))],
      linkFrom(ngo()),
      200,
    ],
    ["of an expired consent is when the last one ended", [expired(40), expired(60), expired(50)], {}, 60],
    ["is absent after a revocation", [revoked(50)], {}, undefined],
  ])("%s", (_, consents, input, expires) => {
    expect(decide(consents, input).expires).toBe(expires);
  });
});

describe("an answer that is not an allow", () => {
  const mask = ["identifier", "name"];

  test("minimal allows the identifier and grants nothing", () => {
    expect(decide([], { mask })).toMatchObject({ allowed: ["identifier"], withheld: ["name"], granted: [] });
  });

  test("a denial withholds everything, and keeps the consent that decided for the ledger", () => {
    const denial = { allowed: [], withheld: mask, granted: [], consentIds: ["c1"] };
    expect(decide([expired(40), revoked(50)], { mask })).toMatchObject(denial);
  });

  test("a shown token that stands for no client is not permitted", () => {
    const subject = { id: "ada", consents: [{ id: "c0", ...active(mayProvide(["name"])) }] };
    const answer = realAnswer({ now: 100, type: individual, subject, mask, ...providing });
    expect(answer).toMatchObject({ decision: "DENY", reason: "CLIENT_NOT_PERMITTED" });
  });
});
