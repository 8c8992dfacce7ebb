import { render } from "preact";
import "../common/base.css";
import { App } from "./app.tsx";
import "./console.css";

render(<App />, document.getElementById("app") as HTMLElement);
