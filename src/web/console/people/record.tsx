import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Agreement } from "../../../../gen/consentd/v1/agreement_pb.ts";
import { ConsentState } from "../../../../gen/consentd/v1/consent_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { invalid } from "../../../common/errors.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { choicesOf } from "../names.ts";
import { address, Link } from "../router.tsx";
import { Checks, Group, Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Facts, Needs, Page, Show } from "../ui/page.tsx";
import { PermissionList, PermissionsEditor, permissionsIn } from "../ui/permissions.tsx";
import { shortId } from "../words.ts";
import { ProvenanceFields, provenanceIn } from "./provenance.tsx";
import { nameOf, usePerson } from "./who.tsx";

function OwnTerms(): JSX.Element {
  const { directory } = useDesk().names;
  const [byType, setByType] = useState(false);
  return (
    <>
      <Group class="card" name="recipients" label="Who may use it">
        <div class="columns">
          <Select
            name="recipients_by"
            label="Recipients"
            choices={[
              ["name", "Organizations, by name"],
              ["type", "Every organization of a type"],
            ]}
            onChange={(value) => setByType(value === "type")}
          />
        </div>
        {byType ? (
          <Checks
            key="types"
            name="consent.organization_types"
            label="Types"
            choices={choicesOf(directory.organizationTypes)}
          />
        ) : (
          <Checks
            key="ids"
            name="consent.organization_ids"
            label="Organizations"
            choices={choicesOf(directory.organizations)}
          />
        )}
      </Group>
      <Group class="card" name="consent.permissions" label="What, and for which purposes">
        <PermissionsEditor path="consent.permissions" />
        <Input
          name="consent.usage_statement"
          label="Usage statement"
          type="lines"
          hint="What they were told about how it will be used and kept."
        />
      </Group>
    </>
  );
}

/** The id of the revision that the page shows. Unless it is named, a consent is given under whichever is latest. */
async function revisionShown({ id, etag }: Agreement): Promise<string | undefined> {
  const { agreement, revision } = await consentApi.getPublishedAgreement({ id });
  if (agreement?.etag === etag) return revision?.id;
  throw invalid("consent.agreement_id", "its terms have just been changed; load this page again, and read them");
}

function RecordForm({ id, agreements }: { id: string; agreements: Agreement[] }): JSX.Element {
  const { dates, names } = useDesk();
  const [agreement, setAgreement] = useState<Agreement>();
  const [refused, setRefused] = useState(false);
  const person = address(`/people/${id}`);

  async function record(entered: Entered): Promise<void> {
    const { text, list, requestId, goTo, announce } = entered;
    const recipients = {
      organizationIds: list("consent.organization_ids"),
      organizationTypes: list("consent.organization_types"),
    };
    if (!agreement && Object.values(recipients).flat().length === 0) {
      throw invalid(`consent.organization_${text("recipients_by") === "type" ? "types" : "ids"}`, "tick at least one");
    }
    // Left to the server, so that a consent given this afternoon does not claim this morning.
    const firstDay =
      text("consent.effective_time") === text("consent.given_time") ? "" : text("consent.effective_time");
    const consent = {
      subject: id,
      state: refused ? ConsentState.REFUSED : undefined,
      agreementId: agreement?.id,
      agreementRevisionId: agreement && (await revisionShown(agreement)),
      ...recipients,
      permissions: permissionsIn(entered, "consent.permissions"),
      usageStatement: text("consent.usage_statement"),
      effectiveTime: dates.read("consent.effective_time", firstDay, "start"),
      expireTime: dates.read("consent.expire_time", text("consent.expire_time"), "end"),
      ...provenanceIn(entered, "consent.", dates),
    };
    await consentApi.createConsent({ consent, requestId });
    goTo(person);
    announce(refused ? "The refusal is recorded." : "The consent is recorded.");
  }

  return (
    <Form
      submit={refused ? "Record the refusal" : "Record the consent"}
      onSubmit={record}
      aside={
        <Link class="button" to={person}>
          Cancel
        </Link>
      }
    >
      {agreements.length > 0 && (
        <Group class="card" name="terms" label="Terms">
          <Select
            name="consent.agreement_id"
            label="Agreement"
            none="None: set the terms below"
            choices={agreements.map(({ id, purpose, version }) => [id, version ? `${purpose} (${version})` : purpose])}
            onChange={(chosen) => setAgreement(agreements.find(({ id }) => id === chosen))}
          />
          {agreement && (
            <Facts
              of={{
                Recipients: names.recipients(agreement),
                Covers: <PermissionList permissions={agreement.permissions} />,
              }}
            />
          )}
        </Group>
      )}
      {!agreement && <OwnTerms />}
      <Group class="card" name="decision" label="Their decision">
        <div class="columns">
          <Select
            name="consent.state"
            label="Answer"
            choices={[
              ["yes", "They agreed"],
              ["no", "They said no"],
            ]}
            onChange={(value) => setRefused(value === "no")}
          />
        </div>
        <ProvenanceFields prefix="consent." />
        {!refused && (
          <div class="columns">
            <Input name="consent.effective_time" label="First day" type="date" hint="If empty, the day they decided." />
            <Input
              name="consent.expire_time"
              label="Last day"
              type="date"
              hint={`If empty, it runs for ${agreement?.validityDays ?? 365} days.`}
            />
          </div>
        )}
      </Group>
    </Form>
  );
}

function WithAgreements({ id }: { id: string }): JSX.Element {
  useEffect(useDesk().reloadDirectory, []);
  const pages = useLoad((signal) => allPages((page) => consentApi.listPublishedAgreements(page, { signal })), []);
  return (
    <Show from={pages}>{(all) => <RecordForm id={id} agreements={all.flatMap((page) => page.agreements)} />}</Show>
  );
}

export function RecordPage({ id }: { id: string }): JSX.Element {
  const name = nameOf(usePerson(id).value) || `Person ${shortId(id)}`;
  return (
    <Page
      title="Record a consent"
      back={[address(`/people/${id}`), name]}
      lead="Its terms cannot be changed once it is recorded."
    >
      <Needs scope="consent:create" to="record consents">
        <Needs scope="consent:read" to="read the catalogue">
          <WithAgreements id={id} />
        </Needs>
      </Needs>
    </Page>
  );
}
