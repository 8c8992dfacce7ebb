import { render } from "preact";
import "../common/base.css";
import { absorbDoubleTaps } from "../common/double-taps.ts";
import { keepFocus } from "../common/focus.ts";
import { LanguageProvider } from "../common/language.tsx";
import { App } from "./app.tsx";
import "./console.css";

absorbDoubleTaps();
keepFocus();
render(
  <LanguageProvider>
    <App />
  </LanguageProvider>,
  document.getElementById("app") as HTMLElement,
);
