import type { JSX } from "preact";
import { useId } from "preact/hooks";
import type { AllowedOrganization } from "../../../../gen/consentd/v1/allowed_pb.ts";
import { LegalBasis } from "../../../../gen/consentd/v1/catalog_pb.ts";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { type Allowed, loadAllowed } from "../../common/allowed.tsx";
import { type Loading, useLoad } from "../../common/load.ts";
import { useAfterWrite } from "../../common/writes.ts";
import { consents } from "../api.ts";
import { useWords } from "../language.ts";
import { formatName } from "../names.ts";
import { findRestricted, useRestrictions } from "../restrictions.ts";
import { Show } from "./page.tsx";
import { ObjectButton } from "./rights-requests.tsx";
import { type OptOutProps, readsByConsent, StopButton } from "./stop.tsx";

function Reader(props: OptOutProps & { organization: AllowedOrganization; allowed: Loading<Allowed> }): JSX.Element {
  const { organization, names } = props;
  const { badges } = useWords().history;
  const id = useId();
  const name = formatName(organization.id, organization.displayName);
  return (
    <li class="item">
      <h3 id={id}>{name}</h3>
      {organization.access.map(({ legalBasis, permissions }, i) => (
        <div class="item" key={i}>
          {legalBasis === LegalBasis.CONSENT ? (
            <p class="badge good">{badges.consent}</p>
          ) : (
            <p class="badge warning">{badges.basis}</p>
          )}
          <p>{names.summary(permissions).what}</p>
          {legalBasis !== LegalBasis.CONSENT && <p class="muted">{names.basis(legalBasis)}</p>}
        </div>
      ))}
      {readsByConsent(organization) && (
        <div class="actions">
          <StopButton {...props} about={id} />
        </div>
      )}
      {organization.access.some(({ legalBasis }) => legalBasis !== LegalBasis.CONSENT) && (
        <ObjectButton organizationId={organization.id} name={name} about={id} />
      )}
    </li>
  );
}

interface ReadersProps extends OptOutProps {
  /** The person's own consents that are in effect, or will be. */
  live: Consent[];
}

/** Each organization that can read now, by name, so that one can be stopped under a consent to its whole type. */
export function Readers({ live, ...props }: ReadersProps): JSX.Element {
  const text = useWords().stop;
  const allowed = useLoad(() => loadAllowed(consents, {}), []);
  useAfterWrite(allowed.reload);
  const restrictions = useRestrictions().value;
  const canStopAll = live.some(({ id }) => findRestricted(restrictions, id)?.partly !== false);
  return (
    <section class="stack">
      <h2>{text.readersTitle}</h2>
      {canStopAll && <StopButton {...props} allowed={allowed} />}
      <Show from={allowed}>
        {({ organizations }) =>
          organizations.length === 0 ? (
            <p class="empty">{text.noReaders}</p>
          ) : (
            <ul class="card divided">
              {organizations.map((organization) => (
                <Reader key={organization.id} {...props} {...{ organization, allowed }} />
              ))}
            </ul>
          )
        }
      </Show>
    </section>
  );
}
