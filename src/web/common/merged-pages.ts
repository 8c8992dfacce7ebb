import { create, type DescMessage, type MessageShape, merge } from "@bufbuild/protobuf";
import { allPages } from "../../common/all-pages.ts";

/** All the pages of a reply that has several lists, as one message. */
export async function mergedPages<Schema extends DescMessage>(
  schema: Schema,
  list: (paging: { pageSize: number; pageToken: string }) => Promise<MessageShape<Schema> & { nextPageToken: string }>,
): Promise<MessageShape<Schema>> {
  const whole = create(schema);
  for (const page of await allPages(list)) merge(schema, whole, { ...page, nextPageToken: "" });
  return whole;
}
