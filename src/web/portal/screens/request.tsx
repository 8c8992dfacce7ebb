import { durationMs } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { type ConsentRequest, ConsentRequestState } from "../../../../gen/consentd/v1/consent_request_pb.ts";
import { isAllowedWithout, loadAllowed } from "../../common/allowed.tsx";
import { serverNow } from "../../common/clock.ts";
import { type Action, useAction, useLoad } from "../../common/load.ts";
import { addSignedInAs } from "../../common/session.ts";
import { consents, loadGlossary, type Pinned, pinnedBy } from "../api.ts";
import { useWords } from "../language.ts";
import { createNames, formatRequester, joinPermissions, type Names } from "../names.ts";
import { Link } from "../navigation.tsx";
import { StillAllowed } from "../parts/allowed.tsx";
import { Choices, countBoxes, listChosen } from "../parts/choices.tsx";
import { Icon } from "../parts/icon.tsx";
import { Leave, Notice, Problem, Show, Title } from "../parts/page.tsx";
import { HeldBack, RestrictionList, WithRestrictions } from "../parts/restrictions.tsx";
import { OptOutOutcome, readsByConsent, StopButton, useLastOptOut } from "../parts/stop.tsx";
import { AgreementTerms, Statement, Term } from "../parts/terms.tsx";
import { findRestricted, useRestrictions } from "../restrictions.ts";
import { useTicks } from "../ticks.ts";

async function load(id: string, redirectUri: string) {
  const [reply, glossary] = await Promise.all([consents.getConsentRequest({ id, redirectUri }), loadGlossary()]);
  const request = reply.consentRequest as ConsentRequest;
  const registered = reply.redirectUriRegistered ? redirectUri : undefined;
  const next = request.finishUri ? addSignedInAs(request.finishUri) : registered;
  return { request, glossary, next, pinned: await pinnedBy(request) };
}

interface QuestionProps {
  me: string;
  request: ConsentRequest;
  names: Names;
  pinned: Pinned;
  action: Action;
  /** `isAll` says that the answer allows all that was asked. */
  answer(send: () => Promise<{ consentRequest?: ConsentRequest }>, isAll: boolean): void;
}

function Question({ me, request, names, pinned, action, answer }: QuestionProps): JSX.Element {
  const words = useWords();
  const text = words.request;
  const { id, etag, requester, consentDuration } = request;
  const permissions = joinPermissions(request.permissions);
  const { ticked, wereCleared, setTicked } = useTicks(me, request);
  const isAll = ticked.size === 0 || ticked.size === countBoxes(permissions);
  const subset = isAll ? undefined : { permissions: listChosen(permissions, ticked) };
  const isEmpty = subset?.permissions.length === 0;
  const length = consentDuration ? durationMs(consentDuration) : 0;
  const app = requester?.clientDisplayName !== requester?.clientId && requester?.clientDisplayName;
  return (
    <>
      <div class="item">
        <Title>{text.title(formatRequester(request))}</Title>
        {app && <p class="muted">{text.through(app)}</p>}
      </div>
      {wereCleared ? (
        <Notice tone="warning">{text.ticksCleared}</Notice>
      ) : (
        action.error?.code === Code.Aborted && <Problem of={action} />
      )}
      {permissions.length > 0 && <p>{text.choose}</p>}
      <Choices asked={permissions} names={names} ticked={ticked} onChange={setTicked} />
      <div class="card stack">
        <AgreementTerms pinned={pinned} />
        <Term title={words.terms.howLong}>
          <p>{words.terms.lasts(words.length(length), words.lastDay(serverNow() + length))}</p>
          <p class="muted">{text.later}</p>
        </Term>
        <Statement text={request.usageStatement} />
      </div>
      {action.error?.code !== Code.Aborted && <Problem of={action} />}
      {isEmpty && <Notice tone="warning">{text.nothingTicked}</Notice>}
      <div class="actions">
        <button
          type="button"
          aria-disabled={action.busy}
          onClick={() => answer(() => consents.rejectConsentRequest({ id }), false)}
        >
          {text.decline}
        </button>
        <button
          type="button"
          class="primary"
          disabled={isEmpty}
          aria-disabled={action.busy || isEmpty}
          onClick={() => answer(() => consents.acceptConsentRequest({ id, etag, subset }), isAll)}
        >
          {ticked.size > 0 ? text.allowSome : permissions.length > 0 ? text.allowAll : text.allow}
        </button>
      </div>
    </>
  );
}

/** An answer that the person has just given. */
interface Answered {
  request: ConsentRequest | undefined;
  isAll: boolean;
}

interface ClosedProps {
  request: ConsentRequest;
  names: Names;
  next: string | undefined;
  answered: Answered | undefined;
}

function Closed({ request, names, next, answered }: ClosedProps): JSX.Element {
  const words = useWords();
  const text = words.request;
  const who = formatRequester(request);
  const outcomes: Partial<Record<ConsentRequestState, [string, string]>> = {
    [ConsentRequestState.ACCEPTED]: [text.accepted, text.acceptedText(who)],
    [ConsentRequestState.REJECTED]: [text.rejected, text.rejectedText(who)],
    [ConsentRequestState.RETRACTED]: [text.closed, text.retractedText(who)],
  };
  const [title, outcome] = outcomes[request.state] ?? [text.closed, text.expiredText(who)];
  const isAccepted = request.state === ConsentRequestState.ACCEPTED;
  const { consentId, requester } = request;
  const allowed = useLoad(
    () => loadAllowed(consents, { organizationIds: [requester?.organizationId ?? ""] }),
    [consentId],
  );
  const [optOut, onChange] = useLastOptOut();
  const restrictions = useRestrictions().value;
  // Declining to give more ends nothing by itself, since aid may depend on what was given before.
  const stoppable =
    request.state === ConsentRequestState.REJECTED && !optOut && allowed.value?.organizations.find(readsByConsent);
  // Someone who said yes must learn, before they are sent away, that it gives less than they think.
  const mustStay = optOut || (isAccepted && (!restrictions || findRestricted(restrictions, consentId)));
  // Someone who held data back must learn, before they are sent away, that it may be read all the same.
  const mayLeave = answered && (answered.isAll || (allowed.value && !isAllowedWithout(allowed.value, consentId)));
  return (
    <div class="outcome stack">
      <Icon name={isAccepted ? "yes" : "no"} />
      <Title>{title}</Title>
      <p>{outcome}</p>
      {next && mayLeave && !mustStay ? (
        <Leave to={next} />
      ) : (
        <>
          {isAccepted && <HeldBack consentId={consentId} />}
          {optOut && <OptOutOutcome {...{ optOut, names, onChange }} />}
          {consentId && !optOut && (
            <StillAllowed from={allowed} names={names} givenId={isAccepted ? consentId : undefined} />
          )}
          {isAccepted && <RestrictionList {...{ names, onChange, consentId }} />}
          {stoppable && (
            <>
              <p>{words.stop.offer}</p>
              <StopButton {...{ allowed, names, onChange }} organization={stoppable} />
            </>
          )}
          {next && (
            <a href={next} class="button primary">
              {words.continueTo(who)}
            </a>
          )}
          {isAccepted && (
            <Link to={`/portal?consent=${consentId}`} class="button">
              {text.seeConsent}
            </Link>
          )}
          <Link to="/portal" class="button">
            {text.back}
          </Link>
        </>
      )}
    </div>
  );
}

/** One request, which is also the OAuth approval screen. */
export function RequestScreen({ id, redirectUri, me }: { id: string; redirectUri: string; me: string }): JSX.Element {
  const words = useWords();
  const loading = useLoad(() => load(id, redirectUri), [id, redirectUri]);
  const action = useAction();
  const [answered, setAnswered] = useState<Answered>();
  const answer: QuestionProps["answer"] = (send, isAll) =>
    action.run(async () => {
      try {
        setAnswered({ request: (await send()).consentRequest, isAll });
      } catch (error) {
        // The terms changed, or it was closed meanwhile: show it as it now is.
        if ([Code.Aborted, Code.FailedPrecondition].includes(ConnectError.from(error).code)) loading.reload();
        throw error;
      }
    });
  return (
    <Show from={loading} byAddress>
      {({ request, glossary, next, pinned }) =>
        answered || request.state !== ConsentRequestState.PENDING ? (
          <WithRestrictions>
            <Closed
              {...{ next, answered }}
              request={answered?.request ?? request}
              names={createNames(glossary, words)}
            />
          </WithRestrictions>
        ) : (
          <Question {...{ me, request, pinned, action, answer }} names={createNames(glossary, words)} />
        )
      }
    </Show>
  );
}
