import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { SignInMethod, type SignInStatus } from "../../../../gen/consentd/v1/sign_in_pb.ts";
import { useWords } from "../language.ts";
import { Notice, Title } from "../parts/page.tsx";
import { authorizationIn, keepForLater } from "../resume.ts";

interface SignedOutProps {
  status: SignInStatus;
  address: URL;
  /** They were signed in a moment ago. */
  justLeft: boolean;
  recheck(): void;
}

export function SignedOutScreen({ status, address, justLeft, recheck }: SignedOutProps): JSX.Element {
  const text = useWords().signedOut;
  const authorization = authorizationIn(address);
  const [checked, setChecked] = useState<SignInStatus>();
  useEffect(() => keepForLater(address), [address.href]);
  const returnTo = authorization ?? address.pathname + address.search;
  function check(): void {
    setChecked(status);
    recheck();
  }
  return (
    <>
      {justLeft && <Notice tone="good">{text.done}</Notice>}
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
    </>
  );
}
