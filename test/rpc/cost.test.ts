import { clone, create, hasOption, setExtension } from "@bufbuild/protobuf";
import { MethodDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { AdmissionRuleSchema, admission } from "../../gen/consentd/v1/auth_pb.ts";
import { limits } from "../../src/common/limits.ts";
import { describeCost } from "../../src/rpc/cost.ts";
import { services } from "../support/api.ts";

const methods = services.flatMap((service) => service.methods);
const findMethod = (name) => methods.find((method) => method.name === name);
const ordinary = { priority: false, calls: 1, listPermits: undefined };
const freePriority = { priority: true, calls: 0 };

test.each([
  ["CheckAccess", {}, {}],
  ["RevokeConsent", {}, { priority: true }],
  ["UpdateClient", {}, { priority: true }],
  ["RotateClientSecret", {}, { priority: true }],
  ["InvalidateConsent", {}, freePriority],
  ["RejectConsentRequest", {}, freePriority],
  ["EraseIndividual", {}, freePriority],
  ["ForgetConsentRecords", {}, freePriority],
  ["SetConsentRecord", { optIn: false }, freePriority],
  ["SetConsentRecord", { optIn: true }, {}],
  ["SetConsentRecord", {}, {}],
  ["CreateConsent", { stopAccess: true }, freePriority],
  ["CreateConsent", {}, {}],
  ["BatchCheckAccess", { checks: [] }, {}],
  ["BatchCheckAccess", { checks: [{}, {}, {}] }, { calls: 3 }],
  ["BatchGetIndividuals", { subjects: Array(limits.batch + 1).fill("a") }, { calls: limits.batch }],
  ["ListConsents", { pageSize: limits.defaultPage }, { listPermits: 1 }],
  ["ListConsents", { pageSize: limits.defaultPage + 1 }, { listPermits: limits.longList }],
  ["CountDecisions", {}, { listPermits: limits.longList }],
])("the priority and cost of %s (case %#)", (name, fields, expected) => {
  const method = findMethod(name);
  const request = create(method.input, fields);
  const { hasPriority, countCalls, countListPermits } = describeCost(method);
  expect({
    priority: hasPriority?.(request) ?? false,
    calls: countCalls(request),
    listPermits: countListPermits?.(request),
  }).toEqual({ ...ordinary, ...expected });
});

test("every batch declares its cost, and no stream does, since nothing would read it", () => {
  const isWrong = (method) =>
    hasOption(method, admission) ? method.methodKind !== "unary" : method.name.startsWith("Batch");
  expect(methods.filter(isWrong).map(({ name }) => name)).toEqual([]);
});

test.each([
  [{ costPerItem: "missing" }, '"missing", which is no repeated field of CheckAccessRequest'],
  [{ costPerItem: "subject" }, '"subject", which is no repeated field'],
  [{ onlyWhenFalse: "subject" }, '"subject", which is no optional bool field'],
])("the option %j is refused", (rule, message) => {
  const method = findMethod("CheckAccess");
  const proto = clone(MethodDescriptorProtoSchema, method.proto);
  setExtension(proto.options, admission, create(AdmissionRuleSchema, rule));
  expect(() => describeCost({ ...method, proto })).toThrow(message);
});
