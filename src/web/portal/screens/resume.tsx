import type { JSX } from "preact";
import { addSignedInAs } from "../../common/session.ts";
import { useWords } from "../language.ts";
import { Link } from "../navigation.tsx";
import { Title } from "../parts/page.tsx";

/** Whoever has just signed in may not be the person who left this authorization waiting. */
export function ResumeScreen({ authorization }: { authorization: string }): JSX.Element {
  const text = useWords().session;
  return (
    <>
      <Title>{text.resumeTitle}</Title>
      <p>{text.resume}</p>
      <a class="button" href={addSignedInAs(authorization)}>
        {text.resumeYes}
      </a>
      <Link to="/portal" class="button">
        {text.resumeNo}
      </Link>
    </>
  );
}
