import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { VerifyLedgerResponse } from "../../../../gen/consentd/v1/proof_pb.ts";
import { useAction } from "../../common/load.ts";
import { auditApi } from "../api.ts";
import { problemWords } from "../problems.ts";
import { count } from "../words.ts";

function Outcome({ report }: { report: VerifyLedgerResponse }): JSX.Element {
  if (report.fault) {
    return (
      <p class="notice danger">
        <strong>The ledger does not verify:</strong> {report.fault.message}. Tell your operator now.
      </p>
    );
  }
  return (
    <p class="notice good">
      <strong>The ledger verifies.</strong> Entries 1 to {count(report.lastPosition)} match the signed checkpoint.
    </p>
  );
}

/** On request only, because it hashes every entry. */
export function Verification(): JSX.Element {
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
        <p class="muted">Checks that no entry was changed or lost. A large ledger takes a while.</p>
        <button type="button" onClick={() => (busy ? stream.current?.abort() : run(verify))}>
          {busy ? "Stop" : "Verify the ledger"}
        </button>
      </div>
      {busy && (
        <label class="field">
          {total ? `Checked ${count(report?.position ?? 0)} of ${count(total)} entries` : "Starting…"}
          <progress max={total || 1} value={Number(report?.position ?? 0)} />
        </label>
      )}
      <div role="status" class="outcome">
        {report?.done && <Outcome report={report} />}
        {error && !report?.done && (
          <p class="notice warning">
            The check did not finish, so there is no verdict. {!stream.current?.signal.aborted && problemWords(error)}
          </p>
        )}
      </div>
    </>
  );
}
