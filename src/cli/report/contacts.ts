import { Decision } from "../../../gen/consentd/v1/access_pb.ts";
import type { Individual } from "../../../gen/consentd/v1/individual_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { fullName } from "../../common/full-name.ts";
import type { Remote } from "../remote.ts";

/** So many people fit in one reply, even if each is as large as a person may be. */
const batchSize = 40;
const readMask = { paths: ["name", "telecom", "address"] };

export interface Contacts {
  /** Undefined for each person whom the caller may not read. */
  load(ids: string[]): Promise<(Individual | undefined)[]>;
  countWithheld(): number;
}

/** Reads contact details as any other read does: decided for the caller, and recorded in each person's history. */
export function createContacts(remote: Remote, purpose: string | undefined): Contacts {
  const registry = remote.client(RegistryService);
  let withheld = 0;
  return {
    async load(ids) {
      const replies = await Promise.all(
        Array.from({ length: Math.ceil(ids.length / batchSize) }, (_, n) =>
          registry.batchGetIndividuals({ subjects: ids.slice(n * batchSize, (n + 1) * batchSize), purpose, readMask }),
        ),
      );
      const found = replies
        .flatMap(({ results }) => results)
        .map(({ access, individual }) => (access?.decision === Decision.ALLOW ? individual : undefined));
      withheld += found.filter((individual) => !individual).length;
      return found;
    },
    countWithheld: () => withheld,
  };
}

export function toContactCells(individual: Individual | undefined): string[] {
  const addresses = individual?.address.map(({ text, line, postalCode, city, district, state, country }) =>
    text ? text : [...line, postalCode, city, district, state, country].filter(Boolean).join(", "),
  );
  return [
    fullName(individual?.name),
    individual?.telecom.map(({ value }) => value).join(" | ") ?? "",
    addresses?.join(" | ") ?? "",
  ];
}
