import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Timestamp } from "@bufbuild/protobuf/wkt";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { CollectionMethod, Relationship } from "../../../../gen/consentd/v1/consent_pb.ts";
import type { AnswerDetailsSchema } from "../../../../gen/consentd/v1/consent_request_pb.ts";
import { dayOf, toMs } from "../../../common/time.ts";
import type { Dates } from "../dates.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { Check, Group, Input, Select } from "../ui/fields.tsx";
import type { Entered } from "../ui/form.tsx";
import { methods, relationships } from "../words.ts";

type Provenance = Pick<
  Exclude<MessageInitShape<typeof AnswerDetailsSchema>, { $typeName: string }>,
  "givenTime" | "collectionMethod" | "evidence" | "delegate"
>;

/** When, how and by whom a person's decision was made. `prefix` is where the request holds these. */
export function ProvenanceFields({ prefix }: { prefix: string }): JSX.Element {
  const today = useDesk().dates.isoDay();
  const [delegated, setDelegated] = useState(false);
  return (
    <>
      <div class="columns">
        <Input name={`${prefix}given_time`} label="Decided on" type="date" initial={today} max={today} required />
        <Input
          name={`${prefix}time_of_day`}
          label="Time of day"
          type="time"
          hint="If known. Today with none means now."
        />
        <Select
          name={`${prefix}collection_method`}
          label="Method"
          none="Choose…"
          choices={Object.entries(methods)}
          required
        />
      </div>
      <div class="columns">
        <Input name={`${prefix}evidence`} label="Evidence" hint="What shows it, such as a signed form." />
        <Input name={`${prefix}evidence.reference`} label="Where it is kept" hint="A form number or an address." />
      </div>
      <Check name="delegated" label="Someone else decided for them" onChange={setDelegated} />
      {delegated && (
        <Group class="inset" name={`${prefix}delegate`} label="Delegate">
          <div class="columns">
            <Input name={`${prefix}delegate.name`} label="Delegate's name" />
            <Select
              name={`${prefix}delegate.relationship`}
              label="Relationship"
              none="Choose…"
              choices={Object.entries(relationships)}
              required
            />
          </div>
          <div class="columns">
            <Input name={`${prefix}delegate.evidence`} label="Proof of authority" hint="Such as a court order." />
            <Input
              name={`${prefix}delegate.subject`}
              label="Delegate's identifier"
              hint="If they are registered. It lets them withdraw this in the portal."
            />
          </div>
        </Group>
      )}
    </>
  );
}

/**
 * With no time of day, today means now. An earlier day then means the first moment of it at which they can have decided,
 * so that paperwork does not outrank a withdrawal that may have come after it.
 */
function timeDecided(field: string, day: string, time: string, dates: Dates, asked?: Timestamp): Timestamp | undefined {
  if (time) return dates.read(field, `${day}T${time}`, "start");
  if (day === dates.isoDay()) return undefined;
  return asked && day === dayOf(toMs(asked), dates.timeZone) ? asked : dates.read(field, day, "start");
}

/** `asked` is when the terms that they decided on were set. */
export function provenanceIn({ text }: Entered, prefix: string, dates: Dates, asked?: Timestamp): Provenance {
  const at = (name: string): string => text(prefix + name);
  const evidence = { description: at("evidence"), reference: at("evidence.reference") };
  const delegate = {
    relationship: valueIn(Relationship, at("delegate.relationship")),
    name: at("delegate.name"),
    subject: at("delegate.subject"),
    evidence: { description: at("delegate.evidence") },
  };
  return {
    givenTime: timeDecided(`${prefix}given_time`, at("given_time"), at("time_of_day"), dates, asked),
    collectionMethod: valueIn(CollectionMethod, at("collection_method")),
    evidence: evidence.description || evidence.reference ? evidence : undefined,
    delegate: text("delegated") ? delegate : undefined,
  };
}
