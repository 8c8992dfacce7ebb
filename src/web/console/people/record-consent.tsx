import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Agreement } from "../../../../gen/consentd/v1/agreement_pb.ts";
import { ConsentState } from "../../../../gen/consentd/v1/consent_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { toChoices } from "../names.ts";
import { InputError } from "../problems.ts";
import { address, Link } from "../router.tsx";
import { useDialog } from "../ui/dialog.tsx";
import { Checks, Group, Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Facts, Needs, Page, Show } from "../ui/page.tsx";
import { PermissionList, PermissionsEditor, permissionsIn } from "../ui/permissions.tsx";
import { shortId, useWords } from "../words.ts";
import { AfterRefusalDialog, mayLeaveAccess } from "./after-refusal.tsx";
import { useAnnounceConsent } from "./held-back.ts";
import { mergePermissions } from "./permissions.ts";
import { ProvenanceFields, provenanceIn } from "./provenance.tsx";
import { formatName, usePerson } from "./who.tsx";

function OwnTerms(): JSX.Element {
  const { directory } = useDesk().names;
  const { record: text, terms } = useWords().people;
  const [byType, setByType] = useState(false);
  return (
    <>
      <Group class="card" name="recipients" label={text.who}>
        <div class="columns">
          <Select
            name="recipients_by"
            label={terms.recipients}
            choices={[
              ["name", text.byName],
              ["type", text.byType],
            ]}
            onChange={(value) => setByType(value === "type")}
          />
        </div>
        {byType ? (
          <Checks
            key="types"
            name="consent.organization_types"
            label={text.types}
            choices={toChoices(directory.organizationTypes)}
          />
        ) : (
          <Checks
            key="ids"
            name="consent.organization_ids"
            label={text.organizations}
            choices={toChoices(directory.organizations)}
          />
        )}
      </Group>
      <Group class="card" name="consent.permissions" label={text.what}>
        <PermissionsEditor path="consent.permissions" />
        <Input
          name="consent.usage_statement"
          label={terms.usageStatement}
          type="lines"
          hint={text.usageStatementHint}
        />
      </Group>
    </>
  );
}

/** The id of the revision that the page shows. Unless it is named, a consent is given under whichever is latest. */
async function revisionShown({ id, etag }: Agreement, ifChanged: string): Promise<string | undefined> {
  const { agreement, revision } = await consentApi.getPublishedAgreement({ id });
  if (agreement?.etag === etag) return revision?.id;
  throw new InputError("consent.agreement_id", ifChanged);
}

interface RecordFormProps {
  id: string;
  agreements: Agreement[];
  onOpen(dialog: JSX.Element): void;
}

function RecordForm({ id, agreements, onOpen }: RecordFormProps): JSX.Element {
  const { dates, names } = useDesk();
  const { people, cancel } = useWords();
  const { record: text, terms } = people;
  const [agreement, setAgreement] = useState<Agreement>();
  const [refused, setRefused] = useState(false);
  const announceConsent = useAnnounceConsent();
  const person = address(`/people/${id}`);

  async function record(entered: Entered): Promise<void> {
    const { list, requestId, goTo } = entered;
    const recipients = {
      organizationIds: list("consent.organization_ids"),
      organizationTypes: list("consent.organization_types"),
    };
    if (!agreement && Object.values(recipients).flat().length === 0) {
      const kind = entered.text("recipients_by") === "type" ? "types" : "ids";
      throw new InputError(`consent.organization_${kind}`, text.noRecipient);
    }
    const [decidedOn, firstDay] = [entered.text("consent.given_time"), entered.text("consent.effective_time")];
    if (firstDay && firstDay < decidedOn) throw new InputError("consent.effective_time", text.startsTooEarly);
    const consent = {
      subject: id,
      state: refused ? ConsentState.REFUSED : undefined,
      agreementId: agreement?.id,
      agreementRevisionId: agreement && (await revisionShown(agreement, text.termsChanged)),
      ...recipients,
      permissions: permissionsIn(entered, "consent.permissions"),
      usageStatement: entered.text("consent.usage_statement"),
      // Left to the server on the day itself, so that a consent given this afternoon does not claim this morning.
      effectiveTime: firstDay === decidedOn ? undefined : dates.read("consent.effective_time", firstDay, "start"),
      expireTime: dates.read("consent.expire_time", entered.text("consent.expire_time"), "end"),
      ...provenanceIn(entered, "consent.", dates, { refused }),
    };
    const reply = await consentApi.createConsent({ consent, requestId });
    function finish(): void {
      goTo(person);
      announceConsent(entered, refused ? text.refusalDone : text.consentDone, reply.restrictionIds);
    }
    const no = refused && reply.consent && { refusal: reply.consent, remainingConsentIds: reply.remainingConsentIds };
    if (no && (await mayLeaveAccess(no)) && entered.isOnShow()) onOpen(<AfterRefusalDialog {...no} onClose={finish} />);
    else finish();
  }

  return (
    <Form
      submit={refused ? text.submitRefusal : text.submitConsent}
      onSubmit={record}
      aside={
        <Link class="button" to={person}>
          {cancel}
        </Link>
      }
    >
      {agreements.length > 0 && (
        <Group class="card" name="terms" label={text.terms}>
          <Select
            name="consent.agreement_id"
            label={terms.agreement}
            none={text.noAgreement}
            choices={agreements.map(({ id, purpose, version }) => [id, version ? `${purpose} (${version})` : purpose])}
            onChange={(chosen) => setAgreement(agreements.find(({ id }) => id === chosen))}
          />
          {agreement && (
            <Facts
              of={{
                [terms.recipients]: names.recipients(agreement),
                [terms.covers]: <PermissionList permissions={mergePermissions(agreement.permissions)} />,
              }}
            />
          )}
        </Group>
      )}
      {!agreement && <OwnTerms />}
      <Group class="card" name="decision" label={text.decision}>
        <div class="columns">
          <Select
            name="consent.state"
            label={text.answer}
            hint={refused ? text.refusalHint : undefined}
            choices={[
              ["yes", text.agreed],
              ["no", text.saidNo],
            ]}
            onChange={(value) => setRefused(value === "no")}
          />
        </div>
        <ProvenanceFields prefix="consent." refused={refused} />
        {!refused && (
          <div class="columns">
            <Input name="consent.effective_time" label={terms.firstDay} type="date" hint={text.firstDayHint} />
            <Input
              name="consent.expire_time"
              label={terms.lastDay}
              type="date"
              hint={text.lastDayHint(agreement?.validityDays ?? 365)}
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
  const { dialog, open } = useDialog();
  return (
    <>
      <Show from={pages}>
        {(all) => <RecordForm id={id} agreements={all.flatMap((page) => page.agreements)} onOpen={open} />}
      </Show>
      {dialog}
    </>
  );
}

export function RecordPage({ id }: { id: string }): JSX.Element {
  const { record: text, person } = useWords().people;
  const name = formatName(usePerson(id).value) || person.unnamed(shortId(id));
  return (
    <Page title={text.title} back={[address(`/people/${id}`), name]} lead={text.lead}>
      <Needs scope="consent:create" to={text.toRecord}>
        <Needs scope="consent:read" to={text.toReadCatalogue}>
          <WithAgreements id={id} />
        </Needs>
      </Needs>
    </Page>
  );
}
