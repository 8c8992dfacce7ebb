import type { JSX } from "preact";
import { Decision, Reason } from "../../../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../../../gen/consentd/v1/consent_pb.ts";
import type { ExplainAccessResponse } from "../../../../gen/consentd/v1/explanation_pb.ts";
import { ReplayResult } from "../../../../gen/consentd/v1/replay_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { useLoad } from "../../common/load.ts";
import { auditApi, consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { PersonLink } from "../people/who.tsx";
import { Badge, Facts, Section, Show, Table } from "../ui/page.tsx";
import { consentStates, count, decisions, reasons, shortId } from "../words.ts";

const replays: Record<number, string> = {
  [ReplayResult.RIGHT]: "Asked again on the consents of that moment, it gets the same answer.",
  [ReplayResult.WRONG]: "Asked again on the consents of that moment, it gets another answer. Tell your operator.",
  [ReplayResult.ERASED]: "It cannot be asked again, because an erasure removed a consent.",
  [ReplayResult.HISTORY_DAMAGED]: "It cannot be asked again, because the history is damaged. Tell your operator.",
};

/** A decision as it was recorded. Things may have changed since. */
export function AtTheTime({ position }: { position: string }): JSX.Element {
  const { names, dates } = useDesk();
  const replay = useLoad((signal) => auditApi.replayDecision({ position: BigInt(position) }, { signal }), [position]);
  return (
    <Section title="At the time" card>
      <Show from={replay}>
        {({ entry, result }) =>
          entry && (
            <>
              <p class="row">
                <Badge label={decisions[entry.decision]} />
                <strong>{reasons[entry.reason]}</strong>
              </p>
              <Facts
                of={{
                  When: `${dates.time(entry.time)}, entry ${count(entry.position)}`,
                  Client: names.client(entry.clientId),
                  Person: entry.subjectId ? <PersonLink id={entry.subjectId} /> : "Nobody who is registered",
                  Withheld: names.fields(entry.resourceType, entry.withheldMask?.paths),
                  Token:
                    entry.boundConsentId &&
                    "It was bound to one consent. The answer below is for the client as a whole.",
                  "Was it right?": replays[result],
                }}
              />
            </>
          )
        }
      </Show>
    </Section>
  );
}

interface AnswerProps {
  answer: ExplainAccessResponse;
  person: string | undefined;
  type: string;
}

function Verdicts({ answer, person, type }: AnswerProps): JSX.Element {
  const { names, dates, can } = useDesk();
  const listed = useLoad(
    async (signal) =>
      can("consent:read") ? allPages((page) => consentApi.listConsents({ ...page, subject: person }, { signal })) : [],
    [answer],
  );
  const consents = new Map(listed.value?.flatMap((page) => page.consents).map((consent) => [consent.id, consent]));
  return (
    <Table label="How each consent bears on it" columns={["Consent", "State", "When", "Its part in the answer"]}>
      {answer.consents.map(({ consentId, state, summary, decisive, grantedMask, startTime, endTime }) => {
        const consent = consents.get(consentId);
        const period =
          state === ConsentState.REVOKED || state === ConsentState.REFUSED
            ? `On ${dates.day(endTime)}`
            : `${dates.day(startTime)} to ${dates.lastDay(endTime)}`;
        return (
          <tr key={consentId}>
            <td>{consent ? names.recipients(consent) : <code>{shortId(consentId)}</code>}</td>
            <td>
              <Badge label={consentStates[state]} />
            </td>
            <td class="whole">{period}</td>
            <td>
              <p>
                {decisive && <strong>This one decides. </strong>}
                {summary}
              </p>
              {grantedMask && <p class="muted">{names.fields(type, grantedMask.paths)}</p>}
            </td>
          </tr>
        );
      })}
    </Table>
  );
}

/** The row of the decision rule at which a legal basis grants the ceiling. */
const legalBasisRow = 3;

const remedies: Record<number, string> = {
  [Reason.UNKNOWN_SUBJECT]: "Have the partner check the identifier.",
  [Reason.REVOKED]: "Nothing, unless the person changes their mind and gives a new consent.",
  [Reason.REFUSED]: "Nothing, unless the person changes their mind and gives a new consent.",
  [Reason.EXPIRED]: "The person can renew the consent, or give a new one.",
};

function remedyFor({ access, row, obstacles, beyondCeilingMask }: ExplainAccessResponse): string | undefined {
  if (access?.decision === Decision.ALLOW && !access.withheldMask?.paths.length) return undefined;
  if (obstacles.length > 0 || row === legalBasisRow)
    return "No consent would change this. It lies in the client's own settings.";
  if (beyondCeilingMask) return "Some of these fields are beyond the client's ceiling, which no consent can lift.";
  return remedies[access?.reason ?? 0] ?? "The partner can ask the person for a consent that covers this.";
}

export function Answer(props: AnswerProps): JSX.Element {
  const { names, dates } = useDesk();
  const { answer, person, type } = props;
  const { access } = answer;
  const allowed = access?.decision === Decision.ALLOW;
  return (
    <>
      <p class={`notice verdict ${decisions[access?.decision ?? 0]?.[1]}`}>{answer.summary}</p>
      <Facts
        of={{
          Person: person && <PersonLink id={person} />,
          Purpose: access?.purpose && names.purpose(access.purpose),
          Allowed: allowed && names.fields(type, access.allowedMask?.paths),
          Withheld: names.fields(type, access?.withheldMask?.paths),
          Until: allowed && dates.lastDay(access.expireTime),
          "What would help": person && remedyFor(answer),
        }}
      />
      {answer.consents.length > 0 && <Verdicts {...props} />}
      {answer.omittedConsentCount > 0 && <p class="muted">Not shown: {count(answer.omittedConsentCount)} more.</p>}
    </>
  );
}
