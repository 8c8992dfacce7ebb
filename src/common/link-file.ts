import type { Client } from "@connectrpc/connect";
import type { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import type { Individual } from "../../gen/consentd/v1/individual_pb.ts";
import type { RegistryService } from "../../gen/consentd/v1/registry_service_pb.ts";
import { csvLines } from "./csv.ts";
import { limits } from "./limits.ts";
import { toMs } from "./time.ts";

const findTelecom = ({ telecom }: Individual, systems: string[]): string =>
  telecom.find(({ system, value }) => value && systems.includes(system.toLowerCase()))?.value ?? "";

function formatName({ name }: Individual): string {
  return name?.text || [name?.given, name?.middle, name?.family].filter(Boolean).join(" ");
}

function formatAddress({ address: [first] }: Individual): string {
  if (!first) return "";
  const { text, line, city, district, state, postalCode, country } = first;
  return [text || line.join(", "), city, district, state, postalCode, country].filter(Boolean).join(", ");
}

/** The columns that can be added, each with the field that it reads. */
const contacts = {
  name: { path: "name", format: formatName },
  phone: { path: "telecom", format: (person: Individual) => findTelecom(person, ["phone", "sms"]) },
  email: { path: "telecom", format: (person: Individual) => findTelecom(person, ["email"]) },
  address: { path: "address", format: formatAddress },
};
export type ContactColumn = keyof typeof contacts;
export const contactColumns = Object.keys(contacts) as ContactColumn[];

export interface LinkFile {
  campaignId: string;
  columns: ContactColumn[];
  /** For which the contact details are read. */
  purpose?: string;
}

export interface LinkTotals {
  links: number;
  /** People of whom the gate withheld a contact detail. */
  withheld: number;
}

/** Issues a campaign's links, and gives them as CSV. Contact details come from ordinary reads, so the gate decides each. */
export async function* formatLinkFile(
  api: { consents: Client<typeof ConsentService>; registry: Client<typeof RegistryService> },
  { campaignId, columns, purpose }: LinkFile,
  totals: LinkTotals,
): AsyncGenerator<string> {
  const readMask = { paths: [...new Set(columns.map((column) => contacts[column].path))] };
  let header = csvLines([["subject_id", "request_id", "link", "expire_time", ...columns]]);
  let pageToken = "";
  do {
    const page = await api.consents.createCampaignLinks({ id: campaignId, pageSize: limits.page / 2, pageToken });
    const subjects = page.links.map(({ subjectId }) => subjectId);
    const isReading = columns.length > 0 && subjects.length > 0;
    const results = isReading ? (await api.registry.batchGetIndividuals({ subjects, purpose, readMask })).results : [];
    const rows = page.links.map(({ subjectId, consentRequestId, url, expireTime }, i) => {
      const person = results[i]?.individual;
      const details = columns.map((column) => (person ? contacts[column].format(person) : ""));
      return [subjectId, consentRequestId, url, new Date(toMs(expireTime) ?? 0).toISOString(), ...details];
    });
    totals.links += rows.length;
    totals.withheld += results.filter(({ access }) => access?.withheldMask?.paths.length).length;
    yield header + csvLines(rows, isPhoneNumber);
    [header, pageToken] = ["", page.nextPageToken];
  } while (pageToken);
}

/** A service that sends messages needs it unchanged, and digits alone can call no function of a spreadsheet. */
function isPhoneNumber(value: string): boolean {
  return /^\+?\d[\d -]*$/.test(value);
}
