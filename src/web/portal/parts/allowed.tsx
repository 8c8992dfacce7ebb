import type { JSX } from "preact";
import { LegalBasis } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { type Allowed, AllowedNotice, type AllowedWords } from "../../common/allowed.tsx";
import type { Loading } from "../../common/load.ts";
import { useWords } from "../language.ts";
import { formatName, type Names } from "../names.ts";
import { Show } from "./page.tsx";

interface StillAllowedProps {
  from: Loading<Allowed>;
  names: Names;
  /** The consent that the person has just given, if they said yes. */
  givenId?: string;
  /** The person has just lifted an opt-out, so they expect it to be read. */
  isResumed?: boolean;
}

function findConsents(ids: string[], givenId = ""): "given" | "others" | "both" {
  if (!ids.includes(givenId)) return "others";
  return ids.length > 1 ? "both" : "given";
}

/** What the recipients of an answer or a withdrawal can read after it. */
export function StillAllowed({ from, names, givenId, isResumed }: StillAllowedProps): JSX.Element {
  const text = useWords().allowed;
  const words: AllowedWords = {
    title: givenId || isResumed ? text.now : from.value?.partial ? text.stillForWard : text.still,
    nothing: text.nothing,
    partial: text.partial,
    organization: ({ id, displayName }) => formatName(id, displayName),
    basis: ({ legalBasis, legalBasisReference, consentIds }) =>
      legalBasis === LegalBasis.CONSENT
        ? text.byConsent[findConsents(consentIds, givenId)]
        : `${text.byBasis} ${names.basis(legalBasis)} (${legalBasisReference})`,
    permission: (permission) => names.summary([permission]),
  };
  return <Show from={from}>{(allowed) => <AllowedNotice {...{ allowed, words, givenId }} />}</Show>;
}
