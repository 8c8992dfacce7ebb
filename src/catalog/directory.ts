import type { MessageInitShape } from "@bufbuild/protobuf";
import type { GetDirectoryResponseSchema } from "../../gen/consentd/v1/directory_pb.ts";
import type { Call } from "../access/call.ts";
import type { Core } from "../access/core.ts";

export async function getDirectory(
  core: Core,
  { catalog: { items, parties } }: Call,
): Promise<MessageInitShape<typeof GetDirectoryResponseSchema>> {
  const now = core.clock.now();
  return {
    organizationTypes: [...items.organization_type.values()],
    organizations: [...items.organization.values()],
    clients: [...items.client.values()].map(({ id, displayName, organizationId, purposes }) => ({
      id,
      displayName,
      organizationId,
      purposes,
      hasLegalBasis: now < (parties.get(id)?.legalBasisEnd ?? 0),
    })),
    purposes: [...items.purpose.values()],
    resourceTypes: [...items.resource_type.values()],
    extensions: [...items.extension.values()],
    timeZone: core.timeZone,
  };
}
