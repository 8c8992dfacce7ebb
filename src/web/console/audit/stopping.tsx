import type { JSX } from "preact";
import { RestrictionKind } from "../../../../gen/consentd/v1/restriction_pb.ts";
import { useLoad } from "../../common/load.ts";
import { loadRestrictions, RestrictionList } from "../people/restrictions.tsx";
import { Facts, Needs, Section, Show } from "../ui/page.tsx";
import { useWords } from "../words.ts";

interface StoppingProps {
  person: string;
  ids: string[];
}

function Listed({ person, ids }: StoppingProps): JSX.Element {
  const { restrictions, audit } = useWords();
  const text = restrictions.explain;
  const all = useLoad((signal) => loadRestrictions(person, signal), [person, ids]);
  return (
    <Show from={all}>
      {(loaded) => {
        const stopping = loaded.filter(({ id }) => ids.includes(id));
        const remedies = stopping.map(({ kind }) =>
          kind === RestrictionKind.OPT_OUT ? text.liftOptOut : text.liftBlock,
        );
        return (
          <>
            <Facts of={{ [audit.explain.remedy]: [...new Set(remedies)].join(" ") }} />
            <RestrictionList restrictions={stopping} />
          </>
        );
      }}
    </Show>
  );
}

/** The restrictions that an explanation names, and what would end them. */
export function StoppingRestrictions(props: StoppingProps): JSX.Element {
  const text = useWords().restrictions.explain;
  return (
    <Section title={text.title}>
      <Needs scope="consent:read" to={text.toSee}>
        <Listed {...props} />
      </Needs>
    </Section>
  );
}
