import type { ComponentChildren, JSX } from "preact";
import { formatCsv } from "../../../common/report/csv.ts";
import { joinParts, type ReportDocument } from "../../../common/report/document.ts";
import { formatHtml } from "../../../common/report/html.ts";
import { download } from "../../common/download.ts";
import { useAction } from "../../common/load.ts";
import { describeProblem } from "../problems.ts";
import { useWords } from "../words.ts";

const types = { html: "text/html", csv: "text/csv", json: "application/json" };

interface DownloadProps {
  name: string;
  format: keyof typeof types;
  label: string;
  make(): string | Promise<string>;
}

export function Download({ name, format, label, make }: DownloadProps): JSX.Element {
  const words = useWords();
  const { busy, error, run } = useAction();
  const save = async (): Promise<void> => download(`${name}.${format}`, types[format], await make());
  return (
    <>
      <button type="button" aria-busy={busy} onClick={() => run(save)}>
        {busy ? words.reports.making : label}
      </button>
      {error && (
        <p class="error" role="alert">
          {describeProblem(words, error)}
        </p>
      )}
    </>
  );
}

interface DownloadsProps {
  name: string;
  document: ReportDocument;
  toJson(): string;
  children?: ComponentChildren;
}

export function Downloads({ name, document, toJson, children }: DownloadsProps): JSX.Element {
  const { reports } = useWords();
  return (
    <div class="row">
      <Download name={name} format="html" label={reports.html} make={() => joinParts(formatHtml(document))} />
      <Download name={name} format="csv" label={reports.csv} make={() => joinParts(formatCsv(document))} />
      <Download name={name} format="json" label={reports.json} make={toJson} />
      {children}
    </div>
  );
}
