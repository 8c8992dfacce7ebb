import { type JSX, render } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import type { EraseIndividualResponse } from "../../../gen/consentd/v1/subject_rights_pb.ts";
import "../common/base.css";
import { absorbDoubleTaps } from "../common/double-taps.ts";
import { keepFocus } from "../common/focus.ts";
import { LanguageProvider, LanguageSwitch } from "../common/language.tsx";
import { useSession } from "../common/session.ts";
import { SessionWarning } from "../common/session-warning.tsx";
import { restoreChoice } from "./acting-for.ts";
import { useWords } from "./language.ts";
import { useAddress } from "./navigation.tsx";
import { Icon } from "./parts/icon.tsx";
import { FailedWriteNotice, Show } from "./parts/page.tsx";
import "./portal.css";
import { ErasedScreen } from "./screens/forget.tsx";
import { SignedOutScreen } from "./screens/signed-out.tsx";
import { SignedIn } from "./signed-in.tsx";
import { forgetOthersTicks } from "./ticks.ts";

function Body(): JSX.Element {
  const session = useSession("subject");
  const address = useAddress();
  const [erased, setErased] = useState<EraseIndividualResponse>();
  const words = useWords();
  const me = session.value?.subject?.subjectId;
  // Before any screen is made, so that its first call is already for the right person.
  const actingFor = session.value && restoreChoice(me);
  useLayoutEffect(() => {
    if (session.value) forgetOthersTicks(erased ? undefined : (actingFor ?? me));
  }, [session.value, erased]);
  if (me && !erased) {
    return (
      <>
        <SessionWarning of={session} words={words} />
        <SignedIn me={me} actingFor={actingFor} address={address} onErased={setErased} />
      </>
    );
  }
  return (
    <main class="stack alone">
      {!erased && <FailedWriteNotice />}
      {erased ? (
        <ErasedScreen report={erased} />
      ) : (
        <Show from={session}>
          {(status) => <SignedOutScreen {...{ status, address }} ending={session.ending} recheck={session.reload} />}
        </Show>
      )}
    </main>
  );
}

function Portal(): JSX.Element {
  const words = useWords();
  return (
    <>
      <header class="spread">
        <span class="brand">
          <Icon name="yes" />
          {words.appName}
        </span>
        <LanguageSwitch label={words.language} />
      </header>
      <Body />
    </>
  );
}

absorbDoubleTaps();
keepFocus();
render(
  <LanguageProvider>
    <Portal />
  </LanguageProvider>,
  document.getElementById("app") as HTMLElement,
);
