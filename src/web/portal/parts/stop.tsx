import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { AllowedOrganization } from "../../../../gen/consentd/v1/allowed_pb.ts";
import { LegalBasis } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { type Restriction, RestrictionKind } from "../../../../gen/consentd/v1/restriction_pb.ts";
import { type Allowed, loadAllowed } from "../../common/allowed.tsx";
import { type Loading, useAction, useLoad } from "../../common/load.ts";
import { useAfterWrite } from "../../common/writes.ts";
import { consents } from "../api.ts";
import { isForEveryone } from "../descriptions.ts";
import { useWords } from "../language.ts";
import { formatName, type Names } from "../names.ts";
import { StillAllowed } from "./allowed.tsx";
import { Confirm } from "./confirm.tsx";
import { Problem } from "./page.tsx";

export interface OptOutProps {
  names: Names;
  /** Gets the opt-out that the person has just placed or lifted. */
  onChange(optOut: Restriction): void;
}

/** The opt-out that was just placed or lifted. Any later change makes that old news. */
export function useLastOptOut(): [Restriction | undefined, OptOutProps["onChange"]] {
  const [last, setLast] = useState<Restriction>();
  useAfterWrite(() => setLast(undefined));
  return [last, setLast];
}

export async function liftOptOut({ id }: Restriction): Promise<Restriction> {
  return (await consents.liftRestriction({ id })).restriction as Restriction;
}

export const readsByConsent = ({ access }: AllowedOrganization): boolean =>
  access.some(({ legalBasis }) => legalBasis === LegalBasis.CONSENT);

/** What an opt-out would leave to one organization, or to all: whatever needs no consent. */
function keepLegalBases(allowed: Allowed, organizationId: string | undefined): Allowed {
  const organizations = allowed.organizations
    .filter(({ id }) => organizationId === undefined || id === organizationId)
    .map((one) => ({ ...one, access: one.access.filter(({ legalBasis }) => legalBasis !== LegalBasis.CONSENT) }))
    .filter(({ access }) => access.length > 0);
  return { ...allowed, organizations };
}

interface StopProps extends OptOutProps {
  /** Undefined to stop all sharing. */
  organization?: AllowedOrganization;
  allowed: Loading<Allowed>;
}

function StopDialog({ organization, allowed, names, onChange, onClose }: StopProps & { onClose(): void }): JSX.Element {
  const words = useWords();
  const text = words.stop;
  async function stop(): Promise<void> {
    const restriction = { kind: RestrictionKind.OPT_OUT, organizationIds: organization ? [organization.id] : [] };
    onChange((await consents.createRestriction({ restriction })).restriction as Restriction);
  }
  const left = allowed.value ? { ...allowed, value: keepLegalBases(allowed.value, organization?.id) } : allowed;
  const title = organization ? text.oneTitle(formatName(organization.id, organization.displayName)) : text.allTitle;
  return (
    <Confirm title={title} confirm={text.confirm} onConfirm={stop} onClose={onClose}>
      <p>{organization ? text.oneText : text.allText}</p>
      <p>{text.risk}</p>
      {left.value?.organizations.length !== 0 && <StillAllowed from={left} names={names} />}
      <p class="muted">{words.withdraw.kept}</p>
    </Confirm>
  );
}

/** `about` is the id of the heading that tells one organization's button from another's. */
export function StopButton({ about, ...props }: StopProps & { about?: string }): JSX.Element {
  const text = useWords().stop;
  const [asking, setAsking] = useState(false);
  return (
    <>
      <button type="button" class="danger" aria-describedby={about} onClick={() => setAsking(true)}>
        {props.organization ? text.one : text.all}
      </button>
      {asking && <StopDialog {...props} onClose={() => setAsking(false)} />}
    </>
  );
}

/** What placing or lifting an opt-out did, and what its recipients can read after it. */
export function OptOutOutcome({ optOut, names, onChange }: OptOutProps & { optOut: Restriction }): JSX.Element {
  const text = useWords().stop;
  const box = useRef<HTMLDivElement>(null);
  const action = useAction();
  const allowed = useLoad(() => loadAllowed(consents, optOut), [optOut]);
  // The button that was pressed is gone, so the focus needs somewhere to be.
  useEffect(() => {
    box.current?.focus();
    scrollTo(0, 0);
  }, [optOut]);
  const stopped = isForEveryone(optOut) ? text.allDone : text.oneDone(names.recipients(optOut));
  return (
    <div class="stack" tabIndex={-1} ref={box}>
      <div class="notice good stack">
        <p role="status">{optOut.lifting ? text.lifted : stopped}</p>
        {!optOut.lifting && (
          <button
            type="button"
            aria-disabled={action.busy}
            onClick={() => action.run(async () => onChange(await liftOptOut(optOut)))}
          >
            {text.undo}
          </button>
        )}
      </div>
      <Problem of={action} />
      <StillAllowed from={allowed} names={names} isResumed={!!optOut.lifting} />
    </div>
  );
}
