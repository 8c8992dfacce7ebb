import { render } from "preact";
import "../common/base.css";
import { LanguageProvider } from "../common/language.tsx";
import { App } from "./app.tsx";
import "./console.css";

render(
  <LanguageProvider>
    <App />
  </LanguageProvider>,
  document.getElementById("app") as HTMLElement,
);
