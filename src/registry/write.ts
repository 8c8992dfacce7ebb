import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { type Individual, IndividualSchema } from "../../gen/consentd/v1/individual_pb.ts";
import type { CreateIndividualRequest, UpdateIndividualRequest } from "../../gen/consentd/v1/registry_service_pb.ts";
import { invalid, notFound, notPermitted } from "../common/errors.ts";
import { checkEtag, required } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { seesAll } from "../core/caller.ts";
import type { Catalog } from "../core/catalog.ts";
import { addEntry, type Change, type Changed, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { StoredResults } from "../core/stored-results.ts";
import { camelCase } from "../decision/apply-mask.ts";
import { individualType } from "../decision/type-rules.ts";
import { parseResourceType } from "../gate/check-input.ts";
import { decideProvide } from "../gate/provide.ts";
import { SubjectRow } from "../store/entities/subjects.ts";
import { loadAllIds } from "../store/merged-ids.ts";
import { saveFormer, saveReturns } from "../subjects/erased-identifiers.ts";
import { parseSubject } from "../subjects/ref.ts";
import { lockSubject, raiseVersion } from "../subjects/store.ts";
import { addedKeys, updateIdentifiers, withOtherIdentifiers } from "./identifiers.ts";
import { checkBirthDate, type IndividualData, prepareToStore, toIndividualData } from "./individual-data.ts";
import { withUpdatedFullName } from "./rename.ts";
import { indexSubjects, reindexSubjects } from "./search/terms.ts";
import { pathsToWrite, withPaths } from "./update-paths.ts";

interface Written {
  individual: Individual;
  position: bigint;
}

function toWritten({ result: { id, etag }, position }: Changed<StoredResults["idAndEtag"]>): Written {
  return { individual: create(IndividualSchema, { id, etag }), position: BigInt(position) };
}

export function recordWrite(change: Change, subjectId: string, paths: string[]): void {
  const { fields } = parseResourceType(change.catalog, individualType, "");
  const requestedMask = camelCase(fields.toPaths(fields.toSet(paths)).join(","));
  addEntry(change, {
    target: { type: "individual", id: subjectId },
    subjectId,
    resourceType: individualType,
    requestedMask,
  });
}

export interface Enrolment {
  sent: IndividualData;
  /** As it would be stored. */
  data: IndividualData;
  paths: string[];
}

export function prepareEnrolment(catalog: Catalog, individual: Individual): Enrolment {
  const sent = toIndividualData(catalog, individual);
  checkBirthDate(sent);
  return {
    sent,
    data: prepareToStore(sent),
    paths: pathsToWrite(parseResourceType(catalog, individualType, ""), sent, undefined),
  };
}

export async function enrol(change: Change, individual: Individual): Promise<{ id: string; data: IndividualData }> {
  const { data, paths } = prepareEnrolment(change.catalog, individual);
  const id = randomUUID();
  await change.em.insert(SubjectRow, { id, version: 1, data });
  await updateIdentifiers(change, id, {}, data);
  await indexSubjects(change.em, [{ id, data }]);
  recordWrite(change, id, paths);
  return { id, data };
}

export async function createIndividual(core: Core, call: Call, request: CreateIndividualRequest): Promise<Written> {
  const individual = required(request.individual, "individual");
  const changed = await runChange(core, call, { request, stores: "idAndEtag" }, async (change) => {
    const { id, data } = await enrol(change, individual);
    await saveReturns(core.keys, change, addedKeys({}, data));
    return { id, etag: data.etag ?? "" };
  });
  return toWritten(changed);
}

interface Update {
  subject: SubjectRow;
  before: IndividualData;
  data: IndividualData;
}

export async function updateIndividual(core: Core, call: Call, request: UpdateIndividualRequest): Promise<Written> {
  const individual = required(request.individual, "individual");
  const field = request.subject === "" && individual.id !== "" ? "individual.id" : "subject";
  const ref = parseSubject(request.subject || individual.id, field);
  const changed = await runChange(core, call, { request, stores: "idAndEtag" }, async (change) => {
    const type = parseResourceType(change.catalog, individualType, "");
    const sent = toIndividualData(change.catalog, individual);
    const paths = pathsToWrite(type, sent, request.updateMask);
    const isController = seesAll(change.caller);
    if (!isController && paths.includes("identifier")) {
      throw notPermitted(
        "individual.identifier: only a controller may write identifiers, since sign-in depends on them",
      );
    }

    function prepare(subject: SubjectRow | undefined): Update {
      if (!subject) throw notFound(field, "subject");
      if (individual.id !== "" && !ids.includes(individual.id.toLowerCase()))
        throw invalid("individual.id", "is not the id of the subject");
      const before: IndividualData = subject.data;
      checkEtag(individual.etag, before.etag ?? "", "individual.etag");
      const after = withPaths(before, request.mergeIdentifiers ? withOtherIdentifiers(sent, before) : sent, paths);
      if (after.birth_date !== before.birth_date) checkBirthDate(after);
      return { subject, before, data: prepareToStore(withUpdatedFullName(core.keys, change, { before, sent, after })) };
    }

    const found = await lockSubject(change.em, ref);
    const ids = found && individual.id !== "" ? await loadAllIds(change.em, found.id) : [];
    const { subject, before, data } = isController
      ? prepare(found)
      : await decideProvide(core, change, found, type, type.fields.toSet(paths), prepare);
    await raiseVersion(change.em, subject, { data });
    await updateIdentifiers(change, subject.id, before, data);
    await saveFormer(core.keys, change.em, subject.id, addedKeys(data, before));
    await saveReturns(core.keys, change, addedKeys(before, data));
    await reindexSubjects(change.em, [{ id: subject.id, before, data }]);
    recordWrite(change, subject.id, paths);
    return { id: subject.id, etag: data.etag ?? "" };
  });
  return toWritten(changed);
}
