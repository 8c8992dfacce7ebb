import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { eraseIndividual } from "../../registry/erasure/erase.ts";
import { createErasureHold, listErasureHolds, releaseErasureHold } from "../../registry/erasure/holds.ts";
import { exportSubjectData } from "../../registry/export.ts";
import { extractIndividuals } from "../../registry/extract/individuals.ts";
import { importIndividuals } from "../../registry/import/import.ts";
import { mergeIndividuals } from "../../registry/merge/merge.ts";
import { batchGetIndividuals, getIndividual } from "../../registry/read.ts";
import { getRecord, listRecords } from "../../registry/records/read.ts";
import { createRecord, deleteRecord, updateRecord } from "../../registry/records/write.ts";
import {
  declineRightsRequest,
  grantRightsRequest,
  retractRightsRequest,
} from "../../registry/rights-requests/answer.ts";
import { createRightsRequest } from "../../registry/rights-requests/create.ts";
import { getRightsRequest, listRightsRequests } from "../../registry/rights-requests/read.ts";
import { searchIndividuals } from "../../registry/search/search.ts";
import { createIndividual, updateIndividual } from "../../registry/write.ts";
import { bind } from "../handlers.ts";

export const registryService = bind(RegistryService, {
  createIndividual,
  importIndividuals,
  getIndividual,
  batchGetIndividuals,
  searchIndividuals,
  extractIndividuals,
  updateIndividual,
  createRecord,
  getRecord,
  listRecords,
  updateRecord,
  deleteRecord,
  exportSubjectData,
  eraseIndividual,
  mergeIndividuals,
  createErasureHold,
  listErasureHolds,
  releaseErasureHold,
  createRightsRequest,
  getRightsRequest,
  listRightsRequests,
  grantRightsRequest,
  declineRightsRequest,
  retractRightsRequest,
});
