import type { JSX } from "preact";
import { type Delegation, DelegationState } from "../../../../gen/consentd/v1/delegation_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { useDialog } from "../ui/dialog.tsx";
import { Badge, Facts, Section } from "../ui/page.tsx";
import { Growing } from "../ui/paging.tsx";
import { useWords } from "../words.ts";
import { DelegationDialog, EndDelegationDialog } from "./delegation-dialogs.tsx";
import { PersonLink } from "./who.tsx";

/** Those on either side, so that a parent's page lists their children too. */
async function loadDelegations(id: string, signal?: AbortSignal): Promise<Delegation[]> {
  const lists = [{ subject: id }, { delegate: id }].map((side) =>
    allPages((page) => consentApi.listDelegations({ ...page, ...side }, { signal })),
  );
  return (await Promise.all(lists)).flat().flatMap(({ delegations }) => delegations);
}

function DelegationCard({ delegation, onEnd }: { delegation: Delegation; onEnd(): void }): JSX.Element {
  const { can, dates } = useDesk();
  const { delegations: text, relationships, people } = useWords();
  const { state, evidence, relationship } = delegation;
  const canEnd = state === DelegationState.ACTIVE || state === DelegationState.SUSPENDED;
  const states: Record<number, string> = text.states;
  const kinds: Record<number, string> = relationships;
  return (
    <li class="card stack tight">
      <div class="head">
        <h3>
          {kinds[relationship]} <Badge label={[states[state] ?? "", state === DelegationState.ACTIVE ? "good" : ""]} />
        </h3>
        {canEnd && can("consent:revoke") && (
          <button type="button" onClick={onEnd}>
            {text.end.action}
          </button>
        )}
      </div>
      <Facts
        of={{
          [text.delegate]: <PersonLink id={delegation.delegate} name={delegation.delegateName} />,
          [text.subject]: <PersonLink id={delegation.subject} name={delegation.subjectName} />,
          [people.provenance.authority]: [evidence?.description, evidence?.reference].filter(Boolean).join(", "),
          [people.terms.lastDay]: dates.lastDay(delegation.expireTime),
          [text.endedOn]: dates.day(delegation.ending?.time),
          [text.end.reason]: delegation.ending?.reason,
        }}
      />
    </li>
  );
}

export function DelegationsSection(props: { id: string; version: number; onChange(): void }): JSX.Element {
  const { id, version, onChange } = props;
  const { can } = useDesk();
  const text = useWords().delegations;
  const { dialog, open, close } = useDialog();
  function done(): void {
    close();
    onChange();
  }
  const actions = can("consent:create") && (
    <button type="button" onClick={() => open(<DelegationDialog subject={id} onClose={done} />)}>
      {text.add.title}
    </button>
  );
  return (
    <>
      <Section title={text.title} actions={actions}>
        <Growing
          version={version}
          load={async (_, signal) => [await loadDelegations(id, signal), ""]}
          empty={text.none}
        >
          {(delegations) => (
            <ul class="plain stack">
              {delegations.map((delegation) => (
                <DelegationCard
                  key={delegation.id}
                  delegation={delegation}
                  onEnd={() => open(<EndDelegationDialog id={delegation.id} onClose={done} />)}
                />
              ))}
            </ul>
          )}
        </Growing>
      </Section>
      {dialog}
    </>
  );
}
