import { render } from "preact";
import "../common/base.css";

render(
  <main>
    <h1>consentd</h1>
  </main>,
  document.getElementById("app") as HTMLElement,
);
