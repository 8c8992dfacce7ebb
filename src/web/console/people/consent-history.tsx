import { fromJson } from "@bufbuild/protobuf";
import type { JSX } from "preact";
import { type Consent, ConsentSchema, type Ending, type Evidence } from "../../../../gen/consentd/v1/consent_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { toMs } from "../../../common/time.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Facts, Show } from "../ui/page.tsx";
import { useWords } from "../words.ts";
import { PersonLink } from "./who.tsx";

export const describeEvidence = (evidence: Evidence | undefined): string =>
  [evidence?.description, evidence?.reference].filter(Boolean).join(" · ");

/** How one revision of a consent was given or renewed, and how it was ended if it was. */
function Account({ consent }: { consent: Consent }): JSX.Element {
  const { names, dates } = useDesk();
  const words = useWords();
  const { history: text, provenance } = words.people;
  const { delegate, renewal, revocation } = consent;
  function describe(act: Partial<Pick<Ending, "time" | "actor" | "reason">> | undefined): string | undefined {
    if (!act) return undefined;
    const [time, actor] = [dates.time(act.time), words.actor(names, act.actor)];
    return act.reason ? text.actWithReason(time, actor, act.reason) : text.act(time, actor);
  }
  const facts = {
    [provenance.decidedOn]: dates.day(consent.givenTime),
    [provenance.method]: words.methods[consent.collectionMethod],
    [provenance.evidence]: describeEvidence(consent.evidence),
    [provenance.delegate]: delegate && (
      <>
        {delegate.subject ? <PersonLink id={delegate.subject} name={delegate.name} /> : delegate.name} ·{" "}
        {words.relationships[delegate.relationship]} · {describeEvidence(delegate.evidence)}
      </>
    ),
    [text.recorded]: describe(renewal ?? { time: consent.createTime, actor: consent.creator }),
    [revocation?.givenUp ? text.givenUp : text.withdrawn]: describe(revocation),
    [text.invalidated]: describe(consent.invalidation),
  };
  return (
    <div class="stack tight">
      <h4>{renewal ? text.renewal(dates.lastDay(consent.expireTime)) : text.original}</h4>
      <Facts of={facts} />
    </div>
  );
}

/** A consent as each of its revisions has it, oldest first. */
export async function loadRevisions(id: string, signal: AbortSignal): Promise<Consent[]> {
  const pages = await allPages((page) => consentApi.listConsentRevisions({ id, ...page }, { signal }));
  return pages
    .flatMap(({ revisions }) => revisions)
    .flatMap(({ snapshot }) => JSON.parse(snapshot || "{}").data ?? []) // An erasure may have emptied it.
    .map((data) => fromJson(ConsentSchema, data, { ignoreUnknownFields: true }));
}

function Earlier({ consent }: { consent: Consent }): JSX.Element {
  const revisions = useLoad((signal) => loadRevisions(consent.id, signal), [consent.etag]);
  // Only a renewal moves the end.
  const wasRenewed = ({ expireTime }: Consent): boolean => (toMs(expireTime) ?? 0) < (toMs(consent.expireTime) ?? 0);
  return (
    <Show from={revisions}>
      {(all) => all.filter(wasRenewed).map((one) => <Account key={one.revision} consent={one} />)}
    </Show>
  );
}

/** A renewal replaces a consent's evidence and delegate, so the earlier ones come from its revisions. */
export function ConsentHistory({ consent }: { consent: Consent }): JSX.Element {
  const { terms } = useWords().people;
  return (
    <>
      {(consent.usageStatement || consent.agreementId) && (
        <Facts of={{ [terms.usageStatement]: consent.usageStatement, [terms.agreement]: consent.agreementId }} />
      )}
      {consent.renewal && <Earlier consent={consent} />}
      <Account consent={consent} />
    </>
  );
}
