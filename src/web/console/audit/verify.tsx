import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { VerifyLedgerResponse } from "../../../../gen/consentd/v1/proof_pb.ts";
import { useAction } from "../../common/load.ts";
import { auditApi } from "../api.ts";
import { lookUp } from "../look-up.ts";
import { describeProblem } from "../problems.ts";
import { useWords } from "../words.ts";

function Outcome({ report: { fault, lastPosition } }: { report: VerifyLedgerResponse }): JSX.Element {
  const { count, audit } = useWords();
  const text = audit.verify;
  if (fault) {
    const [first, last] = [count(fault.firstPosition), count(fault.lastPosition)];
    return (
      <p class="notice danger">
        <strong>{text.failed}</strong> {lookUp(text.faults, fault.kind)}{" "}
        {fault.lastPosition > 0n && (first === last ? text.faultAt(first) : text.faultWithin(first, last))}{" "}
        {text.tellOperator}
      </p>
    );
  }
  return (
    <p class="notice good">
      <strong>{text.passed}</strong> {text.matched(count(lastPosition))}
    </p>
  );
}

/** On request only, because it hashes every entry. */
export function Verification(): JSX.Element {
  const words = useWords();
  const text = words.audit.verify;
  const [report, setReport] = useState<VerifyLedgerResponse>();
  const { busy, error, run } = useAction();
  const stream = useRef<AbortController | undefined>(undefined);
  useEffect(() => () => stream.current?.abort(), []);

  async function verify(): Promise<void> {
    stream.current = new AbortController();
    setReport(undefined);
    for await (const progress of auditApi.verifyLedger({}, { signal: stream.current.signal })) setReport(progress);
  }

  const total = Number(report?.lastPosition ?? 0);
  return (
    <>
      <div class="head">
        <p class="muted">{text.lead}</p>
        <button type="button" onClick={() => (busy ? stream.current?.abort() : run(verify))}>
          {busy ? text.stop : text.start}
        </button>
      </div>
      {busy && (
        <label class="field">
          {total ? text.progress(words.count(report?.position ?? 0), words.count(total)) : text.starting}
          <progress max={total || 1} value={Number(report?.position ?? 0)} />
        </label>
      )}
      <div role="status" class="outcome">
        {report?.done && <Outcome report={report} />}
        {error && !report?.done && (
          <p class="notice warning">
            {text.unfinished} {!stream.current?.signal.aborted && describeProblem(words, error)}
          </p>
        )}
      </div>
    </>
  );
}
