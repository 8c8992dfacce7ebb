import type { JSX } from "preact";
import { Relationship } from "../../../../gen/consentd/v1/consent_pb.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { Cancel, type Closable, Dialog } from "../ui/dialog.tsx";
import { Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { useWords } from "../words.ts";

export function DelegationDialog({ subject, onClose }: Closable & { subject: string }): JSX.Element {
  const { dates } = useDesk();
  const { delegations, relationships, people } = useWords();
  const { provenance, terms } = people;
  const text = delegations.add;

  async function add({ text: entered, requestId, announce }: Entered): Promise<void> {
    const at = (name: string): string => entered(`delegation.${name}`);
    const delegation = {
      subject,
      delegate: at("delegate"),
      delegateName: at("delegate_name"),
      subjectName: at("subject_name"),
      relationship: valueIn(Relationship, at("relationship")),
      evidence: { description: at("evidence") },
      expireTime: dates.read("delegation.expire_time", at("expire_time"), "end"),
    };
    await consentApi.createDelegation({ delegation, requestId });
    announce(text.done);
    onClose();
  }

  return (
    <Dialog title={text.title} onClose={onClose}>
      <Form submit={text.submit} onSubmit={add} aside={<Cancel onClose={onClose} />}>
        <p>{text.effect}</p>
        <Input name="delegation.delegate" label={text.delegate} hint={text.delegateHint} required />
        <div class="columns">
          <Input name="delegation.delegate_name" label={text.delegateName} hint={text.delegateNameHint} required />
          <Input name="delegation.subject_name" label={text.subjectName} hint={text.subjectNameHint} required />
          <Select
            name="delegation.relationship"
            label={provenance.relationship}
            none={provenance.choose}
            choices={Object.entries(relationships)}
            required
          />
          <Input name="delegation.expire_time" label={terms.lastDay} type="date" hint={text.lastDayHint} />
        </div>
        <Input name="delegation.evidence" label={provenance.authority} hint={provenance.authorityHint} required />
      </Form>
    </Dialog>
  );
}

export function EndDelegationDialog({ id, onClose }: Closable & { id: string }): JSX.Element {
  const text = useWords().delegations.end;
  async function end(entered: Entered): Promise<void> {
    await consentApi.endDelegation({ id, reason: entered.text("reason"), requestId: entered.requestId });
    entered.announce(text.done);
    onClose();
  }
  return (
    <Dialog title={text.title} onClose={onClose}>
      <Form submit={text.title} danger onSubmit={end} aside={<Cancel onClose={onClose} />}>
        <p>{text.effect}</p>
        <Input name="reason" label={text.reason} />
      </Form>
    </Dialog>
  );
}
