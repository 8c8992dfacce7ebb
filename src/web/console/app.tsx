import { create } from "@bufbuild/protobuf";
import type { JSX } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";
import { type GetDirectoryResponse, GetDirectoryResponseSchema } from "../../../gen/consentd/v1/directory_pb.ts";
import { SignInMethod, type SignInStatus, type StaffSession } from "../../../gen/consentd/v1/sign_in_pb.ts";
import { LanguageSwitch } from "../common/language.tsx";
import { useLoad } from "../common/load.ts";
import { mergedPages } from "../common/merged-pages.ts";
import { type Ending, useSession } from "../common/session.ts";
import { SessionWarning } from "../common/session-warning.tsx";
import { useFailedWrite } from "../common/writes.ts";
import { consentApi } from "./api.ts";
import { datesIn } from "./dates.ts";
import { type Desk, DeskContext } from "./desk.ts";
import { namesIn } from "./names.ts";
import { useRoute } from "./router.tsx";
import { Shell } from "./shell.tsx";
import { Page, Show } from "./ui/page.tsx";
import { type Label, useWords } from "./words.ts";

/** What became of a change that was being made when the session ended. */
function FailedWrite(): JSX.Element | null {
  const { failedWrite: words } = useWords();
  const outcome = useFailedWrite()?.outcome;
  return outcome ? (
    <p class="notice danger" role="alert">
      {words[outcome]}
    </p>
  ) : null;
}

/** Going on loads a new page, which keeps nothing of the last clerk's. */
function Replaced(): JSX.Element {
  const { session: words } = useWords();
  return (
    <main class="alone card">
      <Page title={words.replacedTitle}>
        <FailedWrite />
        <p>{words.replaced}</p>
        <p>{words.replacedNext}</p>
        <a class="button" href="/console">
          {words.replacedGo}
        </a>
      </Page>
    </main>
  );
}

function SignedOut({ status, ending }: { status: SignInStatus; ending: Ending | undefined }): JSX.Element {
  const signIn = new URLSearchParams({ as: "staff", return_to: location.pathname + location.search });
  const { signedOut: words, session, language } = useWords();
  const hasProvider = status.staffMethods.includes(SignInMethod.OIDC);
  return (
    <main class="alone card">
      <div class="head">
        <p class="brand">consentd</p>
        <LanguageSwitch label={language} />
      </div>
      <Page title={words.title}>
        <FailedWrite />
        {ending === "ended" ? (
          <p class="notice warning" role="alert">
            {session.ended}
          </p>
        ) : (
          <p>{words.text}</p>
        )}
        {hasProvider && (
          <a class="button primary" href={`/auth/oidc?${signIn}`}>
            {words.provider}
          </a>
        )}
        <p class="muted">{hasProvider ? words.orAskForLink : words.askForLink}</p>
        <p class="muted">
          {words.ownData} <a href="/portal">{words.toPortal}</a>.
        </p>
      </Page>
    </main>
  );
}

async function loadDirectory(staff: StaffSession, signal: AbortSignal): Promise<GetDirectoryResponse> {
  if (staff.scopes.includes("consent:read")) {
    return mergedPages(GetDirectoryResponseSchema, (paging) => consentApi.getDirectory(paging, { signal }));
  }
  return create(GetDirectoryResponseSchema, { timeZone: "UTC" });
}

function SignedIn({ staff, recheckSession }: Pick<Desk, "staff" | "recheckSession">): JSX.Element {
  const route = useRoute();
  const words = useWords();
  const directory = useLoad((signal) => loadDirectory(staff, signal), [staff.scopes.join()]);
  const [memory] = useState<Desk["memory"]>({ identifiers: new Map() });
  const [news, setNews] = useState<{ path: string; label: Label }>();
  // A reload that fails must not take the page with it: a form, or a secret that is shown once, may be open.
  const last = useRef(directory.value);
  const known = directory.value ?? last.current;
  last.current = known;
  const desk = useMemo(
    (): Desk | undefined =>
      known && {
        staff,
        client: known.clients.find(({ id }) => id === staff.clientId),
        can: (scope) => staff.scopes.includes(scope),
        names: namesIn(known, words),
        dates: datesIn(known.timeZone, words.locale),
        memory,
        announce: (message, tone = "good") =>
          setNews(message ? { path: location.pathname, label: [message, tone] } : undefined),
        reloadDirectory: directory.reload,
        recheckSession,
      },
    [known, staff, words],
  );
  if (!desk) {
    return (
      <main class="alone">
        <Show from={directory}>{() => null}</Show>
      </main>
    );
  }
  if (news && news.path !== location.pathname) setNews(undefined);
  return (
    <DeskContext.Provider value={desk}>
      <Shell route={route} news={news?.label} />
    </DeskContext.Provider>
  );
}

export function App(): JSX.Element {
  const session = useSession("staff");
  const staff = session.value?.staff;
  const words = useWords();
  if (staff) {
    return (
      <>
        <SessionWarning of={session} words={words} />
        <SignedIn staff={staff} recheckSession={session.reload} />
      </>
    );
  }
  if (session.ending === "replaced") return <Replaced />;
  if (session.value) return <SignedOut status={session.value} ending={session.ending} />;
  return (
    <main class="alone">
      <Show from={session}>{() => null}</Show>
    </main>
  );
}
