import type { FunctionComponent, JSX } from "preact";
import { useState } from "preact/hooks";
import { type Consent, ConsentState } from "../../../../gen/consentd/v1/consent_pb.ts";
import { useDesk } from "../desk.ts";
import { address, Link } from "../router.tsx";
import { Badge } from "../ui/page.tsx";
import { PermissionList } from "../ui/permissions.tsx";
import { useWords } from "../words.ts";
import { type ConsentDialogProps, InvalidateDialog, RenewDialog, WithdrawDialog } from "./consent-dialogs.tsx";
import { ConsentHistory } from "./consent-history.tsx";
import type { HeldBack } from "./held-back.ts";
import { mergePermissions } from "./permissions.ts";

const soonDays = 30;

interface CardProps {
  consent: Consent;
  renewable: boolean;
  heldBack: HeldBack | undefined;
  onOpen(dialog: FunctionComponent<ConsentDialogProps>): void;
}

export function ConsentCard({ consent, renewable, heldBack, onOpen }: CardProps): JSX.Element {
  const { names, dates, can } = useDesk();
  const { consentStates, inDays, people, restrictions } = useWords();
  const text = people.card;
  const { state, revocation } = consent;
  const is = (...states: ConsentState[]): boolean => states.includes(state);
  const left = dates.daysLeft(consent.expireTime);
  const [showsHistory, setShowsHistory] = useState(false);
  const period = is(ConsentState.REFUSED, ConsentState.INVALIDATED)
    ? dates.day(consent.effectiveTime)
    : text.period(dates.day(consent.effectiveTime), dates.lastDay(consent.expireTime));

  return (
    <li class="card stack tight">
      <div class="head">
        <div>
          <div class="row">
            <h3>{names.recipients(consent)}</h3>
            {heldBack !== "wholly" && (
              <Badge
                label={
                  revocation?.givenUp && is(ConsentState.REVOKED) ? [people.history.givenUp, ""] : consentStates[state]
                }
              />
            )}
            {heldBack && <Badge label={[restrictions.heldBack[heldBack], "danger"]} />}
            {is(ConsentState.ACTIVE, ConsentState.SCHEDULED) && left <= soonDays && (
              <Badge label={[text.ends(inDays(left)), "warning"]} />
            )}
          </div>
          <p class="muted">
            {period}
            {revocation && ` · ${(revocation.givenUp ? text.givenUpOn : text.withdrawnOn)(dates.day(revocation.time))}`}
          </p>
        </div>
        <div class="row">
          {can("consent:create") && renewable && (
            <button type="button" onClick={() => onOpen(RenewDialog)}>
              {people.renew.submit}
            </button>
          )}
          {can("consent:revoke") && is(ConsentState.ACTIVE, ConsentState.SCHEDULED) && (
            <button type="button" class="danger" onClick={() => onOpen(WithdrawDialog)}>
              {people.withdraw.submit}
            </button>
          )}
        </div>
      </div>
      {heldBack && <p class="notice warning">{restrictions.heldBack[`${heldBack}Note`]}</p>}
      <PermissionList permissions={mergePermissions(consent.permissions)} />
      {can("consent:create") && is(ConsentState.EXPIRED) && !renewable && <p class="muted">{text.notRenewable}</p>}
      <details onToggle={(event) => setShowsHistory(event.currentTarget.open)}>
        <summary>{text.history}</summary>
        <div class="stack">
          {showsHistory && <ConsentHistory consent={consent} />}
          <div class="row">
            {can("audit:read") && (
              <Link class="button" to={address("/log", { consent: consent.id })}>
                {text.seeLog}
              </Link>
            )}
            {can("consent:create") && !is(ConsentState.INVALIDATED) && (
              <button type="button" onClick={() => onOpen(InvalidateDialog)}>
                {text.inError}
              </button>
            )}
          </div>
        </div>
      </details>
    </li>
  );
}
