import type { Deletion } from "../../../gen/consentd/v1/deletion_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import { consents } from "./api.ts";

/** Newest first. */
export async function loadDeletions(): Promise<Deletion[]> {
  return (await allPages((paging) => consents.listDeletions(paging))).flatMap((page) => page.deletions).reverse();
}
