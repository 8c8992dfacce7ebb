import { existsSync } from "node:fs";
import { findPackageJSON } from "node:module";
import { dirname, join } from "node:path";
import { create, fromJson, type JsonObject } from "@bufbuild/protobuf";
import { ApplyConfigRequestSchema, ConfigAction } from "../../../gen/consentd/v1/config_pb.ts";
import { ConsentSchema, ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { ListConsentsRequestSchema } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { IndividualSchema } from "../../../gen/consentd/v1/individual_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { writeConfig } from "../../config/apply.ts";
import { addConsent } from "../../consents/create.ts";
import { prepareConsent } from "../../consents/prepare.ts";
import { listConsents } from "../../consents/read.ts";
import { systemCall } from "../../core/call.ts";
import { type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { enrol } from "../../registry/write.ts";
import { writePrivate } from "../../store/data-dir.ts";
import { SettingRow } from "../../store/entities/catalog.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { lockSubjectById } from "../../subjects/store.ts";
import { readConfigFile } from "../config/read.ts";
import { playDemo } from "./activity.ts";
import { demoData, demoPartner, demoSubject } from "./data.ts";
import { playWithdrawals } from "./deletions.ts";
import { refuseRealData } from "./guard.ts";
import { playRightsRequests } from "./rights-requests.ts";

export interface Demo {
  /** The demo's clients and their secrets. Undefined on a node whose data directory did not seed it. */
  secretsFile: string | undefined;
  /** Whether the first person's consent to the partner is still active. */
  hasConsent: boolean;
  /** The ledger's head once the demo was in place. */
  position: number;
}

/** Returns the secrets of the demo's clients, by id. */
async function seedCatalog(core: Core, change: Change): Promise<Record<string, string>> {
  const root = dirname(findPackageJSON(import.meta.url) as string);
  const { config } = await readConfigFile(join(root, "examples/demo.yaml"));
  const { changes, secrets } = await writeConfig(core, change, create(ApplyConfigRequestSchema, { config }));
  if (secrets.length < config.clients.length || changes.some(({ action }) => action !== ConfigAction.CREATE)) {
    throw new SetupError(
      "--demo is refused, since this catalogue already has some of the demo's ids; give the demo a database of its own with --data-dir or --database-url",
    );
  }
  return Object.fromEntries(secrets.map(({ id, secret }) => [id, secret]));
}

async function seed(core: Core, change: Change): Promise<Record<string, string>> {
  const secrets = await seedCatalog(core, change);
  for (const { individual, consents } of demoData.people(change.now)) {
    const { id } = await enrol(change, fromJson(IndividualSchema, individual as JsonObject));
    const subject = (await lockSubjectById(change.em, id)) as SubjectRow;
    for (const json of consents)
      await addConsent(change, subject, prepareConsent(change, fromJson(ConsentSchema, json), change.now));
  }
  return secrets;
}

/** Seeds the fictional registry once, in one transaction, through the same code as any other change. */
export async function seedDemo(core: Core, dataDir: string): Promise<Demo> {
  const secretsFile = join(dataDir, "demo.json");
  const { result: seeded } = await runChange(
    core,
    systemCall(core.catalogs, "SeedDemo"),
    { catalog: true },
    async (change) => {
      const isDemo = (await change.em.count(SettingRow, { name: "demo" })) > 0;
      await refuseRealData(change.em, isDemo);
      if (isDemo) return false;
      await change.em.insert(SettingRow, { name: "demo", value: "seeded" });
      writePrivate(secretsFile, JSON.stringify(await seed(core, change), null, 2));
      return true;
    },
  );
  if (seeded) {
    await playWithdrawals(core);
    await playRightsRequests(core);
    await playDemo(core);
  }

  const call = await systemCall(core.catalogs, "SeedDemo").renew();
  const filters = { subject: demoSubject, organizationId: demoPartner.organizationId, state: ConsentState.ACTIVE };
  const { consents } = await listConsents(core, call, create(ListConsentsRequestSchema, filters));
  return {
    secretsFile: existsSync(secretsFile) ? secretsFile : undefined,
    hasConsent: consents.length > 0,
    position: (await core.tail.catchUp()).position,
  };
}
