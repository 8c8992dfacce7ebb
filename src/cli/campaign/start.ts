import { randomUUID } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { durationFromMs } from "@bufbuild/protobuf/wkt";
import type { Campaign, CampaignSchema } from "../../../gen/consentd/v1/campaign_pb.ts";
import { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { Failure, SetupError } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { dayMs, parseTime, toTimestamp } from "../../common/time.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { fileProblem } from "../files.ts";
import { retry } from "../import/batches.ts";
import { type ReadSettings, readSource } from "../import/read/read.ts";
import { subjects } from "../import/read/subjects.ts";
import { describe } from "../import/report.ts";
import { withServer } from "../operator/connection.ts";
import { print, printNote } from "../operator/output.ts";
import { showProgress } from "../progress.ts";
import { type Api, printCampaign, type WaitSettings } from "./manage.ts";

interface TermSettings extends WaitSettings {
  name: string;
  client: string;
  usage: string;
  consentDays?: number;
  answerDays?: number;
}

interface CreateSettings extends TermSettings, ReadSettings {
  purposes?: string[];
  scope?: string;
  fields?: string[];
  type: string;
  agreement?: string;
  dryRun: boolean;
}

type Terms = Omit<MessageInitShape<typeof CampaignSchema>, "$typeName" | "$unknown">;

const problemsShown = 20;

/** Reads the whole file before anything is sent, so that a bad row leaves nothing half done. */
async function readSubjects(file: string, settings: ReadSettings): Promise<string[]> {
  const source = await readSource(file, subjects, settings);
  for (const note of source.notes) printNote(note);
  const found: string[] = [];
  let bad = 0;
  for await (const { row, message, problems } of source.rows()) {
    const causes = problems.map((problem) => describe(problem, source.headingOf));
    try {
      if (causes.length === 0) found.push(parseSubject(message, "id"));
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      causes.push(error.message);
    }
    if (causes.length > 0 && ++bad <= problemsShown) printNote(`line ${row.line}: ${causes.join("; ")}`);
  }
  if (bad > 0)
    throw new SetupError(`${bad} of ${source.total} rows cannot be read; mend or remove them. Nobody was asked`);
  if (found.length === 0) throw new SetupError(`${file} lists nobody`);
  return found;
}

/** Every call has a `request_id`, so one whose reply was lost is simply made again. */
async function launch(api: Api, settings: TermSettings, terms: Terms, people: string[]): Promise<void> {
  const { name: displayName, client: clientId, usage: usageStatement, consentDays, answerDays } = settings;
  const once = <T>(send: (requestId: string) => Promise<T>, requestId = randomUUID()): Promise<T> =>
    retry(() => send(requestId));
  const campaign = {
    ...{ displayName, clientId, usageStatement, ...terms },
    consentDuration: consentDays ? durationFromMs(consentDays * dayMs) : undefined,
    expireTime: toTimestamp(answerDays && Date.now() + answerDays * dayMs),
  };
  const { id } = (await once((requestId) => api.createCampaign({ campaign, requestId }))).campaign as Campaign;
  const progress = showProgress("Uploaded", people.length, "rows");
  try {
    for (let done = 0; done < people.length; done += limits.batch) {
      const subjects = people.slice(done, done + limits.batch);
      await once((requestId) => api.addCampaignSubjects({ id, subjects, requestId }));
      if (done > 0) progress.update(done + subjects.length);
    }
  } catch (error) {
    printNote(`The upload broke off, and nobody was asked. The draft ${id} is cancelled in a day.`);
    throw error;
  } finally {
    progress.end();
  }
  const started = await once((requestId) => api.startCampaign({ id, subjectCount: people.length, requestId })).catch(
    (error) => {
      printNote(`Before you try again, see whether it has started: consentd campaign show ${id}`);
      throw error;
    },
  );
  await printCampaign(api, started.campaign as Campaign, settings);
}

export async function runCreate(file: string, settings: CreateSettings): Promise<void> {
  const { purposes, scope, fields, type: resourceType, agreement: agreementId } = settings;
  const isStated = Boolean(purposes || scope || fields);
  if (isStated ? !purposes || !(scope || fields) : !agreementId) {
    throw new SetupError("say what to ask for: --purposes with --scope or --fields, or else --agreement");
  }
  const people = await readSubjects(file, settings).catch((error) => {
    throw fileProblem(`read ${file}`, error);
  });
  if (settings.dryRun) return print([...people, `${people.length} rows. This was a dry run, and nobody was asked.`]);
  const permissions = isStated ? [{ resourceType, purposes, scope, fields: fields && { paths: fields } }] : [];
  await withServer(settings, (remote) =>
    launch(remote.client(ConsentService), settings, { permissions, agreementId }, people),
  );
}

export function runRenew(settings: TermSettings & { from?: string; to: string }): Promise<void> {
  const { from, to } = settings;
  return withServer(settings, async (remote) => {
    const api = remote.client(ConsentService);
    const { timeZone } = await api.getDirectory({ pageSize: 1 });
    // A consent whose last day is 31 March ends at the first instant of 1 April, and belongs to March.
    const parse = (flag: string, text: string, edge: "start" | "end"): number =>
      parseTime(flag, text, edge, timeZone) + 1;
    const startTime = from === undefined ? undefined : toTimestamp(parse("--from", from, "start"));
    await launch(api, settings, { renewal: { startTime, endTime: toTimestamp(parse("--to", to, "end")) } }, []);
  });
}
