import { create } from "@bufbuild/protobuf";
import { durationMs } from "@bufbuild/protobuf/wkt";
import { Code, type ConnectError } from "@connectrpc/connect";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { AgreementSchema, PolicySchema } from "../../../gen/consentd/v1/agreement_pb.ts";
import type { ConsentRequest } from "../../../gen/consentd/v1/consent_request_pb.ts";
import type { GetGlossaryResponse } from "../../../gen/consentd/v1/glossary_pb.ts";
import type { RequestLinkView } from "../../../gen/consentd/v1/request_link_pb.ts";
import { toMs } from "../../common/time.ts";
import { LanguageSwitch } from "../common/language.tsx";
import { useAction, useLoad } from "../common/load.ts";
import { Loaded } from "../common/loaded.tsx";
import { newRequestId } from "../common/writes.ts";
import { useWords } from "../portal/language.ts";
import { createNames, formatRequester, joinPermissions } from "../portal/names.ts";
import { Choices, countBoxes, listChosen } from "../portal/parts/choices.tsx";
import { Icon } from "../portal/parts/icon.tsx";
import { Notice, Title } from "../portal/parts/page.tsx";
import { AgreementTerms, Statement, Term } from "../portal/parts/terms.tsx";
import { forgetOthersTicks, useTicks } from "../portal/ticks.ts";
import { readRequest, submitAnswer } from "./api.ts";

/** The same for every press, so that one after a lost reply is known for a retry. */
const requestId = newRequestId();

const isClosed = (error: ConnectError | undefined): boolean =>
  !!error && [Code.NotFound, Code.FailedPrecondition, Code.InvalidArgument, Code.Aborted].includes(error.code);

function Outcome({ yes = false, title, text }: { yes?: boolean; title: string; text: string }): JSX.Element {
  const { requestLink } = useWords();
  return (
    <div class="outcome stack">
      <Icon name={yes ? "yes" : "no"} />
      <Title>{title}</Title>
      <p>{text}</p>
      <p class="muted">{requestLink.others}</p>
      <a href="/portal" class="button">
        {requestLink.toPortal}
      </a>
    </div>
  );
}

function Closed(): JSX.Element {
  const { requestLink } = useWords();
  return <Outcome title={requestLink.closed} text={requestLink.closedText} />;
}

function Question({ view }: { view: RequestLinkView }): JSX.Element {
  const words = useWords();
  const text = words.request;
  const request = view.consentRequest as ConsentRequest;
  const action = useAction();
  const [saidYes, setSaidYes] = useState<boolean>();
  const { ticked, setTicked } = useTicks("link", request);
  const who = formatRequester(request);
  if (saidYes) return <Outcome yes title={text.accepted} text={text.acceptedText(who)} />;
  if (saidYes === false) return <Outcome title={text.rejected} text={text.rejectedText(who)} />;
  if (isClosed(action.error)) return <Closed />;

  const permissions = joinPermissions(request.permissions);
  const isAll = ticked.size === 0 || ticked.size === countBoxes(permissions);
  const chosen = isAll ? undefined : { permissions: listChosen(permissions, ticked) };
  const isEmpty = chosen?.permissions.length === 0;
  const length = request.consentDuration ? durationMs(request.consentDuration) : 0;
  const pinned = {
    agreement: view.agreementPurpose ? create(AgreementSchema, { purpose: view.agreementPurpose }) : undefined,
    policy: create(PolicySchema, { url: view.policyUrl }),
  };
  const answer = (yes: boolean): Promise<void> =>
    action.run(async () => {
      await submitAnswer({ etag: request.etag, subset: yes ? chosen : { permissions: [] }, requestId });
      forgetOthersTicks(undefined);
      setSaidYes(yes);
    });
  return (
    <>
      <div class="item">
        <Title>{text.title(who)}</Title>
        <p class="muted">{words.requests.answerBy(words.lastDay(toMs(request.expireTime) ?? 0))}</p>
      </div>
      <p>{words.requestLink.whose}</p>
      {permissions.length > 0 && <p>{text.choose}</p>}
      <Choices
        asked={permissions}
        names={createNames(view.glossary as GetGlossaryResponse, words)}
        ticked={ticked}
        onChange={setTicked}
      />
      <div class="card stack">
        <AgreementTerms pinned={pinned} />
        <Term title={words.terms.howLong}>
          <p>{words.terms.lasts(words.length(length), words.lastDay((toMs(view.time) ?? 0) + length))}</p>
          <p class="muted">{text.later}</p>
        </Term>
        <Statement text={request.usageStatement} />
      </div>
      {action.error && (
        <Notice tone="danger">
          {action.error.code === Code.ResourceExhausted ? words.errors.busy : words.errors.unconfirmed}
        </Notice>
      )}
      {isEmpty && <Notice tone="warning">{text.nothingTicked}</Notice>}
      <div class="actions">
        <button type="button" aria-disabled={action.busy} onClick={() => answer(false)}>
          {text.decline}
        </button>
        <button
          type="button"
          class="primary"
          disabled={isEmpty}
          aria-disabled={action.busy || isEmpty}
          onClick={() => answer(true)}
        >
          {ticked.size > 0 ? text.allowSome : permissions.length > 0 ? text.allowAll : text.allow}
        </button>
      </div>
    </>
  );
}

/** What a request link opens: that one request, in the portal's words, with no session. */
export function AnswerPage(): JSX.Element {
  const words = useWords();
  const loading = useLoad(readRequest, []);
  const failed = ({ code }: ConnectError): string =>
    code === Code.ResourceExhausted ? words.errors.busy : words.errors.offline;
  return (
    <>
      <header class="spread">
        <span class="brand">
          <Icon name="yes" />
          {words.appName}
        </span>
        <LanguageSwitch label={words.language} />
      </header>
      <main class="stack">
        {isClosed(loading.error) ? (
          <Closed />
        ) : (
          <Loaded from={loading} words={{ ...words, failed }}>
            {(view) => <Question view={view} />}
          </Loaded>
        )}
      </main>
    </>
  );
}
