import type { JSX } from "preact";
import { type Restriction, RestrictionState } from "../../../../gen/consentd/v1/restriction_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { useDialog } from "../ui/dialog.tsx";
import { Section } from "../ui/page.tsx";
import { Growing } from "../ui/paging.tsx";
import { useWords } from "../words.ts";
import { StillAllowed } from "./allowed.tsx";
import { LiftDialog, PlaceDialog } from "./restriction-dialogs.tsx";
import { RestrictionHeading, RestrictionTerms } from "./restriction-terms.tsx";

const isActive = ({ state }: Restriction): boolean => state === RestrictionState.ACTIVE;

/** All of them, so that one which holds is never on a later page than those that have ended. */
export async function loadRestrictions(subject: string | undefined, signal?: AbortSignal): Promise<Restriction[]> {
  const pages = await allPages((page) => consentApi.listRestrictions({ ...page, subject }, { signal }));
  return pages.flatMap(({ restrictions }) => restrictions);
}

interface ListProps {
  restrictions: Restriction[];
  onLift?(restriction: Restriction): void;
}

export function RestrictionList({ restrictions, onLift }: ListProps): JSX.Element {
  const text = useWords().restrictions.lift;
  return (
    <ul class="plain stack">
      {restrictions.map((restriction) => (
        <li key={restriction.id} class="card stack tight">
          <div class="head">
            <RestrictionHeading restriction={restriction} />
            {onLift && (
              <button type="button" onClick={() => onLift(restriction)}>
                {text.action}
              </button>
            )}
          </div>
          <RestrictionTerms restriction={restriction} />
        </li>
      ))}
    </ul>
  );
}

interface SectionProps {
  id: string;
  version: number;
  onChange(): void;
}

export function RestrictionsSection({ id, version, onChange }: SectionProps): JSX.Element {
  const { can, reloadDirectory } = useDesk();
  const { restrictions: text, count } = useWords();
  const { dialog, open, close } = useDialog();
  function done(): void {
    close();
    onChange();
  }
  function place(): void {
    reloadDirectory();
    open(<PlaceDialog subject={id} onClose={done} />);
  }
  const lift = (restriction: Restriction): void => open(<LiftDialog restriction={restriction} onClose={done} />);
  const actions = can("consent:revoke") && (
    <button type="button" onClick={place}>
      {text.place.title}
    </button>
  );
  return (
    <>
      <Section title={text.title} actions={actions}>
        <Growing
          version={version}
          load={async (_, signal) => [await loadRestrictions(id, signal), ""]}
          empty={text.none}
        >
          {(all) => {
            const [active, ended] = [all.filter(isActive), all.filter((one) => !isActive(one))];
            return (
              <>
                {active.length > 0 && (
                  <>
                    <RestrictionList restrictions={active} onLift={can("consent:create") ? lift : undefined} />
                    <StillAllowed recipients={{ subject: id }} version={version} />
                  </>
                )}
                {ended.length > 0 && (
                  <details>
                    <summary>{text.ended(count(ended.length))}</summary>
                    <RestrictionList restrictions={ended} />
                  </details>
                )}
              </>
            );
          }}
        </Growing>
      </Section>
      {dialog}
    </>
  );
}
