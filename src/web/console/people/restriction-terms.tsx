import type { JSX } from "preact";
import { type Restriction, RestrictionKind, RestrictionState } from "../../../../gen/consentd/v1/restriction_pb.ts";
import { useDesk } from "../desk.ts";
import { lookUp } from "../look-up.ts";
import { Badge, Facts } from "../ui/page.tsx";
import { useWords } from "../words.ts";
import { describeEvidence } from "./consent-history.tsx";

export function RestrictionHeading({ restriction: { kind, state } }: { restriction: Restriction }): JSX.Element {
  const text = useWords().restrictions;
  const stateName = lookUp(text.states, state);
  return (
    <div class="row">
      <h3>{lookUp(text.kinds, kind) ?? text.otherKind}</h3>
      <Badge label={stateName ? [stateName, state === RestrictionState.ACTIVE ? "danger" : ""] : undefined} />
    </div>
  );
}

export function RestrictionTerms({ restriction }: { restriction: Restriction }): JSX.Element {
  const { names, dates } = useDesk();
  const words = useWords();
  const { restrictions: text, people } = words;
  const { terms, provenance, history } = people;
  const { kind, state, organizationIds, organizationTypes, purposes, resourceTypes, lifting } = restriction;
  const isForEveryone = organizationIds.length + organizationTypes.length === 0;
  const facts = {
    [terms.recipients]: isForEveryone ? text.everyone : names.recipients(restriction),
    [text.except]: restriction.exceptOrganizationIds.map(names.organization).join(", "),
    [terms.purposes]: purposes.map(names.purpose).join(", ") || text.allPurposes,
    [text.types]: resourceTypes.map(names.resourceType).join(", ") || text.allTypes,
    [provenance.decidedOn]: dates.day(restriction.givenTime),
    [terms.lastDay]: dates.lastDay(restriction.expireTime),
    [provenance.evidence]: describeEvidence(restriction.evidence),
    [history.recorded]: history.act(dates.time(restriction.createTime), words.actor(names, restriction.creator)),
    [text.lifted]:
      lifting &&
      (lifting.reason ? history.actWithReason : history.act)(
        dates.time(lifting.time),
        words.actor(names, lifting.actor),
        lifting.reason,
      ),
  };
  return (
    <>
      {state === RestrictionState.ACTIVE && (
        <p class="muted">{kind === RestrictionKind.OPT_OUT ? text.optOutEffect : text.blockEffect}</p>
      )}
      <Facts of={facts} />
    </>
  );
}
