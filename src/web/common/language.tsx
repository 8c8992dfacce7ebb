import { type ComponentChildren, createContext, type JSX } from "preact";
import { useContext, useLayoutEffect, useMemo, useState } from "preact/hooks";

// To add a language, list it here and in src/http/sign-in-words.ts. Then copy and translate the French files in the
// three `messages` folders under src/web, and import the copies in portal/words.ts and console/words.ts. The
// compiler reports any missing message.

const languageNames = { en: "English", fr: "Français", es: "Español" };
export type Language = keyof typeof languageNames;

/** A cookie, so that the portal, the console and the server's sign-in pages all follow the choice. */
const cookie = "consentd_language";

const toLanguage = (tag: string): string => tag.toLowerCase().split("-")[0] ?? "";

function preferredLanguage(): Language {
  const chosen = new RegExp(`(?:^|; )${cookie}=(\\w+)`).exec(document.cookie)?.[1] ?? "";
  const known = (name: string): name is Language => Object.keys(languageNames).includes(name);
  return [chosen, ...navigator.languages].map(toLanguage).find(known) ?? "en";
}

/** The browser's own variety of a language, such as en-KE, which knows the order of day and month. */
export function findLocale(language: Language): string {
  return navigator.languages.find((tag) => toLanguage(tag) === language && /^[a-z]+-[a-z\d]+$/i.test(tag)) ?? language;
}

const LanguageContext = createContext({ language: "en" as Language, choose(_language: Language): void {} });

export function LanguageProvider({ children }: { children: ComponentChildren }): JSX.Element {
  const [language, setLanguage] = useState(preferredLanguage);
  useLayoutEffect(() => {
    document.documentElement.lang = language;
  }, [language]);
  function choose(chosen: Language): void {
    // biome-ignore lint/suspicious/noDocumentCookie: older phones have no cookie store.
    document.cookie = `${cookie}=${chosen}; path=/; max-age=31536000; samesite=lax`;
    setLanguage(chosen);
  }
  const choice = useMemo(() => ({ language, choose }), [language]);
  return <LanguageContext.Provider value={choice}>{children}</LanguageContext.Provider>;
}

/** Makes an app's `useWords`. The words of a language are built once, so they can be a hook's input. */
export function createWordsHook<Words>(build: (language: Language) => Words): () => Words {
  const built: Partial<Record<Language, Words>> = {};
  return () => {
    const { language } = useContext(LanguageContext);
    built[language] ??= build(language);
    return built[language];
  };
}

export function LanguageSwitch({ label }: { label: string }): JSX.Element {
  const { language, choose } = useContext(LanguageContext);
  return (
    <select aria-label={label} value={language} onChange={(event) => choose(event.currentTarget.value as Language)}>
      {Object.entries(languageNames).map(([code, name]) => (
        <option key={code} value={code} lang={code}>
          {name}
        </option>
      ))}
    </select>
  );
}
