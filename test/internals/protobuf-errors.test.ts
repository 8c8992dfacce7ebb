import { fromJson } from "@bufbuild/protobuf";
import { ConsentSchema } from "../../gen/consentd/v1/consent_pb.ts";
import { CheckAccessRequestSchema } from "../../gen/consentd/v1/consent_service_pb.ts";
import { IndividualSchema } from "../../gen/consentd/v1/individual_pb.ts";
import { parseDecodeError } from "../../src/internals/protobuf-errors.ts";
import { nested } from "../rpc/bad-requests.ts";
import { failureOf } from "../support/wait.ts";

test.each([
  [{ kind: "tooDeep" }, IndividualSchema, { extension: { notes: nested(200) } }],
  [{ kind: "unknownKey", name: "expiryTime" }, ConsentSchema, { expiryTime: "2030-01-01T00:00:00Z" }],
  [{ kind: "fieldMask" }, CheckAccessRequestSchema, { requestedMask: "birth_date" }],
  [{ kind: "timestamp" }, ConsentSchema, { expireTime: "2030-01-01" }],
  [{ kind: "wrongValue", name: "active" }, IndividualSchema, { active: "yes" }],
  [{ kind: "wrongValue", name: "Gender" }, IndividualSchema, { gender: "tall" }],
  [{ kind: "other" }, IndividualSchema, { name: "Ada" }],
])("the decoder's error is read as %j", async (problem, schema, json) => {
  const decode = async () => fromJson(schema, json);
  expect(parseDecodeError(await failureOf(decode()))).toEqual(problem);
});
