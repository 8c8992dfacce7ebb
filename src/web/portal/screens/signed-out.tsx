import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { SignInMethod, type SignInStatus } from "../../../../gen/consentd/v1/sign_in_pb.ts";
import type { Ending } from "../../common/session.ts";
import { useWords } from "../language.ts";
import { Notice, Title } from "../parts/page.tsx";
import { ReferenceForm } from "../parts/rights-requests.tsx";
import { authorizationIn, keepForLater } from "../resume.ts";

interface SignedOutProps {
  status: SignInStatus;
  address: URL;
  ending: Ending | undefined;
  recheck(): void;
}

/** It does not say who is signed in. Going on loads a new page, which does. */
function Replaced({ address }: { address: URL }): JSX.Element {
  const text = useWords().session;
  return (
    <>
      <Title>{text.replacedTitle}</Title>
      <p>{text.replaced}</p>
      <p>{text.replacedNext}</p>
      <a class="button" href={authorizationIn(address) ? address.href : "/portal"}>
        {text.replacedGo}
      </a>
    </>
  );
}

function SignIn({ status, address, ending, recheck }: SignedOutProps): JSX.Element {
  const { signedOut: text, session } = useWords();
  const authorization = authorizationIn(address);
  const [checked, setChecked] = useState<SignInStatus>();
  useEffect(() => {
    if (ending !== "signedOut") keepForLater(address);
  }, [address.href]);
  const returnTo = authorization ?? address.pathname + address.search;
  function check(): void {
    setChecked(status);
    recheck();
  }
  return (
    <>
      {ending === "signedOut" && <Notice tone="good">{text.done}</Notice>}
      {ending === "ended" && <Notice tone="warning">{session.ended}</Notice>}
      <Title>{text.title}</Title>
      <p>{authorization ? text.waiting : text.intro}</p>
      {status.subjectMethods.includes(SignInMethod.OIDC) && (
        <a class="button primary" href={`/auth/oidc?${new URLSearchParams({ return_to: returnTo })}`}>
          {text.provider}
        </a>
      )}
      <section class="card stack">
        <div class="item">
          <h2>{text.linkTitle}</h2>
          <p>{text.link}</p>
        </div>
        <button type="button" onClick={check}>
          {text.opened}
        </button>
        {checked && checked !== status && <Notice tone="warning">{text.notYet}</Notice>}
      </section>
      {!authorization && <ReferenceForm />}
    </>
  );
}

export function SignedOutScreen(props: SignedOutProps): JSX.Element {
  return props.ending === "replaced" ? <Replaced address={props.address} /> : <SignIn {...props} />;
}
