import type { JSX } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { LegalBasis } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { AllowedNotice, type AllowedWords, loadAllowed, type Recipients } from "../../common/allowed.tsx";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Show } from "../ui/page.tsx";
import { useWords } from "../words.ts";

/** What these recipients can read now. It is read again, with no flicker, when `version` changes. */
export function StillAllowed({ recipients, version }: { recipients: Recipients; version?: number }): JSX.Element {
  const { names } = useDesk();
  const { legalBases, restrictions } = useWords();
  const text = restrictions.allowed;
  const allowed = useLoad(() => loadAllowed(consentApi, recipients), []);
  const loaded = useRef(version);
  useEffect(() => {
    if (loaded.current !== version) allowed.reload();
    loaded.current = version;
  }, [version]);
  const words: AllowedWords = {
    title: text.title,
    nothing: recipients.organizationIds || recipients.organizationTypes ? text.nothing : text.nobody,
    // Only a delegate gets a partial answer.
    partial: "",
    organization: ({ id, displayName }) => displayName || id,
    basis: ({ legalBasis, legalBasisReference }) =>
      legalBasis === LegalBasis.CONSENT
        ? text.byConsent
        : text.byBasis(legalBases[legalBasis] ?? "", legalBasisReference),
    permission: ({ resourceType, purposes, grantedMask }) => ({
      what: names.fields(resourceType, grantedMask?.paths),
      why: `${names.resourceType(resourceType)} · ${purposes.map(names.purpose).join(", ")}`,
    }),
  };
  return <Show from={allowed}>{(value) => <AllowedNotice allowed={value} words={words} />}</Show>;
}
