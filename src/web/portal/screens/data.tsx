import { type JsonValue, toJson } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import {
  type ExportSubjectDataResponse_End,
  ExportSubjectDataResponseSchema,
} from "../../../../gen/consentd/v1/subject_rights_pb.ts";
import { download } from "../../common/download.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { loadGlossary, registry } from "../api.ts";
import { useWords, type Words } from "../language.ts";
import { createNames } from "../names.ts";
import { Link } from "../navigation.tsx";
import { ErasureHolds } from "../parts/erasure-holds.tsx";
import { Notice, Problem, Title } from "../parts/page.tsx";
import { RightsRequests } from "../parts/rights-requests.tsx";

/** Saves the export, and names what it leaves out. One that was cut short is never saved. */
async function saveExport(words: Words): Promise<string[]> {
  const names = createNames(await loadGlossary(), words);
  const parts: JsonValue[] = [];
  let end: ExportSubjectDataResponse_End | undefined;
  for await (const message of registry.exportSubjectData({})) {
    parts.push(toJson(ExportSubjectDataResponseSchema, message));
    end = message.part.case === "end" ? message.part.value : undefined;
  }
  if (!end) throw new ConnectError("the export was cut short", Code.Unavailable);
  download(`${words.data.file}.json`, "application/json", JSON.stringify(parts, null, 2));
  return end.withheld.map(({ resourceType, fields, allFields }) =>
    names.fields(resourceType, allFields ? undefined : fields?.paths),
  );
}

export function DataScreen(): JSX.Element {
  const words = useWords();
  const text = words.data;
  const action = useAction();
  const [withheld, setWithheld] = useState<string[]>();
  const erasure = useLoad(() => registry.eraseIndividual({ validateOnly: true }), []);
  const holds = erasure.value?.erasureHolds ?? [];
  const { reviewRequired, notPermitted } = erasure.value ?? {};
  async function save(): Promise<void> {
    setWithheld(undefined);
    setWithheld(await saveExport(words));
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
        <button type="button" class="primary" aria-disabled={action.busy} onClick={() => action.run(save)}>
          {action.busy ? words.loading : text.download}
        </button>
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
