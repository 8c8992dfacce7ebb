import type { JSX } from "preact";
import { useLayoutEffect } from "preact/hooks";
import type { EraseIndividualResponse } from "../../../gen/consentd/v1/subject_rights_pb.ts";
import { fullName } from "../../common/full-name.ts";
import { useAction, useLoad } from "../common/load.ts";
import { signOut } from "../common/session.ts";
import { registry } from "./api.ts";
import { useWords } from "./language.ts";
import { Link, navigate, visitKey } from "./navigation.tsx";
import { Icon } from "./parts/icon.tsx";
import { Missing, Problem } from "./parts/page.tsx";
import { authorizationIn, takeKept } from "./resume.ts";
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
  address: URL;
  onErased(report: EraseIndividualResponse): void;
}

function route({ me, address, onErased }: SignedInProps): [screen: JSX.Element, tab?: Tab] {
  const { request, consent, redirect_uri: redirectUri = "" } = Object.fromEntries(address.searchParams);
  const authorization = authorizationIn(address);
  if (authorization) return [<ResumeScreen authorization={authorization} />];
  if (request) return [<RequestScreen id={request} redirectUri={redirectUri} me={me} />, "requests"];
  if (consent) return [<ConsentScreen id={consent} redirectUri={redirectUri} me={me} />, "consents"];
  switch (address.pathname.replace(/\/$/, "")) {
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
  const { value } = useLoad(() => registry.getIndividual({ subject: me, readMask: { paths: ["name"] } }), [me]);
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
  const { me, address } = props;
  const words = useWords();
  const [screen, current] = route(props);
  useLayoutEffect(() => {
    const visit = visitKey();
    takeKept().then((kept) => kept && address.search === "" && visit === visitKey() && navigate(kept));
  }, []);
  return (
    <>
      <nav aria-label={words.tabs.label}>
        {(Object.keys(tabs) as Tab[]).map((tab) => (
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
        {screen}
      </main>
    </>
  );
}
