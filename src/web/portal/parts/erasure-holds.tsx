import type { JSX } from "preact";
import type { ErasureHold } from "../../../../gen/consentd/v1/erasure_hold_pb.ts";
import { toMs } from "../api.ts";
import { useWords } from "../language.ts";

/** Why the person cannot be erased yet. */
export function ErasureHolds({ holds }: { holds: ErasureHold[] }): JSX.Element {
  const { forget: text, lastDay } = useWords();
  return (
    <div class="notice warning item" role="status">
      <p>{text.held}</p>
      <ul class="bullets">
        {holds.map(({ id, reference, expireTime }) => (
          <li key={id}>{text.hold(reference, lastDay(toMs(expireTime)))}</li>
        ))}
      </ul>
      <p>{text.afterHold}</p>
    </div>
  );
}
