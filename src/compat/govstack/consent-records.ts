import type { ConsentRecord, ListConsentRecordsRequest } from "../../../gen/consentd/v1/consent_record_pb.ts";
import { notFound } from "../../common/errors.ts";
import type { RestRequest, Route } from "../surface.ts";
import { recordJson, recordReply } from "./consent-record-view.ts";
import { route } from "./errors.ts";
import { namedIndividual, parsePage, parseQuery, readIndividualId, toNextPage } from "./input.ts";
import { inTurn, publishedTerms } from "./terms.ts";

type Filter = Partial<Pick<ListConsentRecordsRequest, "subject" | "agreementId" | "currentOnly">>;

type View = (record: ConsentRecord) => ConsentRecord;

const asAnswered: View = (record) => record;
/** Whoever verifies a record takes `optIn` as leave to proceed, also with a controller's token. */
const asVerified: View = (record) => ({ ...record, optIn: record.optIn && !record.restricted });

async function list(request: RestRequest, filter: Filter, view = asAnswered): Promise<object> {
  const { rpc } = request;
  const { dataAgreementId: agreementId, optIn } = parseQuery(request);
  const page = await rpc.listConsentRecords({ agreementId, optIn, ...filter, ...parsePage(request) });
  const terms = publishedTerms(rpc);
  const records = page.consentRecords.map(view).filter((one) => one.optIn || !optIn);
  return { consentRecords: await inTurn(records, (one) => recordJson(terms, one)), ...toNextPage(page) };
}

async function read({ rpc, params }: RestRequest, view: View): Promise<object> {
  const { consentRecord } = await rpc.getConsentRecord({ id: params.consentRecordId });
  return recordReply(rpc, { consentRecord: view(consentRecord as ConsentRecord) });
}

async function readCurrent(request: RestRequest): Promise<object> {
  const { rpc, params } = request;
  const filter = { subject: readIndividualId(request), agreementId: params.dataAgreementId, currentOnly: true };
  const [consentRecord] = (await rpc.listConsentRecords(filter)).consentRecords;
  if (!consentRecord) throw notFound("dataAgreementId", "consent record of this individual");
  return recordReply(rpc, { consentRecord });
}

export const recordRoutes: Route[] = [
  route("GET", "/service/individual/record/consent-record/", async (request) =>
    list(request, { subject: readIndividualId(request), currentOnly: true }),
  ),
  route("GET", "/service/individual/record/data-agreement/:dataAgreementId/", readCurrent),
  route("GET", "/service/individual/record/data-agreement/:dataAgreementId/all/", async (request) =>
    list(request, { subject: readIndividualId(request), agreementId: request.params.dataAgreementId }),
  ),
  route("GET", "/service/verification/consent-records/", async (request) =>
    list(request, { subject: namedIndividual(request) }, asVerified),
  ),
  route("GET", "/audit/consent-records/", async (request) => list(request, { subject: namedIndividual(request) })),
  route("GET", "/service/verification/consent-record/:consentRecordId/", (request) => read(request, asVerified)),
  route("GET", "/audit/consent-record/:consentRecordId/", (request) => read(request, asAnswered)),
  route("GET", "/audit/consentrecord/:consentRecordId/", (request) => read(request, asAnswered)),
];
