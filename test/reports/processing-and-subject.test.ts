import {
  addController,
  addPartner,
  addPerson,
  giveConsent,
  legalBasis,
  permission,
  restrict,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { addNamed } from "../web/portal-support.ts";
import { runReport } from "./support.ts";

const server = useServer();

const report = (caller, ...args) => runReport(server, caller, ...args);

test("the record of processing has what the catalogue and agreements know, and marks the rest", async () => {
  const purposes = ["audit"];
  const basic = legalBasis([{ resourceType: "individual", fields: "name" }]);
  const { organizationId } = await addNamed(server, "Sample Auditors", { purposes, ...basic });
  await addNamed(server, "Sample Volunteers", { purposes });
  await addNamed(server, "Other Purpose", { purposes, permissions: [permission()] });
  const gone = await addNamed(server, "Gone", { purposes });
  await server.admin.updateClient({ client: { id: gone.clientId, disabled: true }, updateMask: "disabled" });
  const notice = {
    displayName: "Notice",
    url: "https://example.org/notice",
    dataRetentionDays: 90,
    storageLocation: "XX",
  };
  const { policy } = await server.admin.createPolicy({ policy: notice });
  const terms = { organizationIds: [organizationId], permissions: [permission()] };
  await server.admin.createAgreement({ agreement: { purpose: "School meals", policyId: policy.id, ...terms } });

  const run = (...args) => report(server.adminCredentials, "processing", ...args);
  const [json, csv] = await Promise.all([run("--format", "json"), run("--format", "csv")]);
  const { controllers, activities, unknown } = JSON.parse(json.stdout);
  expect(controllers).toHaveLength(1);
  expect(unknown).toContain("data_protection_officer");
  expect(activities).toMatchObject([
    {
      purposeId: "audit",
      recipients: [
        { organization: "Sample Auditors", legalBasis: "LEGAL_BASIS_PUBLIC_TASK", data: [{ fields: ["Name"] }] },
        { organization: "Sample Volunteers", legalBasis: "LEGAL_BASIS_CONSENT", noCeiling: true },
      ],
      unknown: ["geographic_restriction", "storage_location", "data_retention_days"],
    },
    { displayName: "School meals", dataRetentionDays: 90, unknown: ["geographic_restriction"] },
  ]);
  for (const point of "abcdefg") expect(csv.stdout).toContain(`(${point}) `);
  expect(csv.stdout).toContain("(f) Time limit for erasure,[Not recorded]");
  expect(csv.stdout).toContain("(f) Time limit for erasure,90 days");
});

test("the subject report has names in place of ids, holds only what passes the gate, and says what did not", async () => {
  const person = await addPerson(server, { name: { given: "<b>Ada</b>", family: "Example" } });
  const clinic = await addNamed(server, "Sample Clinic");
  await giveConsent(server, person, clinic);
  await clinic.getIndividual({ subject: person.subject });
  await restrict(server.admin, person, { purposes: ["research"] });
  const narrow = await addController(server, legalBasis([{ resourceType: "individual", scope: "basic" }]));
  const [whole, part, none, refused] = await Promise.all([
    report(await addController(server), "subject", person.subject, "--language", "fr"),
    report(narrow, "subject", person.id, "--format", "csv"),
    report(server.adminCredentials, "subject", person.id, "--format", "json"),
    report(await addPartner(server), "subject", person.id),
  ]);

  for (const text of ["Mes données", "&#60;b&#62;Ada", "+1-555-0100", "Femme", "Sample Clinic"]) {
    expect(whole.stdout).toContain(text);
  }
  for (const id of [person.id, clinic.organizationId, clinic.clientId, "service_delivery"]) {
    expect(whole.stdout).not.toContain(id);
  }
  expect(whole.stderr).toBe("");
  expect(part.stdout).toMatch(/was withheld.*\s+"?Date of birth, gender, phone and email, address, photo/);
  expect(part.stdout).toContain("<b>Ada</b> Example");
  expect(part.stdout).not.toMatch(/555-0100|Sampleton|1985/);
  expect(part.stderr).toContain("withheld");
  expect(none.stdout).not.toContain("Ada");
  expect(JSON.parse(none.stdout).at(-1).end.withheld).toMatchObject([{ resourceType: "individual", allFields: true }]);
  expect(refused).toMatchObject({ status: 1, stdout: "" });
});
