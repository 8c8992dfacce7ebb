import { type Client, Code, ConnectError } from "@connectrpc/connect";
import type { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import type { GetDirectoryResponse } from "../../../gen/consentd/v1/directory_pb.ts";
import { toTypeRules } from "../../decision/type-rules.ts";
import type { CatalogNames } from "./read/lists.ts";

/** Undefined if the credentials lack `consent:read`, which an import does not require. */
export async function loadCatalogNames(service: Client<typeof ConsentService>): Promise<CatalogNames | undefined> {
  const pages: GetDirectoryResponse[] = [];
  try {
    do pages.push(await service.getDirectory({ pageSize: 1000, pageToken: pages.at(-1)?.nextPageToken }));
    while (pages.at(-1)?.nextPageToken);
  } catch (error) {
    if (error instanceof ConnectError && error.code === Code.PermissionDenied) return undefined;
    throw error;
  }
  const extensions = pages.flatMap((page) => page.extensions);
  const types = pages.flatMap((page) => page.resourceTypes);
  const fields = new Map(types.map((type) => [type.id, toTypeRules(type, extensions).fields]));
  return {
    purposes: new Set(pages.flatMap((page) => page.purposes.map(({ id }) => id))),
    organizationTypes: new Set(pages.flatMap((page) => page.organizationTypes.map(({ id }) => id))),
    hasField: (resourceType, path) => fields.get(resourceType)?.has(path) ?? false,
  };
}
