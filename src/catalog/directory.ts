import type { MessageInitShape } from "@bufbuild/protobuf";
import type { GetDirectoryRequest, GetDirectoryResponseSchema } from "../../gen/consentd/v1/directory_pb.ts";
import { openPage } from "../common/paging.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { pageAcross } from "./page-across.ts";

export async function getDirectory(
  core: Core,
  { catalog: { items, clientFacts } }: Call,
  request: GetDirectoryRequest,
): Promise<MessageInitShape<typeof GetDirectoryResponseSchema>> {
  const now = core.clock.now();
  const lists = {
    organizationTypes: [...items.organization_type.values()],
    organizations: [...items.organization.values()],
    clients: [...items.client.values()].map(({ id, displayName, organizationId, purposes }) => ({
      id,
      displayName,
      organizationId,
      purposes,
      hasLegalBasis: now < (clientFacts.get(id)?.legalBasisEnd ?? 0),
    })),
    purposes: [...items.purpose.values()],
    resourceTypes: [...items.resource_type.values()],
    extensions: [...items.extension.values()],
  };
  return { ...pageAcross(openPage(core.keys, request), lists, ({ id }) => id), timeZone: core.timeZone };
}
