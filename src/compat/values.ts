import type { DescEnum } from "@bufbuild/protobuf";
import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";
import type { RestRequest } from "./surface.ts";

// What the surfaces format alike. `wordFor` and `formatIso` also go into GovStack's `serializedHash`, so they must not change.

export function wordFor(schema: DescEnum, value: number): string {
  return schema.value[value]?.localName.toLowerCase() ?? "";
}

export function formatIso(time: Timestamp | undefined): string {
  return time ? timestampDate(time).toISOString() : "";
}

export function readPurpose({ headers }: RestRequest): string {
  return String(headers["x-consent-purpose"] ?? "");
}
