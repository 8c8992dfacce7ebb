import type { FunctionComponent, JSX } from "preact";
import { type Consent, ConsentState, type Ending, type Evidence } from "../../../../gen/consentd/v1/consent_pb.ts";
import { inDays } from "../dates.ts";
import { useDesk } from "../desk.ts";
import { address, Link } from "../router.tsx";
import { Badge, Facts } from "../ui/page.tsx";
import { PermissionList } from "../ui/permissions.tsx";
import { actorWords, consentStates, methods, relationships } from "../words.ts";
import { type ConsentDialogProps, InvalidateDialog, RenewDialog, WithdrawDialog } from "./consent-dialogs.tsx";
import { PersonLink } from "./who.tsx";

const soonDays = 30;

const evidenceWords = (evidence: Evidence | undefined): string =>
  [evidence?.description, evidence?.reference].filter(Boolean).join(" · ");

interface CardProps {
  consent: Consent;
  onOpen(dialog: FunctionComponent<ConsentDialogProps>): void;
}

export function ConsentCard({ consent, onOpen }: CardProps): JSX.Element {
  const { names, dates, can } = useDesk();
  const { state, delegate, renewal, revocation } = consent;
  const is = (...states: ConsentState[]): boolean => states.includes(state);
  const left = dates.daysLeft(consent.expireTime);
  const ending = (ended: Ending | undefined): string | undefined =>
    ended && `${dates.time(ended.time)}, by ${actorWords(names, ended.actor)}${ended.reason && `: ${ended.reason}`}`;

  const record = {
    "Decided on": dates.day(consent.givenTime),
    Method: methods[consent.collectionMethod],
    Evidence: evidenceWords(consent.evidence),
    Delegate: delegate && (
      <>
        {delegate.subject ? <PersonLink id={delegate.subject} name={delegate.name} /> : delegate.name} ·{" "}
        {relationships[delegate.relationship]} · {evidenceWords(delegate.evidence)}
      </>
    ),
    "Usage statement": consent.usageStatement,
    Agreement: consent.agreementId,
    Recorded: `${dates.time(consent.createTime)}, by ${actorWords(names, consent.creator)}`,
    Renewed: renewal && `${dates.time(renewal.time)}, by ${actorWords(names, renewal.actor)}`,
    [revocation?.givenUp ? "Given up" : "Withdrawn"]: ending(revocation),
    "Marked as an error": ending(consent.invalidation),
  };

  return (
    <li class="card stack tight">
      <div class="head">
        <div>
          <div class="row">
            <h3>{names.recipients(consent)}</h3>
            <Badge label={revocation?.givenUp && is(ConsentState.REVOKED) ? ["Given up", ""] : consentStates[state]} />
            {is(ConsentState.ACTIVE) && left <= soonDays && <Badge label={[`Ends ${inDays(left)}`, "warning"]} />}
          </div>
          <p class="muted">
            {dates.day(consent.effectiveTime)}
            {!is(ConsentState.REFUSED, ConsentState.INVALIDATED) && ` to ${dates.lastDay(consent.expireTime)}`}
            {revocation && ` · ${revocation.givenUp ? "given up" : "withdrawn"} on ${dates.day(revocation.time)}`}
          </p>
        </div>
        <div class="row">
          {can("consent:create") && is(ConsentState.ACTIVE, ConsentState.EXPIRED) && (
            <button type="button" onClick={() => onOpen(RenewDialog)}>
              Renew
            </button>
          )}
          {can("consent:revoke") && is(ConsentState.ACTIVE, ConsentState.SCHEDULED) && (
            <button type="button" class="danger" onClick={() => onOpen(WithdrawDialog)}>
              Withdraw
            </button>
          )}
        </div>
      </div>
      <PermissionList permissions={consent.permissions} />
      <details>
        <summary>Evidence and history</summary>
        <div class="stack">
          <Facts of={record} />
          <div class="row">
            {can("audit:read") && (
              <Link class="button" to={address("/log", { consent: consent.id })}>
                See its use in the log
              </Link>
            )}
            {can("consent:create") && !is(ConsentState.INVALIDATED) && (
              <button type="button" onClick={() => onOpen(InvalidateDialog)}>
                Recorded in error?
              </button>
            )}
          </div>
        </div>
      </details>
    </li>
  );
}
