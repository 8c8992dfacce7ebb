import type { JSX } from "preact";
import { useLayoutEffect } from "preact/hooks";
import type { EraseIndividualResponse } from "../../../gen/consentd/v1/subject_rights_pb.ts";
import { fullName } from "../../common/full-name.ts";
import { useAction, useLoad } from "../common/load.ts";
import { signOut } from "../common/session.ts";
import { ActingForName } from "./acting-for.ts";
import { own } from "./api.ts";
import { loadCare, nameOrNumber } from "./delegations.ts";
import { useWords } from "./language.ts";
import { Link, navigate, visitKey } from "./navigation.tsx";
import { ActingBanner, CareLinks, carePath } from "./parts/care.tsx";
import { Icon } from "./parts/icon.tsx";
import { Missing, Problem, Show } from "./parts/page.tsx";
import { authorizationIn, takeKept } from "./resume.ts";
import { CareScreen } from "./screens/care.tsx";
import { ConsentScreen } from "./screens/consent.tsx";
import { ConsentsScreen } from "./screens/consents.tsx";
import { DataScreen } from "./screens/data.tsx";
import { ForgetScreen } from "./screens/forget.tsx";
import { HistoryScreen } from "./screens/history.tsx";
import { RequestScreen } from "./screens/request.tsx";
import { RequestsScreen } from "./screens/requests.tsx";
import { ResumeScreen } from "./screens/resume.tsx";

const tabs = { requests: "/portal", consents: "/portal/consents", history: "/portal/history", data: "/portal/data" };
type Tab = keyof typeof tabs;

interface SignedInProps {
  me: string;
  /** The person in their care for whom this page acts. */
  actingFor: string | undefined;
  address: URL;
  onErased(report: EraseIndividualResponse): void;
}

/** A delegate decides for someone, and sees neither their data nor who read it. */
const delegateTabs: Tab[] = ["requests", "consents"];

function route({ address, onErased, actingFor, ...props }: SignedInProps): [screen: JSX.Element, tab?: Tab] {
  const me = actingFor ?? props.me;
  const { request, consent, redirect_uri: redirectUri = "" } = Object.fromEntries(address.searchParams);
  const authorization = authorizationIn(address);
  if (authorization && !actingFor) return [<ResumeScreen authorization={authorization} />];
  if (request) return [<RequestScreen id={request} redirectUri={redirectUri} me={me} />, "requests"];
  if (consent) return [<ConsentScreen id={consent} redirectUri={redirectUri} me={me} />, "consents"];
  const path = address.pathname.replace(/\/$/, "");
  if (actingFor && !delegateTabs.some((tab) => tabs[tab] === path)) return [<Missing />];
  switch (path) {
    case carePath:
      return [<CareScreen me={me} />, "consents"];
    case tabs.requests:
      return [<RequestsScreen />, "requests"];
    case tabs.consents:
      return [<ConsentsScreen me={me} />, "consents"];
    case tabs.history:
      return [<HistoryScreen />, "history"];
    case tabs.data:
      return [<DataScreen />, "data"];
    case "/portal/forget":
      return [<ForgetScreen onErased={onErased} />, "data"];
    default:
      return [<Missing />];
  }
}

/** Phones are shared, so the page says whose it is, if the session may read that. */
function Account({ me, address }: Pick<SignedInProps, "me" | "address">): JSX.Element {
  const words = useWords();
  const action = useAction();
  const { value } = useLoad(() => own.registry.getIndividual({ subject: me, readMask: { paths: ["name"] } }), [me]);
  const name = fullName(value?.individual?.name);
  async function leave(): Promise<void> {
    const waiting = (await signOut("subject", address.searchParams.get("request") ?? "")) ?? authorizationIn(address);
    navigate(waiting ? `/portal?${new URLSearchParams({ return_to: waiting })}` : "/portal");
  }
  return (
    <>
      <div class="account spread small">
        <span class="muted">{name && words.signedInAs(name)}</span>
        <button type="button" class="quiet" onClick={() => action.run(leave)}>
          {words.signOut}
        </button>
      </div>
      <Problem of={action} />
    </>
  );
}

export function SignedIn(props: SignedInProps): JSX.Element {
  const { me, address, actingFor } = props;
  const words = useWords();
  const [screen, current] = route(props);
  const isHome = address.pathname + address.search === tabs.requests;
  // Read again at each step of a delegate, whose authority may have ended since the last.
  const care = useLoad(async () => (actingFor || isHome ? loadCare(me) : undefined), [visitKey()]);
  const delegation = care.value?.asDelegate.find(({ subject }) => subject === actingFor);
  const name = delegation ? nameOrNumber(delegation.subjectName, delegation.subject, words) : "";
  useLayoutEffect(() => {
    const visit = visitKey();
    takeKept().then((kept) => kept && address.search === "" && visit === visitKey() && navigate(kept));
  }, []);
  return (
    <>
      <nav aria-label={words.tabs.label}>
        {(actingFor ? delegateTabs : (Object.keys(tabs) as Tab[])).map((tab) => (
          <Link key={tab} to={tabs[tab]} aria-current={tab === current ? "page" : undefined}>
            <Icon name={tab} />
            {words.tabs[tab]}
          </Link>
        ))}
      </nav>
      <aside>
        <Account me={me} address={address} />
      </aside>
      <main class="stack" key={visitKey()}>
        {actingFor ? (
          <Show from={care}>
            {() => (
              <ActingForName.Provider value={name}>
                <ActingBanner me={me} name={name} />
                {delegation && screen}
              </ActingForName.Provider>
            )}
          </Show>
        ) : (
          <>
            {screen}
            {care.value && <CareLinks me={me} care={care.value} />}
          </>
        )}
      </main>
    </>
  );
}
