import { type JsonValue, toJson } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { Decision } from "../../../../gen/consentd/v1/access_pb.ts";
import { ExportSubjectDataResponseSchema } from "../../../../gen/consentd/v1/subject_rights_pb.ts";
import { download } from "../../common/download.ts";
import { useAction } from "../../common/load.ts";
import { loadGlossary, registry } from "../api.ts";
import { useWords } from "../language.ts";
import { declaredFields } from "../names.ts";
import { Link } from "../navigation.tsx";
import { Notice, Problem, Title } from "../parts/page.tsx";

/** Saves the export, and says whether the session could read every field. One that was cut short is never saved. */
async function saveExport(name: string): Promise<"whole" | "partial"> {
  const glossary = await loadGlossary();
  const covers = (type: string, paths: string[]): boolean =>
    declaredFields(glossary, type).every(({ id }) => paths.some((path) => id === path || id.startsWith(`${path}.`)));
  const parts: JsonValue[] = [];
  let isWhole = true;
  let hasEnded = false;
  for await (const message of registry.exportSubjectData({})) {
    const { part } = message;
    parts.push(toJson(ExportSubjectDataResponseSchema, message));
    hasEnded = part.case === "end";
    if (part.case !== "individual" && part.case !== "records") continue;
    const { access } = part.value;
    const type = part.case === "records" ? part.value.resourceType : "individual";
    isWhole &&= access?.decision === Decision.ALLOW && covers(type, access.allowedMask?.paths ?? []);
  }
  if (!hasEnded) throw new ConnectError("the export was cut short", Code.Unavailable);
  download(`${name}.json`, "application/json", JSON.stringify(parts, null, 2));
  return isWhole ? "whole" : "partial";
}

export function DataScreen(): JSX.Element {
  const words = useWords();
  const text = words.data;
  const action = useAction();
  const [saved, setSaved] = useState<"whole" | "partial">();
  async function save(): Promise<void> {
    setSaved(undefined);
    setSaved(await saveExport(text.file));
  }
  return (
    <>
      <Title>{text.title}</Title>
      <section class="card stack">
        <div class="item">
          <h2>{text.downloadTitle}</h2>
          <p>{text.downloadText}</p>
        </div>
        <button type="button" class="primary" aria-disabled={action.busy} onClick={() => action.run(save)}>
          {action.busy ? words.loading : text.download}
        </button>
        <Problem of={action} />
        {saved && <Notice tone="good">{text.downloaded}</Notice>}
        {saved === "partial" && <Notice tone="warning">{text.partial}</Notice>}
      </section>
      <section class="card stack">
        <div class="item">
          <h2>{text.forgetTitle}</h2>
          <p>{text.forgetText}</p>
        </div>
        <Link to="/portal/forget" class="button">
          {text.forget}
        </Link>
      </section>
    </>
  );
}
