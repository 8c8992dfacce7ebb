import {
  active,
  decide,
  expired,
  lawful,
  may,
  mayHarvest,
  mayProvide,
  mayStudy,
  ngo,
  nobody,
  providing,
  refused,
  revoked,
} from "./cases.ts";
import { guardedIndividual, harvest } from "./scenarios.ts";

const self = (issuer?) => ({ self: { subjectId: "ada", issuer } });
const bound = (consentId, subjectId = "ada") => ({ token: { boundTo: { consentId, subjectId } } });
const capped = (...ceiling) => ({ client: ngo({ ceiling }) });
const study = mayStudy(["name"]);
const law = { client: lawful(["name"]) };

/** For each row: a name, the subject's consents, what differs from the usual check, and the answer. */
const rows = [
  [
    ["a subject reads their own data, whatever they revoked", [revoked(50)], self(), "ALLOW SELF"],
    ["a subject reads under a link whose issuer could", [], self(lawful(["name"])), "ALLOW SELF"],
    ["a link shows nothing that its issuer could not read", [], self(ngo()), "MINIMAL SCOPE_MISMATCH"],
    [
      "a link from a disabled issuer shows nothing",
      [active()],
      self(ngo({ disabled: true })),
      "MINIMAL SCOPE_MISMATCH",
    ],
  ],
  [
    ["a subject asks for another's data", [], { self: { subjectId: "ben" } }],
    ["a subject asks for nobody's, and cannot tell", [], { ...self(), ...nobody }],
    ["the client is disabled", [active()], { client: ngo({ disabled: true }) }],
    ["a disabled client has a legal basis", [], { client: { ...law.client, disabled: true } }],
    ["the client may not state the purpose", [active(may(["name"], { purposes: ["audit"] }))], { purpose: "audit" }],
    ["the ceiling lacks the type", [active()], capped(mayHarvest(["crop"]))],
    ["the ceiling lacks the operation", [active()], capped(mayProvide(["name"]))],
    ["the ceiling lacks the purpose", [active()], capped(study)],
    ["it comes before an unknown subject", [], { ...capped(study), ...nobody }],
    ["a bound token is still held to the ceiling", [active()], { ...capped(study), ...bound("c0") }],
  ].map((made) => [...made, "DENY CLIENT_NOT_PERMITTED"]),
  [
    ["nobody, where the fallback is minimal", [], nobody],
    ["nobody, for a client with a legal basis", [], { ...nobody, ...law, type: guardedIndividual }],
  ].map((made) => [...made, "DENY UNKNOWN_SUBJECT"]),
  [
    ["a legal basis needs no consent", [], law],
    ["a legal basis outranks a revocation and a refusal", [revoked(50), refused(60)], law],
    ["a legal basis comes before a consent", [active()], law],
    ["a legal basis holds until its last instant", [], { client: lawful(["name"], 101) }],
  ].map((made) => [...made, "ALLOW LEGAL_BASIS"]),
  [
    ["a consent names the organization", [active()], {}],
    ["a consent names its type", [active(undefined, { organizationTypes: ["un", "ngo"] })], {}],
    ["a consent starts this instant", [active(undefined, { start: 100 })], {}],
    ["a consent ends the next instant", [active(undefined, { end: 101 })], {}],
    ["an active consent outranks ended ones", [revoked(90), active(), refused(95)], {}],
    ["a ceiling that lists no purpose has them all", [active()], capped(may(["name"], { purposes: [] }))],
    ["providing needs no purpose", [active(mayProvide(["name"]))], { ...providing, client: ngo({ purposes: [] }) }],
    ["consent takes over when a legal basis has ended", [active()], { client: lawful(["name"], 100) }],
    ["a bound token uses its consent, not the legal basis", [active()], { ...law, ...bound("c0") }],
  ].map((made) => [...made, "ALLOW CONSENT"]),
  [
    ["revoked", [revoked(50)], {}, "DENY REVOKED"],
    ["revoked before it started", [{ ...revoked(50), start: 150 }], {}, "DENY REVOKED"],
    ["refused", [refused(50)], {}, "DENY REFUSED"],
    ["the end is exclusive", [expired(100)], {}, "MINIMAL EXPIRED"],
    ["expired, where the fallback denies", [expired(50)], { type: guardedIndividual }, "DENY EXPIRED"],
    ["an expiry after a revocation decides", [revoked(50), expired(51)], {}, "MINIMAL EXPIRED"],
    ["a revocation after an expiry decides", [revoked(51), expired(50)], {}, "DENY REVOKED"],
    ["a refusal ends when it starts", [refused(50), expired(51)], {}, "MINIMAL EXPIRED"],
    ["a revocation wins a tie", [expired(50), revoked(50), expired(50)], {}, "DENY REVOKED"],
    ["a refusal wins a tie", [expired(50), refused(50), expired(50)], {}, "DENY REFUSED"],
    [
      "it comes before consents for other purposes",
      [expired(50), active(study), revoked(60, study)],
      {},
      "MINIMAL EXPIRED",
    ],
    ["a bound token ignores other consents", [revoked(50), active()], bound("c0"), "DENY REVOKED"],
    ["a bound token never falls back to minimal", [expired(50)], bound("c0"), "DENY EXPIRED"],
  ],
  [
    ["the consent is for another purpose", [active(study)], {}],
    ["it comes before an ended one for another purpose", [active(study), expired(50, study)], {}],
    ["a purpose is not borrowed from another permission", [active([study, mayHarvest(["crop"])])], {}],
    [
      "a purpose is not borrowed from another recipient",
      [active(study, { organizationTypes: ["ngo"] }), active(undefined, { organizationTypes: ["government"] })],
      {},
    ],
  ].map((made) => [...made, "DENY PURPOSE_MISMATCH"]),
  [
    ["revoked for another purpose", [revoked(50, study)], {}, "DENY REVOKED"],
    ["refused for another purpose", [refused(50, study)], {}, "DENY REFUSED"],
    ["expired for another purpose", [revoked(40, study), expired(50, study)], {}, "MINIMAL EXPIRED"],
    [
      "it comes before a consent that does not fit",
      [revoked(50, study), active(mayHarvest(["crop"]))],
      {},
      "DENY REVOKED",
    ],
  ],
  [
    ["the consent is for another type", [active(mayHarvest(["crop"]))], {}, "MINIMAL SCOPE_MISMATCH"],
    ["leave to provide is not leave to consume", [active(mayProvide(["name"]))], {}, "MINIMAL SCOPE_MISMATCH"],
    ["leave to consume is not leave to provide", [active()], providing, "DENY SCOPE_MISMATCH"],
    ["another type falls back to denial", [active()], { type: harvest }, "DENY SCOPE_MISMATCH"],
  ],
  [
    ["there is no consent", [], {}, "MINIMAL NO_CONSENT"],
    ["the consent names others", [active(undefined, { organizationIds: ["theirs"] })], {}, "MINIMAL NO_CONSENT"],
    ["the consent starts the next instant", [active(undefined, { start: 101 })], {}, "MINIMAL NO_CONSENT"],
    ["the consent was invalidated", [active(undefined, { status: "invalidated" })], {}, "MINIMAL NO_CONSENT"],
    ["an ended consent does not fit", [revoked(50, mayHarvest(["crop"]))], {}, "MINIMAL NO_CONSENT"],
    ["the legal basis ends this instant", [], { client: lawful(["name"], 100) }, "MINIMAL NO_CONSENT"],
    ["providing never falls back to minimal", [], providing, "DENY NO_CONSENT"],
    ["nobody looks like anybody where the fallback denies", [], { ...nobody, type: harvest }, "DENY NO_CONSENT"],
    ["a bound token is no use for another subject", [active()], bound("c0", "ben"), "DENY NO_CONSENT"],
    ["a bound token does not learn who is missing", [], { ...nobody, ...law, ...bound("c0") }, "DENY NO_CONSENT"],
  ],
];

describe.each(rows.map((cases, row) => [row, cases]))("row %i", (row, cases) => {
  test.each(cases)("%s", (_, consents, input, answer) => {
    const [decision, reason] = answer.split(" ");
    expect(decide(consents, input)).toMatchObject({ row, decision, reason });
  });
});
