import type { JSX } from "preact";
import { Decision } from "../../../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../../../gen/consentd/v1/consent_pb.ts";
import { type ExplainAccessResponse, Verdict } from "../../../../gen/consentd/v1/explanation_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { useLoad } from "../../common/load.ts";
import { auditApi, consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { lookUp } from "../look-up.ts";
import { PersonLink } from "../people/who.tsx";
import { Badge, Facts, Section, Show, Table } from "../ui/page.tsx";
import { shortId, useWords } from "../words.ts";
import { describeAnswer, describeMissingScope, describeRemedies } from "./causes.ts";
import { StoppingRestrictions } from "./stopping.tsx";

/** A decision as it was recorded. Things may have changed since. */
export function AtTheTime({ position }: { position: string }): JSX.Element {
  const { names, dates } = useDesk();
  const { audit, count, decisions, reasons } = useWords();
  const { replay: text, explain, log } = audit;
  const replay = useLoad((signal) => auditApi.replayDecision({ position: BigInt(position) }, { signal }), [position]);
  return (
    <Section title={text.title} card>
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
                  [log.columns.when]: text.when(dates.time(entry.time), count(entry.position)),
                  [log.client]: names.client(entry.clientId),
                  [explain.person]: entry.subjectId ? <PersonLink id={entry.subjectId} /> : text.nobody,
                  [explain.withheld]: names.fields(entry.resourceType, entry.withheldMask?.paths),
                  [text.token]: entry.boundConsentId && text.boundToken,
                  [text.wasItRight]: lookUp(text.results, result),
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
  const { audit, consentStates, restrictions } = useWords();
  const text = audit.consents;
  const { columns } = text;
  const listed = useLoad(
    async (signal) =>
      can("consent:read") ? allPages((page) => consentApi.listConsents({ ...page, subject: person }, { signal })) : [],
    [answer],
  );
  const consents = new Map(listed.value?.flatMap((page) => page.consents).map((consent) => [consent.id, consent]));
  return (
    <Table label={text.table} columns={[columns.consent, columns.state, columns.when, columns.part]}>
      {answer.consents.map(({ consentId, state, verdict, decisive, grantedMask, startTime, endTime }) => {
        const consent = consents.get(consentId);
        const period =
          state === ConsentState.REVOKED || state === ConsentState.REFUSED
            ? text.on(dates.day(endTime))
            : text.period(dates.day(startTime), dates.lastDay(endTime));
        return (
          <tr key={consentId}>
            <td>{consent ? names.recipients(consent) : <code>{shortId(consentId)}</code>}</td>
            <td>
              <Badge
                label={verdict === Verdict.RESTRICTED ? [restrictions.heldBack.wholly, "danger"] : consentStates[state]}
              />
            </td>
            <td class="whole">{period}</td>
            <td>
              <p>
                {decisive && <strong>{text.decides} </strong>}
                {lookUp(text.verdicts, verdict)}
              </p>
              {grantedMask && <p class="muted">{names.fields(type, grantedMask.paths)}</p>}
            </td>
          </tr>
        );
      })}
    </Table>
  );
}

export function Answer(props: AnswerProps): JSX.Element {
  const { names, dates } = useDesk();
  const words = useWords();
  const text = words.audit.explain;
  const { answer, person, type } = props;
  const { access, missingScopes, outsideCeilingMask, beyondCeilingMask, omittedConsentCount } = answer;
  const allowed = access?.decision === Decision.ALLOW;
  const summary = describeAnswer(words, dates, answer);
  const lacking = missingScopes.map((scope) => describeMissingScope(words, scope)).join(" ");
  return (
    <>
      {allowed && lacking ? (
        <>
          <p class="notice verdict danger">{lacking}</p>
          <p>
            {words.audit.answer.apartFromScopes} {summary}
          </p>
        </>
      ) : (
        <>
          <p class={`notice verdict ${words.decisions[access?.decision ?? 0]?.[1]}`}>{summary}</p>
          {lacking && <p>{lacking}</p>}
        </>
      )}
      <Facts
        of={{
          [text.person]: person && <PersonLink id={person} />,
          [text.purpose]: access?.purpose && names.purpose(access.purpose),
          [lacking ? text.granted : text.allowed]: allowed && names.fields(type, access.allowedMask?.paths),
          [text.withheld]: names.fields(type, access?.withheldMask?.paths),
          [text.outsideCeiling]: names.fields(type, (outsideCeilingMask ?? beyondCeilingMask)?.paths),
          [text.lastDay]: allowed && dates.lastDay(access.expireTime),
          [text.remedy]: person && describeRemedies(words, answer),
        }}
      />
      {person && answer.restrictionIds.length > 0 && (
        <StoppingRestrictions person={person} ids={answer.restrictionIds} />
      )}
      {answer.consents.length > 0 && <Verdicts {...props} />}
      {omittedConsentCount > 0 && <p class="muted">{text.omitted(words.count(omittedConsentCount))}</p>}
    </>
  );
}
