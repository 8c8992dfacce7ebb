import { create, ScalarType, toBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { BatchCheckAccessResponseSchema, CheckAccessResponseSchema } from "../../gen/consentd/v1/consent_service_pb.ts";
import { encoderFor } from "../../src/rpc/check-replies.ts";

const scalars = {
  [ScalarType.STRING]: fc.oneof(fc.constant(""), fc.uuid(), fc.string({ unit: "grapheme" })),
  [ScalarType.INT32]: fc.oneof(fc.constant(0), fc.integer()),
  [ScalarType.INT64]: fc.oneof(fc.constant(0n), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)),
};

// Made from the schemas, so a field that is added to one and not to its encoder fails here.
function anyValue(field) {
  if (field.message) return anyMessage(field.message);
  return field.enum ? fc.constantFrom(...field.enum.values.map(({ number }) => number)) : scalars[field.scalar];
}

function anyMember(member) {
  if (member.kind === "oneof") {
    return fc.oneof(...member.fields.map((one) => anyValue(one).map((value) => ({ case: one.localName, value }))));
  }
  if (member.fieldKind === "map") return fc.dictionary(fc.uuid(), anyValue(member), { maxKeys: 2 });
  return member.fieldKind === "list" ? fc.array(anyValue(member), { maxLength: 3 }) : anyValue(member);
}

function anyMessage(schema) {
  const members = Object.fromEntries(schema.members.map((member) => [member.localName, anyMember(member)]));
  return fc.record(members, { requiredKeys: [] }).map((init) => create(schema, init));
}

test.each([CheckAccessResponseSchema, BatchCheckAccessResponseSchema])("$name has the library's bytes", (schema) => {
  const encode = encoderFor(schema);
  const property = fc.property(anyMessage(schema), (reply) => {
    expect(Buffer.from(encode(reply)).toString("hex")).toBe(Buffer.from(toBinary(schema, reply)).toString("hex"));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("a reply that cannot be encoded leaves nothing of itself in the next", () => {
  const encode = encoderFor(CheckAccessResponseSchema);
  const replyAt = (position) => create(CheckAccessResponseSchema, { access: { purpose: "research", position } });
  expect(() => encode(replyAt(2n ** 64n))).toThrow();
  expect([...encode(replyAt(1n))]).toEqual([...toBinary(CheckAccessResponseSchema, replyAt(1n))]);
});
