import { Operation, type Permission } from "../../../gen/consentd/v1/access_pb.ts";
import { individualType } from "../../decision/type-rules.ts";
import { describeController, describeRecipients } from "./entities.ts";
import { type Node, named, notStated, type ReceiptFacts } from "./facts.ts";

// DPV's categories for what is built in. We do not know what an operator's own purposes and fields mean, so those get
// the broadest category.
const purposeCategories = new Map([
  ["service_delivery", "dpv:ServiceProvision"],
  ["eligibility_verification", "dpv:Verification"],
  ["research", "dpv:ResearchAndDevelopment"],
]);
const fieldCategories = new Map([
  ["identifier", "pd:Identifier"],
  ["name", "pd:Name"],
  ["birth_date", "pd:BirthDate"],
  ["gender", "pd:Gender"],
  ["telecom", "pd:Contact"],
  ["address", "pd:PhysicalAddress"],
  ["photo", "pd:Picture"],
]);

const categorized = (type: string, category = type): Node => ({ "@type": type, "skos:broader": { "@id": category } });

function describePurpose({ catalog }: ReceiptFacts, id: string): Node {
  const { displayName, description } = catalog.items.purpose.get(id) ?? {};
  return {
    ...categorized("dpv:Purpose", purposeCategories.get(id)),
    "dct:identifier": id,
    "dct:title": displayName,
    "dct:description": description || undefined,
  };
}

export function describeAgreedPurpose({ agreement }: ReceiptFacts): Node {
  const type = "dpv:Purpose";
  return { ...categorized(type), ...(agreement ? { "dct:description": agreement.purpose } : notStated(type)) };
}

function describeField(resourceType: string, path: string): Node {
  const category = resourceType === individualType ? fieldCategories.get(path.replace(/\..*/, "")) : undefined;
  return { ...categorized("dpv:PersonalData", category), "dct:identifier": `${resourceType}.${path}` };
}

/** Where the data is kept and for how long, as the policy says. */
export function describeStorage({ policy }: ReceiptFacts): Node[] {
  const { storageLocation, dataRetentionDays: days } = policy ?? {};
  return [
    {
      ...named("dpv:StorageLocation", storageLocation),
      "dpv:hasLocation": storageLocation ? named("dpv:Location", storageLocation) : undefined,
    },
    days
      ? { "@type": "dpv:StorageDuration", "dpv:hasDuration": { "@type": "xsd:duration", "@value": `P${days}D` } }
      : notStated("dpv:StorageDuration"),
  ];
}

function describePermission(facts: ReceiptFacts, { resourceType, operation, purposes, grantedMask }: Permission): Node {
  const data = { "dpv:hasPersonalData": grantedMask?.paths.map((path) => describeField(resourceType, path)) };
  if (operation !== Operation.PROVIDE) {
    return {
      ...data,
      "dpv:hasProcessing": { "@id": "dpv:Disclose" },
      "dpv:hasPurpose": purposes.map((id) => describePurpose(facts, id)),
    };
  }
  // Here the data flows the other way.
  return {
    ...data,
    "dpv:hasProcessing": { "@id": "dpv:Collect" },
    "dpv:hasDataSource": describeRecipients(facts),
    "dpv:hasRecipient": [describeController(facts)],
  };
}

/** One process for each permission, because a permission is matched whole. An agreement with none is one process. */
export function describeProcesses(facts: ReceiptFacts): Node[] {
  const process = {
    "@type": "dpv:Process",
    "dpv:hasPurpose": [describeAgreedPurpose(facts)],
    "dpv:hasPersonalData": [{ ...categorized("dpv:PersonalData"), ...notStated("dpv:PersonalData") }],
    "dpv:hasRecipient": describeRecipients(facts),
    "dpv:hasStorageCondition": describeStorage(facts),
  };
  const { permissions } = facts.consent;
  return permissions.length > 0
    ? permissions.map((one) => ({ ...process, ...describePermission(facts, one) }))
    : [process];
}
