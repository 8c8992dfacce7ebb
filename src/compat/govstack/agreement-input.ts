import type { MessageInitShape } from "@bufbuild/protobuf";
import { z } from "zod";
import { Operation, type PermissionSchema } from "../../../gen/consentd/v1/access_pb.ts";
import type { Agreement, AgreementSchema } from "../../../gen/consentd/v1/agreement_pb.ts";
import { LegalBasis, LegalBasisSchema } from "../../../gen/consentd/v1/catalog_pb.ts";
import { invalid } from "../../common/errors.ts";
import { snakeCase } from "../../common/validate.ts";
import type { Rpc } from "../rpc.ts";
import { count, flag, isObject, optional, reference, text, texts } from "./input.ts";
import { type PolicyFields, policyFields, policyShape } from "./policy-input.ts";
import { type Terms, unless } from "./terms.ts";

const attributeShape = z.object(
  {
    name: text,
    resourceType: text,
    operation: optional(z.literal(["consume", "provide"], "must be consume or provide")),
    purposes: texts,
    scope: text,
    fields: texts,
    grantedFields: texts,
  },
  "must be an object",
);

export const agreementShape = z.object({
  id: text,
  version: text,
  // The older edition has an object here.
  purpose: z.preprocess((sent) => (isObject(sent) ? sent.description || sent.name : sent), text),
  controller: reference({ name: text, url: text }),
  policy: reference({ ...policyShape.shape, revisionId: text }),
  policyId: text,
  policyRevisionId: text,
  lawfulBasis: text,
  dataUse: text,
  dpia: text,
  active: flag,
  forgettable: flag,
  retained: flag,
  compatibleWithVersion: reference({}),
  lifecycle: reference({ name: text }),
  validityDays: count,
  organizationIds: texts,
  organizationTypes: texts,
  dataAttributes: optional(z.array(attributeShape, "must be a list"), []),
});

type Sent = z.infer<typeof agreementShape>;
type Fields = Exclude<MessageInitShape<typeof AgreementSchema>, Agreement>;

const bases = LegalBasisSchema.values.slice(1).map(({ localName }) => localName.toLowerCase());

function parseLawfulBasis(sent: string | undefined): LegalBasis | undefined {
  if (!sent) return undefined;
  const name = sent.toLowerCase().replace(/[ -]/g, "_");
  if (!bases.includes(name)) throw invalid("agreement.lawful_basis", `must be one of ${bases.join(", ")}`);
  return LegalBasis[name.toUpperCase() as keyof typeof LegalBasis];
}

/** Attributes that only describe the data, with no word of what is allowed, grant nothing. */
function toPermissions(attributes: z.infer<typeof attributeShape>[]): MessageInitShape<typeof PermissionSchema>[] {
  if (!attributes.some((one) => one.purposes || one.scope || one.fields || one.operation)) return [];
  return attributes.map(({ name, resourceType, operation, purposes, scope, fields, grantedFields }) => {
    const paths = fields ?? (name && !scope ? [snakeCase(name)] : []);
    return {
      resourceType: resourceType || "individual",
      operation: operation === "provide" ? Operation.PROVIDE : Operation.CONSUME,
      purposes,
      scope,
      fields: paths.length > 0 ? { paths } : undefined,
      // It grants nothing. Sent back as it was read, it keeps an update from resolving the scope afresh.
      grantedMask: grantedFields && { paths: grantedFields },
    };
  });
}

/** Fields that were not sent are undefined. */
export function agreementFields(sent: Sent): Fields {
  const { id, version, purpose, dpia, active, forgettable, retained, validityDays } = sent;
  const { controller, policy, lifecycle, dataUse, organizationIds, organizationTypes } = sent;
  return {
    ...{ id, version, purpose, dpia, active, forgettable, retained, validityDays, organizationIds, organizationTypes },
    controller:
      controller?.id || controller?.name || controller?.url
        ? { id: controller.id, displayName: controller.name || controller.id, url: controller.url }
        : undefined,
    policyId: policy?.id || (sent.policyId ?? policy?.id),
    policyRevisionId: sent.policyRevisionId ?? policy?.revisionId,
    legalBasis: parseLawfulBasis(sent.lawfulBasis),
    dataUse: dataUse === "null" ? "" : dataUse?.replaceAll("-", "_"),
    compatibleAgreementId: sent.compatibleWithVersion?.id,
    lifecycle: lifecycle?.name ?? lifecycle?.id,
    permissions: sent.dataAttributes && toPermissions(sent.dataAttributes),
  };
}

/** The policy inside an agreement, if it is written out and its id is not one that we know. */
export async function findNewPolicy(rpc: Rpc, sent: Sent): Promise<PolicyFields | undefined> {
  if (!sent.policy?.name && !sent.policy?.url) return undefined;
  const { revisionId, ...policy } = sent.policy;
  if (revisionId || sent.policyRevisionId) return undefined;
  const id = policy.id || sent.policyId;
  // Unlike GetPolicy, this finds one that was deleted.
  if (id && (await unless("NOT_FOUND", rpc.listPolicyRevisions({ id, pageSize: 1 })))) return undefined;
  return policyFields({ ...policy, id });
}

/** A program that never learnt its policy's id sends the policy whole with each update, and means no new one. */
export async function repeatsPolicy(
  terms: Terms,
  id: string,
  { id: policyId, ...sent }: PolicyFields,
): Promise<boolean> {
  const { agreement } = await terms.agreement(id);
  if (policyId || !agreement?.policyId) return false;
  const { policy } = await terms.policy(agreement.policyId, agreement.policyRevisionId);
  return Object.entries(sent).every(
    ([key, value]) => value === undefined || value === policy?.[key as keyof PolicyFields],
  );
}

/** GovStack's agreement has no field for a policy's revision, so its programs move on by sending the new version. */
export async function movesPolicy(terms: Terms, id: string, { policy, policyRevisionId }: Sent): Promise<boolean> {
  if (!policy?.id || !policy.version || policyRevisionId !== undefined) return false;
  const { agreement } = await terms.agreement(id);
  if (agreement?.policyId !== policy.id) return false;
  const named = await terms.policy(policy.id, policy.revisionId || agreement.policyRevisionId);
  return named.policy?.version !== policy.version && (await terms.policy(policy.id)).policy?.version === policy.version;
}
