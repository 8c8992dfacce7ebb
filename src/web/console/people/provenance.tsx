import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Timestamp } from "@bufbuild/protobuf/wkt";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { CollectionMethod, Relationship } from "../../../../gen/consentd/v1/consent_pb.ts";
import type { AnswerDetailsSchema } from "../../../../gen/consentd/v1/consent_request_pb.ts";
import { formatDay, parseRefusalTime, toMs, toTimestamp } from "../../../common/time.ts";
import type { Dates } from "../dates.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { Check, Group, Input, Select } from "../ui/fields.tsx";
import type { Entered } from "../ui/form.tsx";
import { useWords } from "../words.ts";

type Provenance = Pick<
  Exclude<MessageInitShape<typeof AnswerDetailsSchema>, { $typeName: string }>,
  "givenTime" | "collectionMethod" | "evidence" | "delegate"
>;

/** When, how and by whom a person's decision was made. `prefix` is where the request holds these. */
export function ProvenanceFields({ prefix, refused }: { prefix: string; refused?: boolean }): JSX.Element {
  const today = useDesk().dates.isoDay();
  const { methods, relationships, people } = useWords();
  const text = people.provenance;
  const [delegated, setDelegated] = useState(false);
  return (
    <>
      <div class="columns">
        <Input name={`${prefix}given_time`} label={text.decidedOn} type="date" initial={today} max={today} required />
        <Input
          name={`${prefix}time_of_day`}
          label={text.time}
          type="time"
          hint={refused ? text.timeOfNoHint : text.timeOfYesHint}
        />
        <Select
          name={`${prefix}collection_method`}
          label={text.method}
          none={text.choose}
          choices={Object.entries(methods)}
          required
        />
      </div>
      <div class="columns">
        <Input name={`${prefix}evidence`} label={text.evidence} hint={text.evidenceHint} />
        <Input name={`${prefix}evidence.reference`} label={text.reference} hint={text.referenceHint} />
      </div>
      <Check name="delegated" label={text.delegated} onChange={setDelegated} />
      {delegated && (
        <Group class="inset" name={`${prefix}delegate`} label={text.delegate}>
          <div class="columns">
            <Input name={`${prefix}delegate.name`} label={text.delegateName} />
            <Select
              name={`${prefix}delegate.relationship`}
              label={text.relationship}
              none={text.choose}
              choices={Object.entries(relationships)}
              required
            />
          </div>
          <div class="columns">
            <Input name={`${prefix}delegate.evidence`} label={text.authority} hint={text.authorityHint} />
            <Input
              name={`${prefix}delegate.subject`}
              label={text.delegateIdentifier}
              hint={text.delegateIdentifierHint}
            />
          </div>
          <Input name={`${prefix}delegate.subject_name`} label={text.subjectName} hint={text.subjectNameHint} />
        </Group>
      )}
    </>
  );
}

interface Decided {
  refused?: boolean;
  /** When the terms that they decided on were set. */
  asked?: Timestamp;
}

/**
 * With no time of day, a yes counts from the first moment of its day at which they can have decided, and a no from the
 * last. So a yes never outranks a withdrawal or refusal that may have come after it.
 */
function timeDecided(
  field: string,
  day: string,
  time: string,
  dates: Dates,
  { refused, asked }: Decided,
): Timestamp | undefined {
  if (time) return dates.read(field, `${day}T${time}`, "start");
  // Now is left to the server, so that a retry sends the same request.
  if (refused)
    return day === dates.isoDay() ? undefined : toTimestamp(parseRefusalTime(field, day, dates.timeZone, Infinity));
  return asked && day === formatDay(toMs(asked), dates.timeZone) ? asked : dates.read(field, day, "start");
}

export function provenanceIn({ text }: Entered, prefix: string, dates: Dates, decided: Decided): Provenance {
  const at = (name: string): string => text(prefix + name);
  const evidence = { description: at("evidence"), reference: at("evidence.reference") };
  const delegate = {
    relationship: valueIn(Relationship, at("delegate.relationship")),
    name: at("delegate.name"),
    subject: at("delegate.subject"),
    subjectName: at("delegate.subject_name"),
    evidence: { description: at("delegate.evidence") },
  };
  return {
    givenTime: timeDecided(`${prefix}given_time`, at("given_time"), at("time_of_day"), dates, decided),
    collectionMethod: valueIn(CollectionMethod, at("collection_method")),
    evidence: evidence.description || evidence.reference ? evidence : undefined,
    delegate: text("delegated") ? delegate : undefined,
  };
}
