import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { joinParts } from "../../../common/report/document.ts";
import { formatHtml } from "../../../common/report/html.ts";
import { download } from "../../common/download.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { consents, loadGlossary, registry } from "../api.ts";
import { describeWithheld, formatExport, loadExportGlossary, readExport } from "../export.ts";
import { useWords, type Words } from "../language.ts";
import { createNames } from "../names.ts";
import { Link } from "../navigation.tsx";
import { ErasureHolds } from "../parts/erasure-holds.tsx";
import { Notice, Problem, Title } from "../parts/page.tsx";
import { RightsRequests } from "../parts/rights-requests.tsx";
import { toSubjectDocument } from "../subject-report.ts";

/** Saves the export, and names what it leaves out. */
async function saveExport(format: "html" | "json", words: Words): Promise<string[]> {
  const exported = await readExport(registry.exportSubjectData({}));
  const glossary = await (format === "json" ? loadGlossary() : loadExportGlossary(consents, exported));
  const name = `${words.data.file}.${format}`;
  if (format === "json") download(name, "application/json", formatExport(exported));
  else download(name, "text/html", await joinParts(formatHtml(toSubjectDocument(exported, glossary, words))));
  return describeWithheld(exported, createNames(glossary, words));
}

export function DataScreen(): JSX.Element {
  const words = useWords();
  const text = words.data;
  const action = useAction();
  const [withheld, setWithheld] = useState<string[]>();
  const erasure = useLoad(() => registry.eraseIndividual({ validateOnly: true }), []);
  const holds = erasure.value?.erasureHolds ?? [];
  const { reviewRequired, notPermitted } = erasure.value ?? {};
  async function save(format: "html" | "json"): Promise<void> {
    setWithheld(undefined);
    setWithheld(await saveExport(format, words));
  }
  return (
    <>
      <Title>{text.title}</Title>
      <RightsRequests />
      <section class="card stack">
        <div class="item">
          <h2>{text.downloadTitle}</h2>
          <p>{text.downloadText}</p>
        </div>
        <button
          type="button"
          class="primary"
          aria-disabled={action.busy}
          onClick={() => action.run(() => save("html"))}
        >
          {action.busy ? words.loading : words.report.download}
        </button>
        <button type="button" aria-disabled={action.busy} onClick={() => action.run(() => save("json"))}>
          {text.download}
        </button>
        <p class="muted small">{words.report.formats}</p>
        <Problem of={action} />
        {withheld && <Notice tone="good">{text.downloaded}</Notice>}
        {!!withheld?.length && (
          <Notice tone="warning">
            <p>{text.partial}</p>
            <p>{words.history.withheld(withheld.join("; "))}</p>
          </Notice>
        )}
      </section>
      <section class="card stack">
        <div class="item">
          <h2>{text.forgetTitle}</h2>
          {holds.length > 0 ? (
            <ErasureHolds holds={holds} />
          ) : (
            <p>{notPermitted && !reviewRequired ? words.forget.askOffice : text.forgetText}</p>
          )}
        </div>
        {erasure.state !== "loading" && (reviewRequired || (!notPermitted && holds.length === 0)) && (
          <Link to="/portal/forget" class="button">
            {text.forget}
          </Link>
        )}
      </section>
    </>
  );
}
