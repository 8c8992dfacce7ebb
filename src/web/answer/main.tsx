import { render } from "preact";
import "../common/base.css";
import { absorbDoubleTaps } from "../common/double-taps.ts";
import { keepFocus } from "../common/focus.ts";
import { LanguageProvider } from "../common/language.tsx";
import "../portal/portal.css";
import { AnswerPage } from "./page.tsx";

// Another person's link differs only after the #, so opening it in this tab would otherwise load nothing.
addEventListener("hashchange", () => location.reload());
absorbDoubleTaps();
keepFocus();
render(
  <LanguageProvider>
    <AnswerPage />
  </LanguageProvider>,
  document.getElementById("app") as HTMLElement,
);
