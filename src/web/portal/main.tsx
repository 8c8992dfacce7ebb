import { type JSX, render } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import type { EraseIndividualResponse } from "../../../gen/consentd/v1/subject_rights_pb.ts";
import "../common/base.css";
import { useSession } from "../common/session.ts";
import {
  type Language,
  languageNames,
  preferredLanguage,
  rememberLanguage,
  WordsContext,
  wordsOf,
} from "./language.ts";
import { useAddress } from "./navigation.tsx";
import { Icon } from "./parts/icon.tsx";
import { Show } from "./parts/page.tsx";
import "./portal.css";
import { ErasedScreen } from "./screens/forget.tsx";
import { SignedOutScreen } from "./screens/signed-out.tsx";
import { SignedIn } from "./signed-in.tsx";

function Body(): JSX.Element {
  const session = useSession("subject");
  const address = useAddress();
  const [erased, setErased] = useState<EraseIndividualResponse>();
  const wasSignedIn = useRef(false);
  const me = session.value?.subject?.subjectId;
  if (me) wasSignedIn.current = true;
  if (me && !erased) return <SignedIn key={me} me={me} address={address} onErased={setErased} />;
  return (
    <main class="stack alone">
      {erased ? (
        <ErasedScreen report={erased} />
      ) : (
        <Show from={session}>
          {(status) => (
            <SignedOutScreen {...{ status, address }} justLeft={wasSignedIn.current} recheck={session.reload} />
          )}
        </Show>
      )}
    </main>
  );
}

function Portal(): JSX.Element {
  const [language, setLanguage] = useState(preferredLanguage);
  const words = useMemo(() => wordsOf(language), [language]);
  useLayoutEffect(() => {
    document.documentElement.lang = language;
  }, [language]);
  function choose(chosen: Language): void {
    rememberLanguage(chosen);
    setLanguage(chosen);
  }
  return (
    <WordsContext.Provider value={words}>
      <header class="spread">
        <span class="brand">
          <Icon name="yes" />
          {words.appName}
        </span>
        <select
          aria-label={words.language}
          value={language}
          onChange={(event) => choose(event.currentTarget.value as Language)}
        >
          {Object.entries(languageNames).map(([code, name]) => (
            <option key={code} value={code} lang={code}>
              {name}
            </option>
          ))}
        </select>
      </header>
      <Body />
    </WordsContext.Provider>
  );
}

render(<Portal />, document.getElementById("app") as HTMLElement);
