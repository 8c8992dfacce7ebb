import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { type Restriction, RestrictionKind } from "../../../../gen/consentd/v1/restriction_pb.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { toChoices } from "../names.ts";
import { InputError } from "../problems.ts";
import { Cancel, type Closable, Dialog } from "../ui/dialog.tsx";
import { Checks, Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { useWords } from "../words.ts";
import { provenanceIn } from "./provenance.tsx";
import { RestrictionHeading, RestrictionTerms } from "./restriction-terms.tsx";

function RecipientFields(): JSX.Element {
  const { directory } = useDesk().names;
  const { restrictions: text, people } = useWords();
  const { record, terms } = people;
  const [by, setBy] = useState("ids");
  const organizations = toChoices(directory.organizations);
  return (
    <>
      <Select
        name="recipients_by"
        label={terms.recipients}
        choices={[
          ["ids", record.byName],
          ["types", record.byType],
          ["all", text.everyone],
        ]}
        onChange={setBy}
      />
      {by === "ids" && (
        <Checks name="restriction.organization_ids" label={record.organizations} choices={organizations} />
      )}
      {by === "types" && (
        <Checks
          name="restriction.organization_types"
          label={record.types}
          choices={toChoices(directory.organizationTypes)}
        />
      )}
      {by !== "ids" && (
        <Checks
          name="restriction.except_organization_ids"
          label={text.except}
          hint={text.place.exceptHint}
          choices={organizations}
        />
      )}
    </>
  );
}

export function PlaceDialog({ subject, onClose }: Closable & { subject: string }): JSX.Element {
  const { names, dates } = useDesk();
  const { restrictions, people, permissions } = useWords();
  const { provenance, terms, record } = people;
  const text = restrictions.place;
  const [kind, setKind] = useState<RestrictionKind>(RestrictionKind.OPT_OUT);
  const today = dates.isoDay();

  async function place(entered: Entered): Promise<void> {
    const list = (name: string): string[] => entered.list(`restriction.${name}`);
    // The server takes no recipient to mean everyone, which a forgotten tick must not.
    const by = entered.text("recipients_by");
    if (by !== "all" && list(`organization_${by}`).length === 0) {
      throw new InputError(`restriction.organization_${by}`, record.noRecipient);
    }
    const lastDay = entered.text("restriction.expire_time");
    if (lastDay && lastDay < today) throw new InputError("restriction.expire_time", text.endsTooEarly);
    const { givenTime, evidence } = provenanceIn(entered, "restriction.", dates, { refused: true });
    const restriction = {
      subject,
      kind,
      organizationIds: list("organization_ids"),
      organizationTypes: list("organization_types"),
      exceptOrganizationIds: list("except_organization_ids"),
      purposes: list("purposes"),
      resourceTypes: list("resource_types"),
      givenTime,
      expireTime: dates.read("restriction.expire_time", lastDay, "end"),
      evidence,
    };
    await consentApi.createRestriction({ restriction, requestId: entered.requestId });
    entered.announce(text.done);
    onClose();
  }

  return (
    <Dialog title={text.title} onClose={onClose}>
      <Form submit={text.submit} danger onSubmit={place} aside={<Cancel onClose={onClose} />}>
        <Select
          name="restriction.kind"
          label={text.kind}
          hint={
            kind === RestrictionKind.OPT_OUT
              ? restrictions.optOutEffect
              : `${restrictions.blockEffect} ${text.blocksYouToo}`
          }
          choices={Object.entries(restrictions.kinds)}
          onChange={(value) => setKind(valueIn(RestrictionKind, value))}
        />
        <RecipientFields />
        <Checks
          name="restriction.purposes"
          label={terms.purposes}
          hint={permissions.noneForAll}
          choices={toChoices(names.directory.purposes)}
        />
        <Checks
          name="restriction.resource_types"
          label={restrictions.types}
          hint={permissions.noneForAll}
          choices={toChoices(names.directory.resourceTypes)}
        />
        <div class="columns">
          <Input
            name="restriction.given_time"
            label={provenance.decidedOn}
            type="date"
            initial={today}
            max={today}
            required
          />
          <Input name="restriction.time_of_day" label={provenance.time} type="time" hint={provenance.timeOfNoHint} />
          <Input name="restriction.evidence" label={provenance.evidence} hint={provenance.evidenceHint} />
          <Input name="restriction.evidence.reference" label={provenance.reference} hint={provenance.referenceHint} />
          <Input name="restriction.expire_time" label={terms.lastDay} type="date" hint={text.lastDayHint} />
        </div>
      </Form>
    </Dialog>
  );
}

export function LiftDialog({ restriction, onClose }: Closable & { restriction: Restriction }): JSX.Element {
  const text = useWords().restrictions.lift;
  async function lift(entered: Entered): Promise<void> {
    const { requestId, announce } = entered;
    await consentApi.liftRestriction({ id: restriction.id, reason: entered.text("reason"), requestId });
    announce(text.done);
    onClose();
  }
  return (
    <Dialog title={text.title} onClose={onClose}>
      <Form submit={text.submit} onSubmit={lift} aside={<Cancel onClose={onClose} />}>
        <div class="notice stack tight">
          <RestrictionHeading restriction={restriction} />
          <RestrictionTerms restriction={restriction} />
        </div>
        <p>{text.effect}</p>
        <Input name="reason" label={text.reason} required />
      </Form>
    </Dialog>
  );
}
